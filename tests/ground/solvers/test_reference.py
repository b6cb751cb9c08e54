"""`solve` and `extremal` against closed forms and an independent solver's values."""

import json

import numpy as np
import pytest

import mecp
from mecp_ground.problems.loader import built_in
from support import DATA, PROBLEMS, mecp_json, run_mecp

CASES = json.loads((DATA / "cases.json").read_text())


def problem_of(case):
    name = case["problem"]
    return name if name in built_in() else PROBLEMS / f"{name}.toml"


@pytest.mark.parametrize("case", CASES["solve"], ids=lambda case: case["problem"])
def test_solve_needs_no_guess(case):
    found = mecp.solve(problem_of(case), case["state"])
    assert found["effort"] == pytest.approx(case["effort"], rel=1e-6)
    assert found["conjugate_time"] is None
    if "control" in case:
        assert found["control"] == pytest.approx(case["control"], rel=1e-6)


@pytest.mark.parametrize("case", CASES["conjugate"], ids=lambda case: case["problem"])
def test_the_conjugate_time_is_located(case):
    found = mecp.extremal(problem_of(case), case["final_state"], case["multipliers"])
    expected = case["conjugate_time"] and pytest.approx(case["conjugate_time"], rel=1e-8)
    assert found["conjugate_time"] == expected


def test_solve_returns_the_cheapest_and_lists_the_other_with_its_conjugate_time():
    found = mecp_json("solve", PROBLEMS / "circle.toml", "--state=0.3,0", "--time-to-go", 2)
    assert found["effort"] == pytest.approx(0.7**2 / 2)
    assert found["final_state"] == pytest.approx([1, 0], abs=1e-9)
    assert found["costate"] == pytest.approx([0.7, 0], abs=1e-9)
    (far_side,) = found["others"]
    assert far_side["effort"] == pytest.approx(1.3**2 / 2)
    assert far_side["conjugate_time"] == pytest.approx(2 / 1.3)  # as it passes the centre


def test_an_extremal_is_given_at_its_conjugate_point():
    found = mecp_json(
        "extremal", PROBLEMS / "circle.toml", "--final-state=0.6,0.8", "--multipliers=0.5"
    )
    assert found["state"] == pytest.approx([0, 0], abs=1e-8)
    assert found["effort"] == pytest.approx(1 / 2)


def test_a_state_out_of_reach_has_no_solution():
    done = run_mecp("solve", PROBLEMS / "elastica.toml", "--state=-13,0,0", status=1)
    assert "out of reach" in done.stderr


@pytest.mark.parametrize(
    "call, words",
    [
        (lambda: mecp.solve("proximity", [0.2, 0.2]), "give 4 numbers"),
        (lambda: mecp.solve("proximity", [0.2, float("nan"), 0, 0]), "finite"),
        (lambda: mecp.solve("proximity", [0.2, 0.2, 0, 0], -1), "positive"),
        (lambda: mecp.solve("proximity", [-1, 0, 0, 0]), "not finite at this state"),
        (lambda: mecp.solve("proximity", [0.2] * 4, out="my.toml"), "writes a .csv file"),
        (lambda: mecp.solve("proximty", [0.2, 0.2, 0, 0]), "Did you mean 'proximity'"),
        (lambda: mecp.extremal(PROBLEMS / "circle.toml", [2, 0], [1]), "nearest state"),
    ],
)
def test_bad_arguments_are_named(call, words):
    with pytest.raises(mecp.BadInput, match=words):
        call()


@pytest.mark.integration
def test_the_trajectory_is_written_as_a_table_and_a_picture(tmp_path):
    table, picture = tmp_path / "move.csv", tmp_path / "move.png"
    text = (PROBLEMS / "lag.toml").read_text().replace("tau = 0.1", "tau = 1e-6")
    (file := tmp_path / "lag.toml").write_text(text + "[limits]\nu = [-0.07, 0.07]\n")
    done = run_mecp("solve", file, "--state=0,0,0", "--out", table, "--plot", picture)
    rows = np.genfromtxt(table, delimiter=",", names=True)
    passed = rows["time"] / 10
    assert rows.dtype.names == ("time", "x", "v", "a", "u")
    assert (passed[0], passed[-1]) == (0, 1) and (np.diff(passed) > 0).all()
    assert rows["x"] == pytest.approx(3 * passed**2 - 2 * passed**3, abs=1e-5)
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert "u <= 0.07" in done.stdout
    assert all(" so far, " in line for line in done.stderr.splitlines())
