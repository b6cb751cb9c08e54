"""Switches, a speed of zero and redundant terminal expressions, as the equations have them."""

import numba
import numpy as np
import pytest
import sympy

import mecp
from mecp_ground.equations import corners, source
from mecp_ground.equations.symbolic import derive
from mecp_ground.equations.system import compile_system
from mecp_ground.integrator import flow
from mecp_ground.problems.loader import load_problem
from support import PROBLEMS

SWITCHED = "abs(x) + 2*sign(x) + min(x, 0.5) + max(x, -0.25, 3*x - 2)"
POINTS = np.array([-2.0, -0.1, 0.3, 0.7, 2.0])
VALUES = [-2.25, -2.1, 2.9, 3.9, 8.5]
SLOPES = [0, 1, 3, 2, 4]


def problem(dynamics, terminal):
    keys = {"controls": ["u"], "final_time": 1, "terminal": terminal}
    return mecp.Problem(name="p", states=list(dynamics), dynamics=dynamics, **keys)


def test_switches_have_the_value_and_slope_of_their_piece():
    system = compile_system(problem({"x": f"{SWITCHED} + u"}, ["x"]))
    assert system.coast(POINTS[:, None])[:, 0] == pytest.approx(VALUES)
    assert system.jacobian(np.outer(POINTS, [1, 0]))[:, 0, 0] == pytest.approx(SLOPES)
    assert system.coast(np.zeros((1, 1)))[0, 0] == 0


@pytest.mark.integration
def test_switches_compile_for_flight_and_for_the_lanes():
    switched = problem({"x": f"{SWITCHED} + u"}, ["x"])
    names, rates = {}, np.zeros((len(POINTS), 3))
    exec(source.definitions(switched, ["canonical"]), names)
    compiled = numba.njit(names["canonical"])
    for x, out in zip(POINTS, rates, strict=True):
        compiled(np.array([x, 0.0]), np.zeros(1), out)
    assert rates[:, 0] == pytest.approx(VALUES)
    z, brief = np.outer(POINTS, [1, 0]), np.full(len(POINTS), 1e-6)
    ends = flow.forward(compile_system(switched), z, brief, np.ones((len(z), 1))).z
    assert (ends - z)[:, 0] / brief == pytest.approx(VALUES, rel=1e-5)


def test_sympys_own_switches_are_understood():
    x, u = sympy.symbols("x u")
    rate = sympy.Abs(x) + 2 * sympy.sign(x) + sympy.Min(x, 0.5) + sympy.Max(x, -0.25, 3 * x - 2)
    system = compile_system(problem({"x": rate + u}, [x]))
    assert system.coast(POINTS[:, None])[:, 0] == pytest.approx(VALUES)


def test_nested_switches_cannot_grow_without_bound():
    with pytest.raises(mecp.BadInput, match="passes the limit"):
        problem({"x": "u + " + "max(x, " * 12 + "1" + ")" * 12}, ["x"])


@pytest.mark.parametrize(
    "force, counts",
    [
        ("sign(x)", True),
        ("max(-1, min(x, 1))", True),
        ("x*abs(x)", False),
        ("x^2*sign(x)", False),
        ("max(0, x - 1)^2", False),
    ],
)
def test_only_real_jumps_and_corners_count(force, counts):
    pushed = problem({"x": f"u - {force}"}, ["x"])
    assert bool(corners.breaks(pushed)) == counts


def test_drag_has_no_slope_at_rest():
    system = compile_system(load_problem(PROBLEMS / "hop.toml"))
    slopes = system.jacobian(np.array([[1.0, 1, 0, 0, 1, 1, 1, 1]]))[0]
    assert np.isfinite(slopes).all()
    assert slopes[2:4, 2:4] == pytest.approx(0, abs=1e-30)


@pytest.mark.parametrize(
    "dynamics, terminal, kept",
    [
        ({"x": "v", "v": "u"}, ["x", "2*x", "v"], (0, 2)),
        ({"x": "v", "v": "u"}, ["cos(x) = -1", "sin(x)"], (1,)),
        ({"c": "-s*w", "s": "c*w", "w": "u"}, ["c = -1", "s", "w"], (1, 2)),
        ({"x": "u", "y": "-1e-6*u"}, ["x = 1", "y"], (0,)),
        ({"x": "v", "v": "u"}, ["x", "x + 1e-9*v"], (0, 1)),
        ({"x": "u + 1e-9*y", "y": "u"}, ["x", "y"], (0, 1)),
        ({"x": "u", "y": "x^2"}, ["x", "y = 1"], (0, 1)),
    ],
)
def test_an_expression_is_dropped_only_if_the_others_imply_it(dynamics, terminal, kept):
    assert derive(problem(dynamics, terminal)).independent == kept
