"""A model's trials, solved and flown in this process or on a cluster, and the report on them."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from mecp_ground.io.progress import Progress, silent
from mecp_ground.io.workers import run_tasks
from mecp_ground.model.stored import Model
from mecp_ground.problems.problem import Problem
from mecp_ground.simulation.closed_loop import Flown, fly
from mecp_ground.simulation.grading.acceptance import Criteria
from mecp_ground.simulation.grading.grades import grade
from mecp_ground.simulation.grading.outcome import Outcome, Totals, outcome_of, totals_of
from mecp_ground.simulation.grading.verdict import Verdict, excesses_of, judge
from mecp_ground.simulation.results import SimulationSummary
from mecp_ground.simulation.runs import Judged, Runs, Track
from mecp_ground.simulation.scenario import Trial
from mecp_ground.simulation.yardsticks import better_optimum, own_optima
from mecp_onboard.status import Status

# Trials in one task. Starts help to solve each other, so `hil` groups them in the same way.
GROUP = 250
GROUP_STEPS = 250_000  # flown in one task, which bounds its memory

Item = TypeVar("Item")


@dataclass(frozen=True)
class Outcomes:
    """Every run of a simulation. Each array has a row for each run."""

    problem: Problem
    runs: Sequence[Outcome]

    @property
    def starts(self) -> np.ndarray:
        return np.array([run.start for run in self.runs])

    @property
    def errors(self) -> np.ndarray:
        return np.array([run.error for run in self.runs])

    @property
    def optima(self) -> list[Totals]:
        """The optimal cost and effort. NaN where no optimum was found."""
        return [run.optimal for run in self.runs]

    @property
    def solved(self) -> np.ndarray:
        return np.array([run.solved for run in self.runs])

    @property
    def excesses(self) -> np.ndarray:
        """NaN where there is nothing to compare the cost with."""
        return np.array([excesses_of(self.problem, run).cost for run in self.runs])

    @property
    def statuses(self) -> np.ndarray:
        """The number of steps with each status."""
        return np.array([[run.statuses.get(status, 0) for status in Status] for run in self.runs])

    def verdicts(self, criteria: Criteria) -> list[Verdict]:
        """Why each run failed, if it did."""
        return [judge(self.problem, run, criteria) for run in self.runs]

    def judged(self, criteria: Criteria) -> list[Judged]:
        return list(zip(self.runs, self.verdicts(criteria), strict=True))

    def failed(self, criteria: Criteria) -> np.ndarray:
        return np.array([not verdict.passed for verdict in self.verdicts(criteria)])


def simulate_trials(
    model: Model,
    trials: Sequence[Trial],
    *,
    optima: Sequence[Totals] | None = None,
    refine: bool = False,
    backend: str = "numba",
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Outcomes:
    """Fly the trials and solve their starts. The result is the same wherever the work is done.

    The `optima` of an earlier simulation of the same trials spare the solving.
    """
    problem, where = model.problem, (workers, scheduler)
    size = int(np.clip(GROUP_STEPS * problem.period / problem.final_time, 1, GROUP))
    known = list(optima or ())
    if optima is None:
        progress("Solving the starts", 0, len(trials))
        for solved in run_tasks(functools.partial(_solve_group, problem), groups(trials), *where):
            known += solved
            progress("Solving the starts", len(known), len(trials))
    runs: list[Outcome] = []
    progress("Flying in closed loop", 0, len(trials))
    tasks = groups(list(zip(trials, known, strict=True)), size)
    for flown in run_tasks(functools.partial(_fly_group, model, refine, backend), tasks, *where):
        runs += flown
        progress("Flying in closed loop", len(runs), len(trials))
    return Outcomes(problem, runs)


def groups(items: Sequence[Item], size: int = GROUP) -> list[Sequence[Item]]:
    """`items` in order, `size` at a time."""
    return [items[first : first + size] for first in range(0, len(items), size)]


def _solve_group(problem: Problem, trials: Sequence[Trial]) -> list[Totals]:
    return [totals_of(optimum) for optimum in own_optima(problem, trials)]


def _fly_group(
    model: Model, refine: bool, backend: str, group: Sequence[tuple[Trial, Totals]]
) -> list[Outcome]:
    flights = fly(model, [trial for trial, _ in group], refine, backend)
    return [_outcome(model.problem, *pair, flights.run(row)) for row, pair in enumerate(group)]


def _outcome(problem: Problem, trial: Trial, optimal: Totals, flown: Flown) -> Outcome:
    if better := better_optimum(problem, trial, flown, optimal.cost):
        optimal = totals_of(better)._replace(replaced=optimal.cost)
    return outcome_of(problem, trial.index, trial.parameters, flown, optimal, trial.draws)


def runs_of(
    model: Model,
    trials: Sequence[Trial],
    outcomes: Outcomes,
    criteria: Criteria,
    refine: bool = False,
    backend: str = "numba",
) -> Runs:
    """Of `simulate_trials`. A run repeats exactly, so its steps are flown again when wanted."""
    again = functools.partial(_fly_again, model, trials, refine, backend)
    return Runs(model.problem, outcomes.judged(criteria), criteria, again)


def _fly_again(
    model: Model, trials: Sequence[Trial], refine: bool, backend: str, indices: list[int]
) -> list[Track]:
    chosen = [trials[index] for index in indices]
    flights = fly(model, chosen, refine, backend)
    return [Track(each.index, each.parameters, flights.run(i)) for i, each in enumerate(chosen)]


def report(runs: Runs) -> SimulationSummary:
    """The figures of a simulation."""
    return {**grade(runs.problem, runs.judged, runs.criteria), "limits": runs.criteria.limits()}


def measured(result: Mapping[str, Any], seed: int) -> dict[str, Any]:
    """The part of a report that a model's manifest keeps."""
    keys = ("passed", "runs", "failed_runs", "terminal_error", "effort_excess", "limits")
    added = ("cost_excess", "constraint_violation", "caveats")
    return {key: result[key] for key in keys + added} | {"seed": seed}
