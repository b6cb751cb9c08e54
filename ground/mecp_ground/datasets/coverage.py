"""Where a dataset's trajectories begin."""

from dataclasses import dataclass

import numpy as np

from mecp_ground.datasets.dataset import Dataset, state_columns
from mecp_ground.problems.problem import Problem

_MOST = 4000  # starts: enough to show a gap, and few enough to tell apart


@dataclass(frozen=True)
class Coverage:
    """`whole` says which of the `starts` are of trajectories that were not cut short."""

    problem: Problem
    starts: np.ndarray
    whole: np.ndarray


def coverage_of(dataset: Dataset) -> Coverage:
    """Of the first trajectories, which are drawn like all the others."""
    problem, plan = dataset.problem, dataset.plan
    names = [["extremal"], ["time" if plan.planned else "time_to_go"], state_columns(problem)]
    parts = []
    for index in range(min(plan.shards, -(-_MOST // plan.shard_extremals))):
        numbers, times, states = dataset.columns(index, lambda _: names)[0]
        # A course that begins later is the way back from a kick. An extremal is stored backwards.
        first = times[:, 0] == 0 if plan.planned else np.diff(numbers[:, 0], append=-1) != 0
        whole = plan.planned | (times[first, 0] > problem.final_time - plan.step * (1 - 1e-9))
        parts.append((states[first], whole))
    starts, whole = (np.concatenate(part)[:_MOST] for part in zip(*parts, strict=True))
    return Coverage(problem, starts, whole)
