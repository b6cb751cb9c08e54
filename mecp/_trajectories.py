"""The functions behind `mecp solve` and `extremal`."""

from collections.abc import Sequence
from typing import Any

from mecp_ground.problems.loader import Location, load_problem
from mecp_ground.problems.problem import Problem
from mecp_ground.workflows import queries

Result = dict[str, Any]


def solve(
    problem: Location | Problem,
    state: Sequence[float],
    time_to_go: float | None = None,
    *,
    seed: int = 0,
) -> Result:
    """The cheapest locally optimal trajectory from `state`, and the other extremals found."""
    return queries.solve(load_problem(problem), state, time_to_go, seed)


def extremal(
    problem: Location | Problem, final_state: Sequence[float], multipliers: Sequence[float]
) -> Result:
    """One extremal, followed back from its terminal data to its conjugate time or `final_time`."""
    return queries.extremal(load_problem(problem), final_state, multipliers)
