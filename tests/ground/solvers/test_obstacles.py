"""A problem with no optimum gets a message that says why, with figures from closed forms."""

import numpy as np
import pytest

import mecp
from mecp_ground.problems.loader import load_problem
from mecp_ground.solvers.collocation.obstacles import why_unreachable
from support import PROBLEMS, run_mecp

pytestmark = pytest.mark.integration
WALL, TOO_WEAK = PROBLEMS / "wall.toml", PROBLEMS / "too_weak.toml"


def cart(terminal=("x", "v"), final_time=1, rate="u", **keys):
    keys |= {"dynamics": {"x": "v", "v": rate}, "terminal": terminal, "final_time": final_time}
    return mecp.Problem(name="p", states=["x", "v"], controls=["u"], **keys)


def test_a_weak_control_is_told_what_it_needs():
    message = run_mecp("solve", TOO_WEAK, "--state=0,0", status=1).stderr
    assert "infeasible" in message and "u would have to reach about -4 and 4" in message
    assert "last about 1.15" in message  # 2 / sqrt(3)


@pytest.mark.parametrize(
    "problem, state, words",
    [
        # Braking from 2 at 10 takes 0.2, and stopping within 0.1 takes 20.
        (WALL, [0, 2], "'x <= 0.1' would have to give way by about 0.1; or u .* about -20"),
        (
            cart(final_time=[0, 1.5], limits={"u": [-1, 1]}, cost={"running": "1"}),
            [1, 0],
            r"last about 2, outside final_time's \[0, 1.5\]",
        ),
        (cart(["v"], rate="u - 3", limits={"u": [1, 2]}), [0, 0], "u would have to reach about 3,"),
        (cart(["v >= 2"], rate="sin(u)"), [0, 0], "misses 'v >= 2' by 1;"),
        (cart([], cost={"final": "x"}), [1, 0], "The cost is unbounded.*with u at"),
        (cart(final_time=[0, 9], cost={"running": "1"}), [1, 0], "control is unbounded.*Give u"),
        (cart(cost={"running": "abs(u)"}), [1, 0], "The optimum is an impulse"),
    ],
)
def test_a_problem_with_no_optimum_says_why(problem, state, words):
    with pytest.raises(mecp.NoSolution, match=words):
        mecp.solve(problem, state)


@pytest.mark.parametrize(
    "problem, words",
    [
        (WALL, "start already breaks the constraint 'x <= 0.1', by 0.9"),
        (cart(limits={"u": [-1, 1]}, constraints=["u >= 2"]), "'u <= 1' and 'u >= 2' contradict"),
        (cart(constraints=["x >= 0.5"]), "'x >= 0.5' and the terminal condition 'x' contradict"),
        (cart(["x >= 1", "v", "x <= 0"]), "'x >= 1' and the terminal condition 'x <= 0' contra"),
    ],
)
def test_conditions_that_conflict_are_named(problem, words):
    with pytest.raises(mecp.BadInput, match=words):
        mecp.solve(problem, [1, 0])


def test_a_start_within_reach_has_no_obstacle():
    problem = load_problem(TOO_WEAK)
    assert why_unreachable(problem, np.array([0.3, 0])) is None
    assert "about -3.2 and 3.2" in why_unreachable(problem, np.array([0.2, 0]))


def test_an_extremal_is_followed_only_where_no_limit_is_active():
    assert mecp.extremal(TOO_WEAK, [1, 0], [2.4, -1.2])["effort"] == pytest.approx(0.12)
    with pytest.raises(mecp.BadInput, match="breaks 'u >= -3'"):
        mecp.extremal(TOO_WEAK, [1, 0], [24, -12])
    with pytest.raises(mecp.BadInput, match="Use `mecp solve`"):
        mecp.extremal(PROBLEMS / "hurry.toml", [0, 0], [1, 1])
