"""The one picture of each kind of result."""

from collections.abc import Sequence

import numpy as np

from mecp_ground.datasets.coverage import Coverage
from mecp_ground.pictures import errors, flights, learning, solution
from mecp_ground.pictures.sheet import Section
from mecp_ground.problems.problem import Problem
from mecp_ground.simulation.runs import Runs
from mecp_ground.simulation.trajectory import Trajectory

Picture = tuple[list[Section], str]
"""The sections, and the title over them."""


def of_trajectory(
    problem: Problem, solved: Trajectory, cost: float, switches: Sequence[float] = ()
) -> Picture:
    """Of `solve` or `extremal`."""
    return solution.sections(problem, solved, switches), _title(problem, f"cost {cost:.6g}")


def of_runs(runs: Runs, where: str = "") -> Picture:
    """Of any flights. `where` says what ran the controller."""
    sections = [flights.states_and_commands(runs), flights.planes(runs), errors.histograms(runs)]
    return sections, _title(runs.problem, _passed(runs) + (f", on {where}" if where else ""))


def of_dataset(covered: Coverage, extremals: int) -> Picture:
    """Of `generate`."""
    return [learning.coverage(covered)], _title(covered.problem, f"{extremals:,} trajectories")


def of_training(problem: Problem, curve: np.ndarray) -> Picture:
    """Of `train`."""
    return [learning.training(curve)], _title(problem, f"{curve[-1, 0]:,.0f} steps")


def of_build(runs: Runs, covered: Coverage, curve: np.ndarray) -> Picture:
    """Of `build`."""
    data = learning.coverage(covered, runs.starts[runs.failed])
    sections = [data, learning.training(curve), *errors.by_start(runs)]
    return sections, _title(runs.problem, _passed(runs))


def _passed(runs: Runs) -> str:
    return f"{np.count_nonzero(~runs.failed):,} of {len(runs.judged):,} runs passed"


def _title(problem: Problem, words: str) -> str:
    return f"{problem.name:.40}: {words}"
