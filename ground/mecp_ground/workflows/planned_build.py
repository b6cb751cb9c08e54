"""Training and checking a planned model, with finer plans or more learning while runs fail."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mecp_ground.datasets.dataset import Dataset
from mecp_ground.equations.plan_source import by_margin
from mecp_ground.equations.statement import state
from mecp_ground.io.progress import Progress
from mecp_ground.model.stored import Model
from mecp_ground.problems.settings import MAX_WIDTH, Training
from mecp_ground.simulation.expressions import expressions_of
from mecp_ground.simulation.grading.acceptance import criteria_of
from mecp_ground.simulation.outcomes import Outcomes, simulate_trials
from mecp_ground.simulation.scenario import plan_trials
from mecp_ground.solvers.bulk.room import price_of_reserve
from mecp_ground.training.planned.fit import PlanDesign, first_plan_design, fit_planned
from mecp_ground.training.planned.shape import INTERVALS
from mecp_ground.training.result import TrainingSummary
from mecp_ground.workflows.mending import FRESH_SEED, LOCAL_SHARE, mendable

MOST_MENDS = 4  # that train again
_MOST_FOCUSED = 50  # failed starts, around which more courses are solved
_CLEARED = 2.0  # times a breach, as a plan may give up about half of its clearance
_WIDER, _LONGER = 1.5, 2


@dataclass(frozen=True)
class PlannedAttempt:
    """A model and its check."""

    design: PlanDesign
    model: Model
    training: TrainingSummary
    outcomes: Outcomes
    seed: int  # of the check's starts

    @functools.cached_property
    def failed(self) -> np.ndarray:
        return mendable(self.model, self.outcomes, self.seed)

    @property
    def rank(self) -> tuple[int, float]:
        """Lower is better."""
        return int(self.failed.sum()), float(np.nanmax(self.outcomes.excesses, initial=0.0))


def build_planned(
    dataset: Dataset,
    settings: Training,
    out: Path,
    runs: int,
    mend: bool,
    seed: int,
    progress: Progress,
    before_mend: Callable[[PlannedAttempt, list[str], str], None],
) -> tuple[PlannedAttempt, list[str]]:
    """The best attempt, and what came of each mend.

    Nothing is mended while a start is out of reach. The check could not pass, and the other
    failures are mostly that start's neighbours. Nor is anything while the reserve costs too much.
    """

    def attempt(design: PlanDesign, earlier: PlannedAttempt | None) -> PlannedAttempt:
        if earlier and design == replace(earlier.design, clearances=design.clearances):
            model, training = _with_clearances(earlier.model, design), earlier.training
        else:
            model, training = fit_planned(dataset, design, out, seed, progress)
        own = seed + FRESH_SEED * design.focused  # starts that no mend has been aimed at
        optima = earlier.outcomes.optima if earlier and earlier.seed == own else None
        trials = plan_trials(model.problem, runs, own)
        outcomes = simulate_trials(model, trials, optima=optima, progress=progress)
        return PlannedAttempt(design, model, training, outcomes, own)

    best = last = attempt(first_plan_design(dataset.problem, settings), None)
    mends: list[str] = []
    retrained, cleared = 0, False
    while mend and best.outcomes.solved.all() and best.failed.any() and not reserve_too_dear(best):
        clearer = None if cleared else more_clearance(last)
        if not clearer and retrained == MOST_MENDS:
            break
        words, design = clearer or next_training(last, settings, retrained)
        before_mend(best, mends, words)
        tried = attempt(design, last)
        mends.append(f"{best.failed.sum()} runs failed; with {words}, {tried.failed.sum()}")
        last = min(last, tried, key=lambda other: other.rank) if clearer else tried
        best = min(best, tried, key=lambda other: other.rank)
        retrained, cleared = retrained + (not clearer), bool(clearer)
    return best, mends


def reserve_too_dear(attempt: PlannedAttempt) -> bool:
    """Whether runs cost too much, as even the optimum must that keeps the problem's reserve."""
    problem, criteria = attempt.model.problem, criteria_of(attempt.model.problem)
    dear = any(verdict.over_effort for verdict in attempt.outcomes.verdicts(criteria))
    return dear and price_of_reserve(problem) > criteria.effort_excess


def _breaches(last: PlannedAttempt) -> np.ndarray | None:
    """The worst of each constraint on the states, if most of the failed runs broke one."""
    problem, failed = last.model.problem, last.failed
    allowed = criteria_of(problem).margin_tolerances[: (count := len(problem.constraints))]
    margins = np.array([run.margins[:count] for run in last.outcomes.runs])[failed]
    beyond = (-margins - allowed).clip(0) * ~expressions_of(problem).commanded
    mostly = np.isfinite(beyond).all() and beyond.any(axis=1).mean() > 0.5
    return beyond.max(axis=0) if mostly else None


def more_clearance(last: PlannedAttempt) -> tuple[str, PlanDesign] | None:
    """The cheapest mend, as it needs no training and adds no work to a step."""
    planner, breaches = last.model.features.planner, _breaches(last)
    assert planner
    if breaches is None:
        return None
    more = by_margin(state(last.model.problem), (_CLEARED * breaches).tolist())
    clearances = tuple(np.add(planner.clearances, more).tolist())
    return "more clearance from the constraints", replace(last.design, clearances=clearances)


def _with_clearances(model: Model, design: PlanDesign) -> Model:
    assert model.features.planner and design.clearances
    planner = replace(model.features.planner, clearances=design.clearances)
    return replace(model, features=replace(model.features, planner=planner))


def next_training(last: PlannedAttempt, settings: Training, number: int) -> tuple[str, PlanDesign]:
    """Finer plans make every step dearer, so a few failures first get more learning instead.

    But no learning stops a coarse plan from crossing a constraint between its knots.
    """
    planner, design, failed = last.model.features.planner, last.design, last.failed
    assert planner
    local, now = failed.mean() <= LOCAL_SHARE, len(planner.places) - 1
    finer = next((count for count in INTERVALS if count > now), None)
    learning_first = local and _breaches(last) is None
    if finer and planner.looks_ahead and bool(number % 2) == learning_first:
        return f"plans of {finer + 1} knots", replace(design, intervals=finer)
    words, design = "twice the training", replace(design, steps=_LONGER * design.steps)
    if number and not settings.hidden:
        hidden = tuple(min(int(_WIDER * width), MAX_WIDTH) for width in design.hidden)
        words, design = f"layers of {hidden[0]}, {words}", replace(design, hidden=hidden)
    if local:
        starts = tuple(map(tuple, last.outcomes.starts[failed][:_MOST_FOCUSED].tolist()))
        words += " and more trajectories where they failed"
        design = replace(design, focus=design.focus + starts, focused=design.focused + 1)
    return words, design
