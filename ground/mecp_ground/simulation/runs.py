"""Judged runs, with the steps of the few that are worth a look."""

import functools
import heapq
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np

from mecp_ground.problems.problem import Problem
from mecp_ground.simulation.closed_loop import Flown
from mecp_ground.simulation.grading.acceptance import Criteria
from mecp_ground.simulation.grading.outcome import Outcome
from mecp_ground.simulation.grading.verdict import Verdict
from mecp_ground.simulation.trajectory import Trajectory, from_rows

NOTABLE: Final = 30  # runs: more would hide each other in a picture
_FAILED: Final = 3  # of them are chosen for having failed

Judged = tuple[Outcome, Verdict]


@dataclass(frozen=True)
class Track:
    """The steps of one run. `optimal` has rows of the time to go and the optimal control."""

    index: int
    parameters: np.ndarray
    flown: Flown
    optimal: np.ndarray | None = None

    @property
    def held(self) -> np.ndarray:
        """The command at each step, and at the end, where the last is still held."""
        return np.vstack([self.flown.controls, self.flown.controls[-1:]])

    def trajectory(self, problem: Problem) -> Trajectory:
        times = self.flown.times
        return from_rows(problem, np.column_stack([times[0] - times, self.flown.states, self.held]))


@dataclass(frozen=True)
class Runs:
    """`fetch` gives the tracks of runs by their indices, as there are too many steps to keep."""

    problem: Problem
    judged: Sequence[Judged]
    criteria: Criteria
    fetch: Callable[[list[int]], list[Track]]

    @functools.cached_property
    def tracks(self) -> list[Track]:
        """Of the `notable` runs."""
        return self.fetch(notable(self.problem, self.judged)) if self.judged else []

    @functools.cached_property
    def verdicts(self) -> dict[int, Verdict]:
        """By each run's index."""
        return {outcome.index: verdict for outcome, verdict in self.judged}

    @property
    def starts(self) -> np.ndarray:
        return np.array([outcome.start for outcome, _ in self.judged])

    @property
    def misses(self) -> np.ndarray:
        return np.array([outcome.misses for outcome, _ in self.judged])

    @property
    def errors(self) -> np.ndarray:
        return np.array([outcome.error for outcome, _ in self.judged])

    @property
    def excesses(self) -> np.ndarray:
        return np.array([verdict.excess for _, verdict in self.judged])

    @property
    def failed(self) -> np.ndarray:
        return np.array([not verdict.passed for _, verdict in self.judged], bool)


def badness(problem: Problem, run: Judged) -> tuple[bool, bool, float, bool, float]:
    """Failed runs are the worst: those that diverged, then by how far they broke a constraint.

    The rest is by terminal error; or by cost, if that alone failed or there is no target.
    """
    outcome, verdict = run
    breach = max((-outcome.margins[i] for i in verdict.broken), default=0.0)
    missed = bool(verdict.missed_terminal) or verdict.over_norm
    by_cost = not problem.terminal or (verdict.over_effort and not missed)
    size = verdict.excess if by_cost else outcome.error
    size = -math.inf if math.isnan(size) else size
    return not verdict.passed, verdict.diverged, breach, missed, size


def notable(problem: Problem, judged: Sequence[Judged]) -> list[int]:
    """The worst run, some more that failed, the nearest to each constraint, and then the first."""
    worst = heapq.nlargest(_FAILED, judged, key=functools.partial(badness, problem))
    failed = [outcome for outcome, verdict in worst if not verdict.passed]
    outcomes = [outcome for outcome, _ in judged]
    nearest = [outcomes[row] for row in np.argmin([o.margins for o in outcomes], axis=0)]
    chosen = (worst[0][0], *failed, *nearest, *outcomes[:NOTABLE])
    return list(dict.fromkeys(outcome.index for outcome in chosen))[:NOTABLE]
