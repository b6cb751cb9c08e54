"""Interval bounds against numpy's values, and the search for the least against closed forms."""

import numpy as np
import pytest
import sympy

from mecp_ground.problems.expressions import FUNCTIONS
from mecp_ground.problems.scope import Scope
from mecp_ground.problems.switches import SWITCHES, in_signs
from mecp_ground.problems.table_keys import read_tables
from mecp_ground.solvers.checks.curve import Along, Curve

pytestmark = pytest.mark.integration
X, Y = VARIABLES = sympy.symbols("x y")
LINE = Curve(np.array([0.0, 1.0]), np.array([[[0.0, 1.0], [1.0, -1.0]]]))  # x = s, y = 1 - s
BINARY = ("atan2", "min", "max")
CALLS = [f"{name}(x, y)" if name in BINARY else f"{name}(x)" for name in (*FUNCTIONS, *SWITCHES)]
POWERS = ["x*y", "x^2", "x^3", "1/x", "x^-2", "x^1.5", "x^-0.5", "x^k", "2^x", "x^y"]
KNOTS, GRID = [-1, -0.2, 0, 0.1, 2], np.random.default_rng(0).standard_normal((5, 5))
TABLES = read_tables(
    {
        f"{kind}{count}": {"inputs": [KNOTS] * count, "output": output, "kind": kind}
        for kind in ("smooth", "linear")
        for count, output in ((1, GRID[0]), (2, GRID))
    }
)[0]
LOOKUPS = ["smooth1(x)", "linear1(x*y)", "smooth2(x, y)", "linear2(y, x) + smooth1(y)"]


def expression(text):
    return Scope({"states": dict.fromkeys("xyk", ())}, {}, TABLES).value(text, "test")


def least(text):
    return Along([expression(text)], VARIABLES, {}).least(LINE, 0)[:, 0]


@pytest.mark.parametrize("text", CALLS + POWERS + LOOKUPS)
def test_no_sample_lies_outside_the_bounds_or_below_the_least(text):
    rng, count = np.random.default_rng(0), 300
    reach = 10 ** rng.uniform(-2, 0.7, (count, 1, 1))
    coefficients = rng.standard_normal((count, 2, 4)) * np.where(np.arange(4), reach, 1)
    curve, parts = Curve(np.arange(count + 1.0), coefficients), np.linspace(0, 1, 401)
    # The line is added so that the least depends on the bounds of the derivative too.
    for value in (sign * expression(text) + X / 2 for sign in (1, -1)):
        along = Along([value], VARIABLES, {"k": 3.0})
        exact = sympy.lambdify(VARIABLES, in_signs(value).subs("k", 3), [{"Sign": np.sign}, np])
        with np.errstate(all="ignore"):
            sampled = exact(*curve.at(*curve.grid(parts)).T).reshape(count, -1)
        middle, _, low, high = along.bounds(curve, 0, *curve.grid(np.array([0.5])), 0.5)
        assert middle == pytest.approx(sampled[:, 200], rel=1e-9, abs=1e-12, nan_ok=True)
        found, places = along.least(curve, 0)
        real = ~np.isnan(sampled).any(axis=1)
        assert real.sum() > count / 5 and (found[~real] == -np.inf).all()
        slack = 1e-8 * (1 + np.abs(sampled))
        assert (np.maximum(low, found)[:, None] <= sampled + slack)[real].all()
        assert (high[:, None] >= sampled - slack)[real].all()
        modest = real & (np.abs(found) < 1e3)
        assert along.bounds(curve, 0, np.arange(count), places)[0, modest] == pytest.approx(
            found[modest], abs=1e-12
        )


@pytest.mark.parametrize(
    "text, value",
    [
        ("1 - 3*exp(-((x - 0.433)/1e-9)^2)", -2),
        ("1 - 3/(1 + ((x - 0.433)/1e-9)^2)", -2),
        ("min(1, 1e9*abs(x - 0.433) - 2)", -2),
        ("1 + sign(x - 0.433 - 1e-9) - sign(x - 0.433 + 1e-9)", -1),
        ("1 + tanh(1e11*(x - 0.433) - 100) - tanh(1e11*(x - 0.433) + 100)", -1),
        ("(x - 0.433)^2 + (y - 0.567)^2 - 1e-6", -1e-6),
    ],
)
def test_a_dip_a_billionth_wide_is_found(text, value):
    assert least(text) == pytest.approx([value, 0.433], rel=1e-6)


def test_a_pole_and_a_gap_in_the_values_are_found():
    assert least("1e-6/(x - 0.433)")[0] < -1e6
    assert least("tanh(log((x - 0.433)^2 - 1e-18))") == pytest.approx([-np.inf, 0.433])


def test_a_root_that_is_zero_at_an_end_has_a_value():
    assert least("sqrt(y)").tolist() == [0, 1]


def test_a_level_expression_whose_terms_move_is_bounded_to_round_off():
    assert least("sin(x)^2 + cos(x)^2 - 1")[0] == pytest.approx(0, abs=1e-15)


def test_bounds_that_never_close_give_the_lower_bound():
    assert least("sin(1e7*x)^2 + cos(1e7*x)^2")[0] < 0.5
