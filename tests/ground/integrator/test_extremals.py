"""Where an extremal ends, and which problems are refused. Every value is a closed form."""

import math

import numpy as np
import pytest

import mecp
from mecp_ground.equations.system import compile_system
from mecp_ground.integrator import flow
from mecp_ground.problems.loader import load_problem
from support import PROBLEMS


def problem(dynamics, terminal, controls="u", final_time=3.0, **more):
    return mecp.Problem(
        name="test",
        states=list(dynamics),
        controls=list(controls),
        final_time=final_time,
        terminal=terminal,
        dynamics=dynamics,
        **more,
    )


@pytest.mark.parametrize("multiplier", [1e3, 1e9])
def test_a_very_early_conjugate_point_is_as_sharp_as_any(multiplier):
    found = mecp.extremal(PROBLEMS / "circle.toml", [0.6, 0.8], [multiplier])
    assert found["conjugate_time"] == pytest.approx(1 / multiplier, rel=1e-8, abs=0)


def test_the_first_of_two_conjugate_points_in_one_step_is_found():
    bowl = problem({"x": "u", "y": "v", "z": "w"}, ["z + x^2 + 1.000001*y^2"], "uvw")
    assert mecp.extremal(bowl, [0, 0, 0], [1])["conjugate_time"] == pytest.approx(
        1 / 1.000001, rel=1e-8
    )


def test_units_fifteen_orders_apart_do_not_move_the_conjugate_time():
    dynamics = {"x": "1e-6*u", "y": "1e3*v", "z": "1e9*(1e6*x*v - 1e-3*y*u)/2"}
    heisenberg = problem(dynamics, ["x", "y", "z"], "uv", 10)
    found = mecp.extremal(heisenberg, [0, 0, 0], [1e6, 0.5e-3, 2e-9])
    assert found["conjugate_time"] == pytest.approx(2 * math.pi, rel=1e-8)


def test_round_off_near_the_final_time_gives_no_false_conjugate_point():
    """Four integrators have none, and their determinant starts like the 16th power of time."""
    system = compile_system(problem({"a": "b", "b": "c", "c": "d", "d": "u"}, list("abcd")))
    multipliers = np.random.default_rng(0).normal(size=(100, 4))
    ends, grid = np.zeros((100, 4)), np.geomspace(1e-9, 1, 200)
    assert flow.backward(
        system, ends, multipliers, np.full(100, 3.0), ends + 1, grid
    ).complete.all()


def test_every_lane_is_cut_at_its_own_conjugate_time():
    system = compile_system(load_problem(PROBLEMS / "sphere.toml"))
    rng, grid = np.random.default_rng(1), np.arange(1, 101) / 100
    ends = rng.normal(size=(500, 3))
    ends /= np.linalg.norm(ends, axis=1, keepdims=True)
    multipliers = rng.uniform(-1, 4, (500, 1))
    arcs = flow.backward(system, ends, multipliers, np.full(500, 3.0), np.ones((500, 3)), grid)
    assert arcs.kept.tolist() == (3 * grid * multipliers < 1).sum(axis=1).tolist()


@pytest.mark.parametrize(
    "made, multiplier, ending, time",
    [
        # The costate is e^t / 2, and v stops maximising H when that passes 1.
        (lambda: problem({"x": "x + u + v^2"}, ["x - 1"], "uv"), 0.5, "legendre", math.log(2)),
        (lambda: problem({"x": "u"}, ["x - 1"], domain=["x > 0"]), 1.0, "domain", 2.0),
        # The state is 1 / (1 - t).
        (lambda: problem({"x": "u - x^2"}, ["x - 1"]), 0.0, "not_finite", 1.0),
    ],
)
def test_an_extremal_ends_at_its_first_fault_and_says_why(made, multiplier, ending, time):
    found = mecp.extremal(made(), [1], [multiplier])
    assert (found["ending"], found["conjugate_time"]) == (ending, None)
    assert found["time_to_go"] == pytest.approx(time, rel=1e-6)


def test_the_error_follows_the_tolerance():
    system = compile_system(load_problem(PROBLEMS / "heisenberg.toml"))
    # With p_z = 2 the control turns at unit rate, on a circle of radius 1/2.
    ends = np.zeros((1, 3)), np.array([[1.0, 0, 2]]), np.array([5.0]), np.ones((1, 3))
    exact = [-math.sin(5) / 2, (1 - math.cos(5)) / 2, -(5 - math.sin(5)) / 8]
    errors = [
        np.abs(flow.backward(system, *ends, tolerance=tolerance).z[0, :3] - exact).max()
        for tolerance in (1e-6, 1e-9, 1e-12)
    ]
    assert errors[0] > errors[1] > errors[2]
    assert (np.array(errors) < [1e-5, 1e-8, 1e-11]).all()


@pytest.mark.parametrize(
    "dynamics, terminal, words",
    [
        ({"x": "u"}, ["x", "x - 1"], "contradict"),
        ({"x": "v", "v": "u"}, ["x", "2*x - 1"], "rank-deficient"),
        ({"x": "v", "v": "u"}, ["x^2 + v^2"], "rank-deficient"),
        ({"x": "u", "y": "-y"}, ["x", "y - 1"], "uncontrollable"),
        ({"x": "u", "y": "2*u"}, ["x", "y"], "uncontrollable"),
    ],
)
def test_a_problem_outside_the_method_is_refused_with_the_reason(dynamics, terminal, words):
    with pytest.raises(mecp.BadInput, match=words):
        mecp.solve(problem(dynamics, terminal), [0.5] * len(dynamics))


@pytest.mark.integration
@pytest.mark.parametrize("rate, control", [("sin(u)", -np.pi / 6), ("min(u, 1)", -0.5)])
def test_a_control_with_no_law_has_no_extremal_and_is_solved_all_the_same(rate, control):
    curved = problem({"x": rate}, ["x"], final_time=1)
    with pytest.raises(mecp.BadInput, match="mecp solve"):
        mecp.extremal(curved, [0], [1])
    assert mecp.solve(curved, [0.5])["cost"] == pytest.approx(control**2, rel=1e-6)


def test_a_cubed_control_has_no_extremal():
    with pytest.raises(mecp.BadInput, match="mecp solve"):
        mecp.extremal(problem({"x": "u^3"}, ["x"], final_time=1), [0], [1])


def test_the_generated_source_can_be_read_and_run():
    names, control = {}, np.empty(1)
    exec(mecp.source(PROBLEMS / "double_integrator_rest.toml")["source"], names)
    names["control"](np.array([0.0, 0.0, 1.0, 3.0]), control)
    assert control == [1.5]  # half of the velocity's costate
