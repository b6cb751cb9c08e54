"""The guesses, the corners and the nearest approach that least effort takes from the engine."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import mecp
from mecp_ground.equations.system import compile_system
from mecp_ground.problems.loader import load_problem
from mecp_ground.solvers.collocation.obstacles import nearest_approach
from mecp_ground.solvers.multistart import collocating, seeds_of
from support import PROBLEMS

pytestmark = pytest.mark.integration


def problem(dynamics, terminal, **keys):
    keys = {"controls": ["u"], "final_time": 1, "states": list(dynamics)} | keys
    return mecp.Problem(name="p", dynamics=dynamics, terminal=terminal, **keys)


def test_the_most_promising_fall_goes_round_and_comes_back_as_the_plant_would():
    system = compile_system(load_problem(PROBLEMS / "upright.toml"))
    with collocating():
        _, fall = next(seeds_of(system, np.array([0.1, 0]), 4.0, 0).falls(None))
    free = solve_ivp(lambda _, y: (y[1], 19.62 * np.sin(y[0])), [0, 4], [0.1, 0], rtol=1e-9).y
    assert np.abs(fall.z[:, :2]).max(axis=0) == pytest.approx(np.abs(free).max(axis=1), rel=0.1)
    assert fall.z[-1, :2] == pytest.approx([0, 0], abs=0.5)


def test_a_miss_that_is_only_cheaper_than_its_control_is_no_evidence():
    system = compile_system(problem({"x": "v", "v": "u"}, ["x", "v"]))
    with collocating():
        guesses = itertools.islice(seeds_of(system, np.array([1.0, 0]), 1.0, 0), 1)
        dear = [(replace(task, cost_size=1e-7 * task.cost_size), line) for task, line in guesses]
        assert nearest_approach(dear) is None


def test_the_effort_across_dry_friction_settles_to_the_tolerance_of_any_extremal():
    # The turn is made at half time, with u = -1.5 before it and -2.5 after.
    found = mecp.solve(problem({"v": "u - 0.5*sign(v)"}, ["v = -1"]), [1])
    assert found["residual"] <= 1e-6
    assert found["cost"] == pytest.approx((1.5**2 + 2.5**2) / 2, rel=2e-6)
