"""Whole-path solutions against closed forms."""

import numpy as np
import pytest

import mecp
from mecp_ground.equations.system import compile_system
from mecp_ground.integrator.sweep import Ending
from mecp_ground.problems.loader import built_in, load_problem
from mecp_ground.solvers.relaxation import Paths, follow, relax, shootable, straight_paths
from support import PROBLEMS


def system_of(name):
    return compile_system(load_problem(PROBLEMS / f"{name}.toml"))


def first_order(rate):
    keys = {"states": ["x"], "controls": ["u"], "final_time": 1, "terminal": ["x = 1"]}
    problem = mecp.Problem(name="first", dynamics=["a*x + u"], parameters={"a": rate}, **keys)
    return compile_system(problem)


def from_lines(system, starts):
    starts = np.array(starts, float)
    times = np.full(len(starts), system.problem.final_time)
    return relax(system, starts, straight_paths(system, starts, times))


@pytest.mark.parametrize("rate", [-1e6, -100, -1, 3, 100])
def test_the_number_of_time_constants_does_not_matter(rate):
    starts = np.array([[-2.0], [0.5], [3.0]])
    found = from_lines(first_order(rate), starts)
    gramian = np.expm1(2 * rate) / (2 * rate)
    assert found.optimal.all()
    assert found.efforts == pytest.approx((1 - np.exp(rate) * starts[:, 0]) ** 2 / gramian, 1e-7)


def test_a_path_gives_the_state_and_costate_at_any_time():
    paths = from_lines(first_order(100), [[2.0]]).paths
    elapsed = np.array([0.0, 0.003, 0.02, 0.5, 0.99])
    x, p = paths.at(1 - elapsed)[0].T
    assert x == pytest.approx(2 * np.exp(-100 * elapsed) + np.exp(100 * (elapsed - 1)), abs=1e-5)
    assert p == pytest.approx(-800 * np.exp(-100 * elapsed), abs=4e-3)


def test_a_tail_is_a_guess_for_a_shorter_flight():
    system = first_order(-50)
    tail = from_lines(system, [[2.0]]).paths.tail(system, 0.02)
    effort = (1 - 3 / np.e) ** 2 * 100 / (1 - np.exp(-2))
    assert relax(system, np.array([[3.0]]), tail).efforts == pytest.approx([effort], 1e-7)


def test_a_path_past_the_centre_of_a_circle_has_a_conjugate_point():
    system, start = system_of("circle"), np.array([[0.3, 0.0]])
    near = from_lines(system, start)
    far = relax(system, start, Paths(near.paths.times, -near.paths.z))
    assert far.efforts * system.problem.final_time == pytest.approx([1.3**2])
    assert (near.endings[0], far.endings[0]) == (Ending.COMPLETE, Ending.CONJUGATE)


def test_a_branch_is_followed_to_a_distant_start():
    system = system_of("arm")
    resting = from_lines(system, [[1, 0.8, 0, 0]]).paths
    found = follow(system, np.array([[-0.5, 1.3, 0, 0]]), np.array([2.0]), resting)
    assert found.optimal.all()
    assert found.efforts == pytest.approx([27.927256], 1e-6)  # by direct collocation


def test_only_gentle_plants_are_shootable():
    assert not any(shootable(system_of(name)) for name in ("balance", "lagged"))
    assert shootable(system_of("arm"))
    assert shootable(compile_system(load_problem(built_in()["rendezvous"])))
