"""The runs of a closed-loop test: their starts, plant parameters and noise."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mecp_ground.problems import fields
from mecp_ground.problems.problem import Problem
from mecp_ground.simulation.starts import MAX_STARTS, read_starts
from mecp_onboard.errors import BadInput

DEFAULT_RUNS = 100
_STREAM = 6  # of random numbers; sampling and training use others, so no test start is trained on


@dataclass(frozen=True)
class Trial:
    """One run. It depends on the seed and its index alone."""

    index: int
    start: np.ndarray
    time_to_go: float
    parameters: np.ndarray
    deviations: np.ndarray
    seed: int

    def noise(self, steps: int) -> np.ndarray:
        """What is added to the measured state at each step."""
        if not self.deviations.any():
            return np.zeros((steps, len(self.start)))
        rng = np.random.default_rng([self.seed, _STREAM, self.index, 1])
        return self.deviations * rng.standard_normal((steps, len(self.start)))


def plan_trials(
    problem: Problem,
    runs: int | None,
    seed: int,
    starts: Path | None = None,
    disperse: Mapping[str, tuple[float, float]] | None = None,
    noise: Mapping[str, float] | None = None,
) -> list[Trial]:
    """`runs` trials from the envelope, or the first `runs` rows of the file `starts`."""
    ranges = fields.box(disperse or {}, "disperse", problem.parameters, complete=False)
    bounds = np.array([ranges.get(k, (v, v)) for k, v in problem.parameters.items()]).reshape(-1, 2)
    sigmas = fields.table(noise or {}, "noise", problem.states)
    deviations = np.array([fields.number(sigmas.get(x, 0), f"noise.{x}") for x in problem.states])
    if (deviations < 0).any():
        raise BadInput("A standard deviation of noise is negative. Give zero or more.")
    rows = None if starts is None else read_starts(Path(starts), problem)
    available = MAX_STARTS if rows is None else len(rows[0])
    default = DEFAULT_RUNS if rows is None else available
    envelope, trials = np.array(list(problem.envelope.values())), []
    for index in range(fields.whole(default if runs is None else runs, "runs", 1, available)):
        rng = np.random.default_rng([seed, _STREAM, index])
        start, time = rng.uniform(*envelope.T), problem.final_time
        if rows is not None:
            start, time = rows[0][index].copy(), float(rows[1][index])
        trials.append(Trial(index, start, time, rng.uniform(*bounds.T), deviations, seed))
    return trials


def schedule(time_to_go: float, period: float) -> np.ndarray:
    """The time to go at each step, and then zero. Only the first period may be a short one."""
    times = np.arange(max(math.ceil(time_to_go / period - 1e-9), 1), -1, -1) * period
    times[0] = time_to_go
    return times
