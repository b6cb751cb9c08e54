"""Tables: their values against scipy's, in each evaluator, and their files."""

import pickle

import casadi
import numpy as np
import pytest
import sympy
from scipy.interpolate import PchipInterpolator, RegularGridInterpolator

import mecp
from mecp_ground.equations import source
from mecp_ground.equations.printing import Parameters, shared
from mecp_ground.equations.sampled import range_warnings, value_at
from mecp_ground.problems.loader import load_problem, parse_problem
from mecp_ground.solvers.collocation.functions import in_casadi
from stating import edited, point

X, Y = sympy.symbols("x y")
KNOTS, STEPS = [0, 1, 1.5, 4, 4.1, 7], [0, 0, 0.1, 5, -3, -3]
ACROSS, GRID = [-1, 0, 3, 3.5], np.random.default_rng(0).integers(0, 4, (6, 4)) ** 3
RNG = np.random.default_rng(1)
INSIDE = RNG.uniform(0, 7, 2000), RNG.uniform(-1, 3.5, 2000)


def table(inputs, output, kind="smooth"):
    return point(tables={"f": {"inputs": inputs, "output": output, "kind": kind}}).tables["f"]


def at(value, x, y=0.0):
    return value_at(value, {"x": x, "y": y})


def test_one_input_is_scipys_monotone_cubic_or_numpys_line():
    smooth, expected = table([KNOTS], STEPS)(X), PchipInterpolator(KNOTS, STEPS)
    for order in range(3):
        assert at(smooth.diff(X, order), INSIDE[0]) == pytest.approx(expected(INSIDE[0], order))
    linear = table(KNOTS[::-1], STEPS[::-1], "linear")(X)
    assert at(linear, INSIDE[0]) == pytest.approx(np.interp(INSIDE[0], KNOTS, STEPS))
    assert at(table([1, 2, 4], [2, 4, 8])(X), [-3, 9]) == pytest.approx([-6, 18])


def test_two_inputs_are_scipys_bilinear_or_smooth_within_each_cells_values():
    bilinear = RegularGridInterpolator((KNOTS, ACROSS), GRID.astype(float))
    assert at(table([KNOTS, ACROSS], GRID, "linear")(X, Y), *INSIDE) == pytest.approx(
        bilinear(INSIDE)
    )
    smooth = table([KNOTS, ACROSS], GRID)(X, Y)
    assert at(smooth, *np.meshgrid(KNOTS, ACROSS, indexing="ij")) == pytest.approx(GRID)
    i, j = np.searchsorted(KNOTS, INSIDE[0]), np.searchsorted(ACROSS, INSIDE[1])
    corners, found = [GRID[i - a, j - b] for a in (0, 1) for b in (0, 1)], at(smooth, *INSIDE)
    assert (np.min(corners, 0) - 1e-12 <= found).all() and (
        found <= np.max(corners, 0) + 1e-12
    ).all()
    for value in (smooth, smooth.diff(X), smooth.diff(Y)):
        for x, y in ((np.array(KNOTS), 1.3), (2.2, np.array(ACROSS))):
            before, after = (at(value, x + h, y + h) for h in (-1e-10, 1e-10))
            assert before == pytest.approx(after, abs=1e-4)
    product = table([KNOTS, ACROSS], np.outer(KNOTS, ACROSS))(X, Y)
    assert at(product, *INSIDE) == pytest.approx(INSIDE[0] * INSIDE[1])


@pytest.mark.parametrize("kind", ["smooth", "linear"])
@pytest.mark.parametrize("inputs, output", [([KNOTS], STEPS), ([KNOTS, ACROSS], GRID)])
def test_casadi_and_generated_source_agree_on_it_and_its_derivatives(inputs, output, kind):
    problem = point(tables={"f": {"inputs": inputs, "output": output, "kind": kind}})
    value = problem.tables["f"](*[X, Y][: len(inputs)]) * sympy.sin(Y)
    values = [value, value.diff(X), value.diff(Y), value.diff(X, Y)]
    x, y = np.append(RNG.uniform(-2, 9, 40), [0, 4, 7]), np.append(RNG.uniform(-2, 5, 40), [3] * 3)
    expected = np.array([at(each, x, y) for each in values])

    z = casadi.SX.sym("z", 2)
    found = in_casadi([value], [X, Y], [z[0], z[1]])
    hessian, gradient = casadi.hessian(found, z)
    function = casadi.Function("f", [z], [casadi.vertcat(found, gradient, hessian[0, 1])])
    assert function(np.array([x, y])).full() == pytest.approx(expected, abs=1e-9)

    lines = shared(source.into(values), Parameters(set(), {}))
    names = {"x": x, "y": y, "sin": np.sin, "cos": np.cos, "out": np.empty(expected.shape)}
    exec(source.header(problem) + "\n".join(lines), names)
    assert names["out"] == pytest.approx(expected, abs=1e-9)
    assert pickle.loads(pickle.dumps(values)) == values


@pytest.mark.parametrize("inputs, output", [([KNOTS], STEPS), ([KNOTS, ACROSS], GRID)])
def test_a_rounded_linear_table_tends_to_it(inputs, output):
    linear = table(inputs, output, "linear")(*[X, Y][: len(inputs)])
    points = RNG.uniform(-2, 9, (2, 50))
    assert at(linear.rounded(sympy.Float(1e-7)), *points) == pytest.approx(
        at(linear, *points), abs=1e-6
    )


def from_file(folder, text, inputs=("height",)):
    (folder / "air.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    keys = f"[tables.air]\nfile = 'air.csv'\ninputs = {list(inputs)}\noutput = 'density'\n"
    (folder / "p.toml").write_text(f"# Thin air.\n{point().toml}{keys}")
    return load_problem(folder / "p.toml")


@pytest.mark.parametrize(
    "text",
    [
        "height,density\n0,1.2\n500,1.1\n1000,0.5\n",
        "Mars air\n\nDensity;note;HEIGHT\r\n0,5;top;1000\r\n1,2;;0\r\n# so so\r\n1,1;;500\r\n",
        "height\tdensity\n0\t1.2\n500\t1.1\n1e3\t0.5".encode("utf-16"),
    ],
)
def test_a_file_is_read_as_people_save_it_and_the_problem_keeps_a_copy(tmp_path, text):
    problem = from_file(tmp_path, text)
    (tmp_path / "air.csv").unlink()
    copy = parse_problem(problem.toml, "model")
    assert copy.tables["air"].values.tolist() == [1.2, 1.1, 0.5]
    assert (copy.tables, copy.hash) == (problem.tables, problem.hash)
    assert problem.toml.startswith("# Thin air.\n")
    assert from_file(tmp_path, "height,density\n0,1.2\n500,1.1\n1000,0.6").hash != problem.hash


def test_a_file_of_two_inputs_has_a_row_for_each_pair_in_any_order(tmp_path, capsys):
    rows = "mach,height [km],density\n2,1,21\n1,0,10\n3,0,30\n1,1,11\n2,0,20\n"
    found = from_file(tmp_path, rows + "3,1,31", ("mach", "height")).tables["air"]
    assert found.values.tolist() == [[10, 11], [20, 21], [30, 31]]
    assert "height in km" in capsys.readouterr().err
    with pytest.raises(mecp.BadInput, match="no row for mach = 3, height = 1"):
        from_file(tmp_path, rows, ("mach", "height"))


@pytest.mark.parametrize(
    "text, words",
    [
        ("height,density\n0,1\n5,2\n5,2\n", "air.csv, line 4: height = 5 is repeated, from line 3"),
        ("height,density\n0,1\n5,n/a\n", "line 3, column density"),
        ("height,rho\n0,1\n5,2\n", "no column for the quantity density"),
        ("height,density\n0,1\n", "1 values; the limit is 2 to"),
        ("height,density\n0,1e308\n1e-300,-1e308\n1,0", "overflow"),
        ("height,density\n" + "1,1\n" * 10_001, "limit"),
    ],
    ids=range(6),
)
def test_a_wrong_file_is_refused(tmp_path, text, words):
    with pytest.raises(mecp.BadInput, match=rf"p.toml, line \d+: tables.air.*{words}"):
        from_file(tmp_path, text)


@pytest.mark.parametrize(
    "name, old, new, words",
    [
        ("ride_table", "[[0, 50,", "[[0, 0,", "line 18: .*0 is repeated"),
        ("ride_table", "[[0, 50,", "[[50,", "line 19: .*need 20 values; it has 21"),
        ("ride_table", "[[0,", "[[1, 2], [1, 2], [0,", "more than two inputs is not offered"),
        ("ride_table", '"linear"', '"cubic"', "line 20: .*smooth, linear"),
        ("ride_table", "cos(grade(x))", "cos(grade)", "line 12: .*has no input"),
        ("ride_table", "cos(grade(x))", "cos(grade(x, v))", "line 12: .*It takes 1"),
        ("gated_landing", "mars_air", "moon_air", "line 14: .*there is no file"),
        ("gated_landing", 'file = "mars_air.csv"', "", "add the file"),
    ],
)
def test_wrong_keys_are_refused(name, old, new, words):
    with pytest.raises(mecp.BadInput, match=words):
        edited(name, old, new)


def test_leaving_the_range_is_reported_at_its_farthest():
    problem, rows = edited("ride_table"), np.ones((4, 6))
    rows[:, 0], rows[:, 1] = range(4), [0, 1000, 1000.0001, 500]
    assert range_warnings(problem, rows) == []
    rows[:, 1] = 0, 1010, 1020, -3
    below, above = range_warnings(problem, rows)
    assert "x reaches -3 at time 3" in below
    assert "x reaches 1020 at time 2, outside the range of the table grade, 0 to 1000" in above
