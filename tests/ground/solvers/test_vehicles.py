"""Whole vehicles, with no guess, against the costs that other solvers found."""

import json

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp

import mecp
from mecp_ground.problems.loader import load_problem
from support import DATA, PROBLEMS

pytestmark = pytest.mark.integration
CASES = [
    c for name in ("vehicles", "field") for c in json.loads((DATA / f"{name}.json").read_text())
]
QUICK = ("gated_landing", "bead", "raise")


def marked(case):
    marks = () if case["problem"] in QUICK else pytest.mark.slow
    return pytest.param(case, id=case["problem"], marks=marks)


@pytest.mark.parametrize("case", list(map(marked, CASES)))
def test_a_reference_case_is_solved(case):
    found = mecp.solve(PROBLEMS / f"{case['problem']}.toml", case["state"])
    assert found["cost"] == pytest.approx(case["cost"], rel=case["tolerance"])
    assert found["final_time"] == pytest.approx(case.get("final_time", found["final_time"]), 1e-2)
    assert {"terminal", "maximum condition"} <= {*found["checks"]}
    assert all(margin["least"] > -1e-4 for margin in found["margins"])


@pytest.mark.slow
def test_a_landing_with_no_roll_torque_flies_as_it_was_solved():
    problem = load_problem(PROBLEMS / "thrust_vector.toml")
    start = [3, 4, 2, 0, -1, -0.7, 0.1, 1, 0, 0, 0, 0, 0, 0]
    found = mecp.solve(problem, start)
    values = [e.subs(problem.parameters) for e in (*problem.dynamics, *problem.constraints)]
    evaluate = sympy.lambdify(sympy.symbols(problem.states + problem.controls), values)

    def outputs(time, x):
        return evaluate(*x, *(np.interp(time, found.time, u) for u in found.controls.T))

    flown = solve_ivp(
        lambda time, x: outputs(time, x)[:14], found.time[[0, -1]], start, max_step=2e-3
    )
    assert flown.y[1:, -1] == pytest.approx([0, 0, 0, -0.1, 0, 0, 1, *[0] * 6], abs=5e-3)
    assert min(min(outputs(*row)[14:]) for row in zip(flown.t, flown.y.T, strict=True)) > -5e-3
    assert found["cost"] < 3.85
