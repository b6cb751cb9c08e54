"""What `build` tries next when a model fails its check. No mend touches an acceptance limit."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mecp_ground.datasets.dataset import Dataset
from mecp_ground.equations.system import compile_system
from mecp_ground.model.stored import Model
from mecp_ground.problems.settings import MAX_WIDTH, Training
from mecp_ground.simulation.grading.acceptance import attainable, criteria_of
from mecp_ground.simulation.outcomes import Outcomes, simulate_trials
from mecp_ground.simulation.scenario import plan_trials
from mecp_ground.training.design import Design
from mecp_ground.training.inputs import choose_last_steps
from mecp_ground.training.train import TrainingSummary
from mecp_ground.training.whitening import NEARER_HORIZON
from mecp_onboard.status import Status

FRESH_SEED = 2**32  # added to the seed, for starts that no mend has been aimed at
LOCAL_SHARE = 0.3  # of the runs: fewer failures than this have a place, and more have none


def mendable(model: Model, outcomes: Outcomes, seed: int) -> np.ndarray:
    """The failed runs that a better model could pass.

    None can fly a start with no solution, or end nearer than its sensors can tell. Nor can it save
    what noise costs, or keep noise from carrying a run into a `stop_when` that lies at the target:
    so a run that is only too dear, or that was stopped, is flown again without any.
    """
    problem, criteria = model.problem, attainable(model.problem)
    failed = outcomes.failed(criteria) & outcomes.solved
    dear = ~outcomes.failed(replace(criteria, effort_excess=math.inf))
    rows = np.flatnonzero(failed & (dear | [run.stopped for run in outcomes.runs]))
    if len(rows) and (problem.sensors or problem.disturbances):
        trials = plan_trials(problem, len(failed), seed)
        quiet = [
            replace(trials[i], deviations=0 * trials[i].deviations, disturbance=0.0) for i in rows
        ]
        failed[rows] = simulate_trials(model, quiet).failed(criteria)
    return failed


@dataclass(frozen=True)
class Attempt:
    """A model and its check."""

    design: Design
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
        errors = self.outcomes.errors[self.outcomes.solved]
        return int(self.failed.sum()), float(errors.max(initial=0.0))

    def share_with(self, status: Status) -> float:
        """The share of the failed runs in which a step had this status."""
        return float(np.mean(self.outcomes.statuses[self.failed, status] > 0))


@dataclass(frozen=True)
class Mend:
    """Another design. With `change`, the network stays, and that is done to its model."""

    name: str
    words: str
    design: Design
    change: Callable[[Model, Dataset], Model] | None = None


def next_mend(best: Attempt, settings: Training, tried: set[str]) -> Mend | None:
    """The cheapest mend for the board that suits the failures of the `best` network so far."""
    if best.share_with(Status.LIMITED) > 0.5:
        return None  # no network plans around a clamp
    mends = (mend(best, settings) for mend in _MENDS)
    return next((mend for mend in mends if mend and mend.name not in tried), None)


def _solve_last(best: Attempt, _: Training) -> Mend | None:
    verdicts = best.outcomes.verdicts(criteria_of(best.model.problem))
    missed = any(verdict.missed_terminal or verdict.over_norm for verdict in verdicts)
    if best.training["inputs"] != "scaled" or not missed:
        return None

    def change(model: Model, dataset: Dataset) -> Model:
        last = choose_last_steps(compile_system(model.problem), dataset.read(0)[0])
        return replace(model, features=replace(model.features, last_steps=last))

    design = replace(best.design, solve_last=True)
    return Mend("solve last", "solving for the last commands", design, change)


def _whiten(best: Attempt, _: Training) -> Mend | None:
    if best.training["inputs"] != "scaled":
        return None
    return Mend("whiten", "whitening the inputs", replace(best.design, inputs="whitened"))


def _focus(best: Attempt, _: Training) -> Mend | None:
    if best.training["inputs"] != "whitened" or best.failed.mean() > LOCAL_SHARE:
        return None
    starts = tuple(map(tuple, best.outcomes.starts[best.failed].tolist()))
    words = "more data around the starts that failed"
    return Mend("focus", words, replace(best.design, focus=starts))


def _refine(best: Attempt, _: Training) -> Mend | None:
    shooting, period = best.model.shooting, best.model.problem.period
    if not best.model.can_refine or 0 < shooting.longest < period:
        return None

    def change(model: Model, _: Dataset) -> Model:
        return replace(model, shooting=replace(shooting, always=True))

    return Mend(f"refine {best.model.hash}", "refinement always on", best.design, change)


def _enlarge(best: Attempt, settings: Training) -> Mend | None:
    if settings.hidden is not None:
        return None
    hidden = tuple(min(2 * width, MAX_WIDTH) for width in best.design.hidden)
    words = f"a larger network, {' by '.join(map(str, hidden))}, trained for twice as long"
    return Mend("enlarge", words, replace(best.design, hidden=hidden, steps=2 * best.design.steps))


def _shorten(best: Attempt, _: Training) -> Mend | None:
    if best.training["inputs"] != "whitened" or best.share_with(Status.OUTSIDE_TRAINING) < 0.5:
        return None
    design = replace(best.design, horizon=NEARER_HORIZON * best.design.horizon)
    return Mend("shorten", "a nearer horizon for the prediction", design)


_MENDS: tuple[Callable[[Attempt, Training], Mend | None], ...] = (
    *(_solve_last, _whiten, _focus, _refine, _enlarge, _shorten),
)
