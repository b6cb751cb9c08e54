"""A model's closed-loop accuracy, against the optimal extremals and its acceptance limits."""

import functools
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from mecp_ground.io.progress import Progress, silent
from mecp_ground.io.workers import run_tasks
from mecp_ground.model.stored import Model
from mecp_ground.simulation.acceptance import Limits, summary
from mecp_ground.simulation.closed_loop import fly
from mecp_ground.simulation.scenario import Trial
from mecp_ground.solvers.shooting import solve_many
from mecp_onboard.status import Status

GROUP_STEPS = 250_000  # flown in one task, which bounds its memory
LISTED = 20  # failed runs that a result describes; it counts them all


@dataclass(frozen=True)
class Outcomes:
    """A row for each run."""

    starts: np.ndarray
    misses: np.ndarray  # the terminal expressions at the final time
    sizes: np.ndarray  # their mean squares over the flight
    efforts: np.ndarray
    optimal_efforts: np.ndarray  # at the nominal parameters; NaN where no extremal was found
    statuses: np.ndarray  # the number of steps with each
    lowest: np.ndarray  # of each monitor
    highest: np.ndarray

    @property
    def errors(self) -> np.ndarray:
        return np.linalg.norm(self.misses, axis=1)

    @property
    def solved(self) -> np.ndarray:
        return np.isfinite(self.optimal_efforts)

    @property
    def excesses(self) -> np.ndarray:
        """NaN where the optimum is unknown, or is to coast."""
        return self.efforts / np.where(self.optimal_efforts > 0, self.optimal_efforts, np.nan) - 1

    def failed(self, limits: Limits) -> np.ndarray:
        return ~(self.errors <= limits.terminal_error) | (self.excesses > limits.effort_excess)


def simulate_trials(
    model: Model,
    trials: Sequence[Trial],
    *,
    refine: bool = False,
    backend: str = "numba",
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Outcomes:
    """Fly the trials and solve their starts. The result is the same wherever the work is done."""
    size = int(np.clip(GROUP_STEPS * model.problem.period / model.problem.final_time, 1, 250))
    groups = [trials[first : first + size] for first in range(0, len(trials), size)]
    parts: list[Outcomes] = []
    progress("Flying in closed loop", 0, len(trials))
    for part in run_tasks(
        functools.partial(_group, model, refine, backend), groups, workers, scheduler
    ):
        parts.append(part)
        progress("Flying in closed loop", min(len(parts) * size, len(trials)), len(trials))
    return Outcomes(
        *(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Outcomes))
    )


def _group(model: Model, refine: bool, backend: str, trials: Sequence[Trial]) -> Outcomes:
    flights = fly(model, trials, refine, backend)
    starts = np.array([trial.start for trial in trials])
    optimal = solve_many(model.problem, starts, np.array([trial.time_to_go for trial in trials]))
    terminal, monitors = np.split(flights.gauges, [len(model.problem.terminal)], axis=2)
    with np.errstate(all="ignore"):
        sizes = np.mean(terminal**2, axis=1)
    return Outcomes(
        starts=starts,
        misses=terminal[:, -1].copy(),
        sizes=sizes,
        efforts=flights.efforts,
        optimal_efforts=np.array([extremal.effort if extremal else np.nan for extremal in optimal]),
        statuses=flights.status_counts(),
        lowest=monitors.min(axis=1),
        highest=monitors.max(axis=1),
    )


def report(model: Model, outcomes: Outcomes, limits: Limits) -> dict[str, Any]:
    """The figures of a simulation. No run is left out of the terminal error."""
    failed, excesses = outcomes.failed(limits), outcomes.excesses
    counts = outcomes.statuses.sum(axis=0)
    finite = np.isfinite(outcomes.sizes).all(axis=1)
    with np.errstate(all="ignore"):
        typical = np.sqrt(outcomes.sizes[finite].sum(axis=0) / finite.sum())
        relative = (np.abs(outcomes.misses) / np.where(typical > 0, typical, 1.0)).max(axis=1)
    extremes = zip(model.problem.monitors, outcomes.lowest.T, outcomes.highest.T, strict=True)
    return {
        "passed": not failed.any(),
        "runs": len(failed),
        "failed_runs": int(failed.sum()),
        "unsolved_starts": int((~outcomes.solved).sum()),
        "terminal_error": summary(outcomes.errors),
        "relative_terminal_error": summary(relative),
        "effort_excess": summary(excesses[~np.isnan(excesses)]),
        "limits": asdict(limits),
        "statuses": {status.name: int(counts[status]) for status in Status if counts[status]},
        "monitors": {
            name: {"min": float(a.min()), "max": float(b.max())} for name, a, b in extremes
        },
        "failures": [
            {
                "run": int(run),
                "start": outcomes.starts[run].tolist(),
                "terminal_error": float(outcomes.errors[run]),
                "effort_excess": float(excesses[run]),
                "solved": bool(outcomes.solved[run]),
            }
            for run in np.flatnonzero(failed)[:LISTED]
        ],
    }


def measured(result: dict[str, Any], seed: int) -> dict[str, Any]:
    """The part of a report that a model's manifest keeps."""
    keys = ("passed", "runs", "failed_runs", "terminal_error", "effort_excess", "limits")
    return {key: result[key] for key in keys} | {"seed": seed}
