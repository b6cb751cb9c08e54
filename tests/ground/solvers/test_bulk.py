"""The courses that planned models learn and are judged by, against closed forms."""

import tomllib

import numpy as np
import pytest

import mecp
from mecp_ground.problems.loader import load_problem
from mecp_ground.solvers import references
from mecp_ground.solvers.bulk.room import PRICE, room_of
from mecp_ground.solvers.references import needs_planning, optima_of
from support import PROBLEMS

pytestmark = pytest.mark.integration


def mass(**keys):
    """A unit mass that must come to rest at the origin."""
    usual = {
        "name": "mass",
        "states": ["x", "v"],
        "controls": ["u"],
        "dynamics": ["v", "u"],
        "terminal": ["x", "v"],
        "final_time": 5.0,
        "envelope": {"x": [-4, -2], "v": 0},
    }
    return mecp.Problem(**usual | keys)


def cost(problem, start, time=None):
    (found,) = optima_of(problem, np.array([start]), np.array([time or problem.final_time]))
    return found and found.cost


UNIT = {"limits": {"u": [-1, 1]}}


@pytest.mark.parametrize(
    "keys, expected",
    [
        # Two burns of length b with b*(5 - b) = 3.
        (UNIT | {"cost": {"running": "abs(u)"}}, 5 - 13**0.5),
        (UNIT | {"cost": {"running": "max(u, 0)"}}, (5 - 13**0.5) / 2),
        (UNIT | {"cost": {"final": "t"}, "final_time": [0, 9]}, 2 * 3**0.5),
        # Least effort falls with the time, so it takes all that there is: 12*d^2/T^3.
        ({"final_time": [1, 4]}, 12 * 9 / 64),
        # With the final speed free, 3*d^2/T^3.
        ({"terminal": ["x >= 0"]}, 3 * 9 / 125),
        # Two parabolic ramps of length r = 1.5*(T - d/c) to the speed c, at 4*c^2/(3*r) each.
        ({"constraints": ["abs(v) <= 0.75"]}, 1.0),
    ],
)
def test_a_course_costs_what_the_closed_form_does(keys, expected):
    assert cost(mass(**keys), [-3, 0]) == pytest.approx(expected, rel=5e-4)


def test_a_late_start_sees_the_clock_where_it_stands():
    # The push t must be cancelled from t = 3 to 5, which is cheapest at its mean of 4.
    problem = mass(dynamics=["v", "u + t"], terminal=["v"])
    assert cost(problem, [0, 0], time=2.0) == pytest.approx(2 * 4**2)


def test_a_start_out_of_reach_or_past_a_constraint_has_no_course():
    assert cost(mass(**UNIT), [-6.2, 0]) and not cost(mass(**UNIT), [-6.3, 0])  # 5^2/4
    assert not cost(mass(constraints=["x >= -4"]), [-4.01, 1])


def test_limits_are_planned_for_only_where_they_are_reached():
    peak = 6 * 4 / 5**2
    assert not needs_planning(mass(limits={"u": [-1.01 * peak, 1.01 * peak]}))
    assert needs_planning(mass(limits={"u": [-np.inf, 0.99 * peak]}))


def test_a_start_with_no_extremal_is_not_taken_to_be_within_the_limits(monkeypatch):
    monkeypatch.setattr(references, "solve_many", lambda _, starts, *__: [None] * len(starts))
    problem = mass(name="unsolved", limits={"u": [-9, 9]})
    assert needs_planning(problem)
    assert cost(problem, [-3, 0]) == pytest.approx(12 * 3**2 / 5**3, rel=1e-6)


def test_the_reserve_costs_its_share_of_the_excess_unless_it_is_given():
    keys = UNIT | {"cost": {"running": "1"}, "final_time": [0, 9]}
    # The least time grows by half of any share that is taken off the limits.
    assert room_of(mass(**keys)).reserve == pytest.approx(2 * PRICE * 1e-2, rel=0.25)
    assert room_of(mass(**keys, reserve=0.1)).reserve == 0.1


def test_an_angle_with_no_limits_takes_no_needless_turn():
    problem = load_problem("mars_landing")
    starts = np.random.default_rng(5).uniform(*np.array([*problem.envelope.values()]).T, (8, 5))
    for course in optima_of(problem, starts, np.full(8, problem.final_time)):
        assert np.abs(course.controls[:, 1]).max() < np.pi / 2


def test_an_envelope_that_is_all_out_of_reach_is_refused_with_what_it_needs(tmp_path):
    keys = tomllib.loads((PROBLEMS / "too_weak.toml").read_text())
    problem = mecp.Problem(**keys, control_period=0.01, envelope={"x": [-0.01, 0.01], "v": 0})
    with pytest.raises(mecp.NoSolution, match=r"u would have to reach about -4 and 4"):
        mecp.build(problem, tmp_path / "model")
