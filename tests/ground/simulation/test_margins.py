"""A plant's least margins between the points of its integrator, against closed forms."""

import numpy as np
import pytest

import mecp
from mecp_ground.simulation.closed_loop import close_loop
from mecp_ground.simulation.plant import Plant
from mecp_ground.simulation.scenario import Trial

pytestmark = pytest.mark.integration
WIDTHS = [0.002, 1e-6]


def flown(dynamics, constraint, start, commands, parameters=(0.0,), **keys):
    """Runs of one second, one for each value of the parameter w, under two commands in turn."""
    problem = mecp.Problem(
        name="dip",
        states=list(dynamics),
        controls=["u"],
        parameters={"w": 1.0},
        dynamics=dynamics,
        terminal=["x"],
        constraints=[constraint],
        final_time=1,
        control_period=0.5,
        envelope=dict.fromkeys(dynamics, [-1, 1]),
        **keys,
    )
    plant, start = Plant(problem), np.array(start, float)
    plant.reset([Trial(0, start, 1.0, np.array([w]), 0 * start, 0) for w in parameters])
    close_loop(plant, lambda step, _: np.full((len(parameters), 1), float(commands[step])))
    return plant.margins[:, 0], plant.margin_times[:, 0]


@pytest.mark.parametrize(
    "speed, keys",
    [("0*u", {}), ("1e6*(u - v)", {}), ("0*u", {"actuators": {"lag": 0.1}})],
    ids=["gentle", "stiff", "actuated"],
)
def test_a_dip_is_found_however_narrow_it_is(speed, keys):
    bump = "v <= 20 - 18*exp(-((x - 4.33)/w)^2)"
    least, times = flown({"x": "v", "v": speed}, bump, [0, 7], [7, 7], WIDTHS, **keys)
    assert least == pytest.approx([2 - 7] * len(WIDTHS), abs=1e-6)
    assert times == pytest.approx([4.33 / 7] * len(WIDTHS), abs=1e-8)


def test_the_deeper_of_two_dips_in_one_step_is_found():
    notches = "min(abs(x - 0.1)/w - 1, abs(x - 0.3)/w - 2, 5) >= 0"
    least, times = flown({"x": "u"}, notches, [0], [1, 1], WIDTHS)
    assert (least, times) == (pytest.approx([-2, -2]), pytest.approx([0.3, 0.3]))


def test_a_narrow_place_where_a_constraint_has_no_value_breaks_it():
    least, times = flown(
        {"x": "u"}, "1 + 1/(1 + sqrt((x - 0.3)^2 - w^2)) >= 0", [0], [1, 1], WIDTHS
    )
    assert least.tolist() == [-np.inf] * len(WIDTHS)
    assert (np.abs(times - 0.3) <= WIDTHS).all()


def test_the_first_swing_of_a_mode_that_rings_within_a_hold_is_found():
    # After a unit step from rest, x peaks at 1 + exp(-pi zeta / sqrt(1 - zeta^2)).
    rates, root = {"x": "3e4*v", "v": "3e4*(u - x - 0.02*v)"}, np.sqrt(1 - 0.01**2)
    least, times = flown(rates, "x <= 2", [1e-3, 0], [0, 1])
    assert least[0] == pytest.approx(1 - np.exp(-np.pi * 0.01 / root), abs=1e-5)
    assert times[0] == pytest.approx(0.5 + np.pi / 3e4 / root, abs=1e-7)
