"""Training and checking a planned model, with finer plans or more learning while runs fail."""

import functools
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mecp_ground.datasets.dataset import Dataset
from mecp_ground.io.progress import Progress
from mecp_ground.model.stored import Model
from mecp_ground.problems.settings import MAX_WIDTH, Training
from mecp_ground.simulation.outcomes import Outcomes, simulate_trials
from mecp_ground.simulation.scenario import plan_trials
from mecp_ground.training.planned.fit import PlanDesign, first_plan_design, fit_planned
from mecp_ground.training.planned.shape import INTERVALS
from mecp_ground.training.result import TrainingSummary
from mecp_ground.workflows.mending import FRESH_SEED, LOCAL_SHARE, mendable

MOST_MENDS = 4
_MOST_FOCUSED = 50  # failed starts, around which more courses are solved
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
) -> tuple[PlannedAttempt, list[str]]:
    """The best attempt, and what came of each mend."""

    def attempt(design: PlanDesign, earlier: PlannedAttempt | None) -> PlannedAttempt:
        model, training = fit_planned(dataset, design, out, seed, progress)
        own = seed + FRESH_SEED * design.focused  # starts that no mend has been aimed at
        optima = earlier.outcomes.optima if earlier and earlier.seed == own else None
        trials = plan_trials(model.problem, runs, own)
        outcomes = simulate_trials(model, trials, optima=optima, progress=progress)
        return PlannedAttempt(design, model, training, outcomes, own)

    best = last = attempt(first_plan_design(dataset.problem, settings), None)
    mends: list[str] = []
    while mend and best.failed.any() and len(mends) < MOST_MENDS:
        words, design = _next(last, settings, len(mends))
        progress(f"{best.failed.sum()} of {runs} runs failed. Next: {words}", 0, 0)
        last = attempt(design, last)
        mends.append(f"{best.failed.sum()} runs failed; with {words}, {last.failed.sum()}")
        best = min(best, last, key=lambda other: other.rank)
    return best, mends


def _next(last: PlannedAttempt, settings: Training, number: int) -> tuple[str, PlanDesign]:
    """Finer plans make every step dearer, so a few failures first get more learning instead."""
    planner, design, failed = last.model.features.planner, last.design, last.failed
    assert planner
    local, now = failed.mean() <= LOCAL_SHARE, len(planner.places) - 1
    finer = next((count for count in INTERVALS if count > now), None)
    if finer and planner.looks_ahead and bool(number % 2) == local:
        return f"plans of {finer + 1} knots", replace(design, intervals=finer)
    words, design = "twice the training", replace(design, steps=_LONGER * design.steps)
    if number and not settings.hidden:
        hidden = tuple(min(int(_WIDER * width), MAX_WIDTH) for width in design.hidden)
        words, design = f"layers of {hidden[0]}, {words}", replace(design, hidden=hidden)
    if local:
        starts = tuple(map(tuple, last.outcomes.starts[failed][:_MOST_FOCUSED].tolist()))
        words += " and more courses where they failed"
        design = replace(design, focus=design.focus + starts, focused=design.focused + 1)
    return words, design
