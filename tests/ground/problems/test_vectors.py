"""Vectors and matrices in expressions and in keys, against numpy."""

import math

import numpy as np
import pytest
import sympy

import mecp
from mecp_ground.equations.statement import state
from mecp_ground.problems import arrays
from mecp_ground.problems.loader import parse_problem
from mecp_ground.problems.scope import Scope, at_values
from stating import POINT, edited, numbers, point

SHAPES = {"s": (), "a": (3,), "b": (3,), "q": (4,), "A": (3, 3), "B": (3, 4)}
# How to make each kind from others: a scalar, a vector of 3, one of 4, and a 3 by 3 matrix.
FORMS = {
    "S": "s;1.5;V[1];W[-1];M[2][0];M[0, 1];dot(V, V);(V @ V);norm(V);norm(M);sum(W);sum(M);(S*S)",
    "V": "a;b;[S, S, S];(V + V);(V - S);(V*V);(S*V);(V/(2 + V**2));(-V);cross(V, V);(M @ V);"
    "(V @ M);(B @ W);W[1:];V[::-1];M[1];M[:, 2];diag(M);sin(V);abs(V);max(V, S);(S*M @ V*V)",
    "W": "q;(V @ B);(W**2);transpose(B)[:, 0];atan2(W, S);min(W, W)",
    "M": "A;diag(V);[V, V, V];transpose(M);(M @ M);(M*V);(M - S);B[:, :3];"
    "inv(M/9 + diag([3, 4, 5]))",
}
NUMPY = {name: getattr(np, name) for name in ("dot", "cross", "sum", "diag", "transpose", "sin")}
NUMPY |= {"norm": np.linalg.norm, "inv": np.linalg.inv, "atan2": np.arctan2, "array": np.array}
NUMPY |= {"max": np.maximum, "min": np.minimum}


def drawn(kind, depth, rng):
    """A random expression, as a file spells it and as numpy does."""
    forms = FORMS[kind].split(";")
    form = str(rng.choice(forms)) if depth else forms[0]
    pieces = [drawn(c, depth - 1, rng) if c in FORMS else (c, c) for c in form]
    ours, theirs = ("".join(side) for side in zip(*pieces, strict=True))
    return ours, f"array({theirs})" if form[0] == "[" else theirs


@pytest.mark.integration
@pytest.mark.parametrize("seed", range(3))
def test_random_expressions_equal_numpys(seed):
    rng = np.random.default_rng(seed)
    values = {name: rng.uniform(-1, 1, shape) for name, shape in SHAPES.items()}
    flat = {
        part: float(number)
        for name, value in values.items()
        for part, number in zip(arrays.part_names(name, value.shape), value.flat, strict=True)
    }
    for kind in list(FORMS) * 10:
        ours, theirs = drawn(kind, 2 + (kind != "M"), rng)
        found = Scope({"parameters": SHAPES}, {}, {}).value(ours, "test")
        expected = eval(theirs, NUMPY | values)
        assert arrays.shape_of(found) == np.shape(expected), ours
        parts = numbers(point(), arrays.parts_of(found), **flat)
        assert parts == pytest.approx(np.ravel(expected), rel=1e-9, abs=1e-12), ours


@pytest.mark.parametrize("rows", [1, 2, 4])
def test_an_inverse_needs_no_pivot(rows):
    matrix = np.random.default_rng(0).uniform(1, 2, (rows, rows))
    matrix[0, 0] *= rows == 1
    found = Scope({"parameters": {"A": matrix.shape}}, {}, {}).value("inv(A)", "test")
    names = dict(zip(arrays.part_names("A", matrix.shape), matrix.flat, strict=True))
    parts = [float(at_values(part, names)) for part in found.flat]
    assert parts == pytest.approx(np.linalg.inv(matrix).ravel())


def test_a_problem_is_flat_in_the_order_declared():
    rocket = edited("rocket")
    assert rocket.controls == ("thrust", "gimbal[0]", "gimbal[1]", "roll")
    assert rocket.limits["gimbal[0]"] == rocket.limits["gimbal[1]"] == (-0.26, 0.26)
    assert (rocket.envelope["r[1]"], rocket.envelope["w[2]"]) == ((50, 150), (-0.02, 0.02))
    assert rocket.acceptance.tolerances == (0.1,) * 3 + (0.05,) * 3 + (0.005,) * 6
    assert rocket.terminal_texts[2:4] == ("r[2] = 30", "v[0] = 0")
    assert (rocket.parameters["J[2][2]"], rocket.quaternions) == (19150, ((6, 7, 8, 9),))


def test_the_derivatives_of_a_rigid_body_do_not_swell():
    given = state(edited("rocket"))
    common, slopes = sympy.cse(given.dynamics.jacobian(given.x + given.u))
    assert sympy.count_ops([*slopes, *(value for _, value in common)]) < 1000


def test_lists_arrays_and_sympy_matrices_state_what_a_file_does():
    r, v, a = (sympy.MatrixSymbol(name, 3, 1) for name in "rva")
    gains, inertia = sympy.MatrixSymbol("K", 3, 3), np.arange(9.0).reshape(3, 3)
    keys = {"constraints": ["a[0] = a[1]"], "limits": {"a": [[-1, 1], [-2, 2], [-3, 3]]}}
    rates = {"r": "v", "v": "a - K @ r + g"}
    text = point(parameters={"K": inertia.tolist(), "g": [0, 0, -1]}, dynamics=rates, **keys)
    made = point(
        states=[r, v],
        controls=[a],
        parameters={gains: sympy.Matrix(inertia), "g": np.array([0, 0, -1])},
        dynamics=[v, a - gains * r + sympy.Matrix(sympy.symbols("g[0] g[1] g[2]"))],
        terminal=[sympy.Eq(r, sympy.Matrix([1, 2, 3])), ["v[0]", v[1], "v[2]"]],
        constraints=[sympy.Eq(a[0], a[1])],
        limits={"a": np.outer([1, 2, 3], [-1, 1])},
    )
    for same in (made, parse_problem(made.toml, "")):
        for field in ("states", "parameters", "dynamics", "terminal", "equalities", "limits"):
            assert getattr(same, field) == getattr(text, field)


def test_a_bound_on_a_norm_is_smooth_at_zero_and_keeps_its_margin():
    problem = point(parameters={"top": 3}, constraints=["2*norm(v) <= top"])
    (margin,), (smooth,), speed = (
        problem.constraints,
        problem.smooth_constraints,
        sympy.Symbol("v[0]"),
    )
    both = [margin, smooth, margin.diff(speed), smooth.diff(speed)]
    assert numbers(problem, both, [0, 0, 0, 0.9, 1.2, 0]) == pytest.approx([0, 0, -1.2, -1.2])
    assert numbers(problem, [margin, smooth.diff(speed, 2)], [0] * 6) == pytest.approx([3, -4 / 3])
    assert numbers(problem, [smooth], [0, 0, 0, 2, 0, 0])[0] < 0
    assert point(cost={"running": "norm(a)^2"}).running_cost == point().running_cost


@pytest.mark.parametrize(
    "text", ["norm(v) >= 1", "norm(v) <= r[0]", "norm(v) <= c", "sqrt(v[0]^2 + v[1]^2) <= 1"]
)
def test_no_other_constraint_is_reshaped(text):
    problem = point(parameters={"c": 1}, settings={"c": [-1, 2]}, constraints=[text])
    assert problem.smooth_constraints == problem.constraints


def test_comparisons_go_part_by_part():
    problem = point(constraints=["-1 <= r[:2] <= [2, 3]", "abs(a) <= 1"], domain=["r > -9"])
    assert problem.constraint_texts[2:5] == ("r[0] <= 2", "r[1] <= 3", "(abs(a))[0] <= 1")
    margins = numbers(problem, problem.constraints, [0, 1, 0, 0, 0, 0], [0, -3, 1])
    assert margins == [1, 2, 2, 2, 1, -2, 0]
    assert problem.domain_texts == ("r[0] > -9", "r[1] > -9", "r[2] > -9")


def test_a_constant_expression_stands_wherever_a_number_does():
    problem = point(
        parameters={"g": "2*4.9", "top": ["pi", 2, 3], "m": 2},
        settings={"m": [1, "g/2"]},
        final_time=["1/2", "g"],
        control_period="1/50",
        limits={"a": ["-inf", "g/7"]},
        envelope={"r": "top", "v": ["-sqrt(4)", 0]},
        sensors={"r": ["pi/180", "none", 1]},
        acceptance={"tolerances": ["top/10", "1e-3"]},
    )
    assert (problem.free_time, problem.control_period) == ((0.5, 9.8), 0.02)
    assert problem.limits["a[2]"] == (-math.inf, pytest.approx(1.4))
    assert (problem.envelope["r[0]"], problem.envelope["v[1]"]) == ((math.pi, math.pi), (-2, 0))
    assert problem.sensors == {"r[0]": pytest.approx(math.pi / 180), "r[1]": None, "r[2]": 1}
    assert problem.acceptance.tolerances[1:4] == pytest.approx([0.2, 0.3, 1e-3])
    with pytest.raises(mecp.BadInput, match="m is not constant"):
        point(parameters={"m": 2}, settings={"m": [1, 3]}, limits={"a": [0, "m"]})


@pytest.mark.parametrize("name", ["norm", "product", "der", "integral", "hold", "angles", "phases"])
def test_a_declared_name_wins_over_a_new_function_or_key(name, capsys):
    text = point(parameters={name: 2}, dynamics={"r": "v", "v": f"{name}*a"}).toml
    assert str(parse_problem(text, "p").dynamics[3]) == f"a[0]*{name}"
    assert parse_problem(point(parameters={name: 2}).toml, "p") and not capsys.readouterr().err
    with pytest.raises(mecp.BadInput, match="declared in parameters"):
        point(parameters={name: 2}, dynamics={"r": "v", "v": f"{name}(a)"})


@pytest.mark.parametrize(
    "old, new, words",
    [
        ('r = "v"', 'r = "q"', "line 25: dynamics.r: .*a vector of 4, where a vector of 3"),
        ('r = "v"', 'r = "m"', "line 25: .*a scalar, where a vector of 3"),
        ('r = "v"', 'r = "v + q"', "line 25: .*a vector of 3 and a vector of 4"),
        ("J @ w", "J @ q", "line 28: .*a 3 by 3 matrix and a vector of 4"),
        ("J @ w", "J * w", "line 28: .*cross cannot take a vector of 3 and a 3 by 3 matrix"),
        ("rotate(q, force)", "rotate(force, q)", "line 26: .*a vector of 3 and a vector of 4"),
        ("inv(J)", "inv(w)", "line 28: .*square matrix"),
        ("axis[2]", "axis[3]", "line 9: .*outside a vector of 3.*0 to 2"),
        ("axis[2]", "axis[1:4]", "line 9: .*outside a vector of 3"),
        ("axis[2]", "m[0]", "line 9: .*a scalar has too many indices"),
        ("axis[2]", "axis[m]", "line 9: .*not a whole number"),
        ("dot(gimbal, gimbal)", "gimbal", "line 22: .*a vector of 2, where a scalar"),
        ("[0, 0, 30]", "[0, 30]", "line 8: .*a vector of 3 and a vector of 2"),
        ("[50, 150], ", "[50, 150], 1, ", "line 37: .*a vector of 3, and this is a list of 4"),
        ("[0, 13600, 0]", "[0, 13600]", "line 14: .*a vector of 3 and a vector of 2"),
        ('r = "v"', 'r = "v"\n"r[0]" = "1"', r"line 26: .*r\[0\] is given twice"),
        ('r = "v"', '"r[0]" = "1"', r'add the rate of "r\[1\]"'),
        ('"w[3]"', '"w[3][3]"', "line 3: .*is not a vector"),
        ("0.005, 0.005]", "0.005]", "4, not 3.*a vector as one"),
        ("exhaust = 2206.5", 'exhaust = "2*gravity"', r"line 13: .*under \[definitions\]"),
        ('"w"]', '"w", "m = m(0)"]', "line 8: .*Periodic ends are not offered"),
        ("final_time =", 'periodic = ["r"]\nfinal_time =', "line 6: .*Periodic ends are not"),
        ('r = "v"', 'r = "delay(v, 1)"', "Delays in the dynamics are not offered"),
    ],
)
def test_a_mistake_is_reported_with_its_line_and_both_shapes(old, new, words):
    with pytest.raises(mecp.BadInput, match=words):
        edited("rocket", old, new)


@pytest.mark.integration
def test_the_largest_problem_is_read_and_one_more_of_anything_is_not():
    keys = {"name": "large", "states": ["x[32]"], "controls": ["u[12]"], "final_time": 1}
    keys |= {"parameters": {"A": np.eye(32), "B": np.ones((32, 12))}, "terminal": ["x"]}
    keys |= {"dynamics": ["A @ x + B @ u"], "constraints": ["-1 <= x <= 1"]}
    assert len(mecp.Problem(**keys).constraints) == 64
    for more in (
        {"states": ["x[32]", "y"]},
        {"states": ["x[999999999]"]},
        {"controls": ["u[13]"]},
        {"constraints": ["-1 <= x <= 1", "u[0] = 0"]},
        {"dynamics": ["A @ A @ A @ x + B @ u"]},
        {"dynamics": ["inv(A) @ x + B @ u"]},
    ):
        with pytest.raises(mecp.BadInput, match="limit"):
            mecp.Problem(**keys | more)


@pytest.mark.parametrize(
    "step",
    ["cross({0}, {0} + a)", "abs({0} - v)", "{0}*sum({0}) + a", "inv([{0}, v, a])[0]", "{0}*{0}*3"],
)
def test_nesting_that_doubles_is_refused(step):
    nested = {f"d{i + 1}": step.format(f"d{i}") for i in range(200)}
    with pytest.raises(mecp.BadInput, match="limit|finite"):
        mecp.Problem(**POINT, definitions={"d0": "r", **nested})
