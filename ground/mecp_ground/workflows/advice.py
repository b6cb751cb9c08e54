"""When a model still fails: where in the envelope, the cause, and the one thing to change."""

import numpy as np

from mecp_ground.model.stored import Model
from mecp_ground.simulation.grading.acceptance import criteria_of
from mecp_ground.solvers.bulk.room import price_of_reserve
from mecp_ground.solvers.collocation.obstacles import why_unreachable
from mecp_ground.solvers.references import named
from mecp_ground.workflows.mending import LOCAL_SHARE, Attempt
from mecp_ground.workflows.noise_advice import advise_on_noise
from mecp_ground.workflows.planned_build import PlannedAttempt, reserve_too_dear
from mecp_onboard.status import Status

GOOD_FIT = 1e-4  # of validation_mse: a control that is right to 1 % of its range
_FEWEST_MARKED = 3  # starts: one or two always lie beyond some bound
_FEWEST_OTHERS = 5  # starts: fewer lie on one side of some bound by chance
_CLEAR = 0.3  # how much more of the failed starts than of the others a named region must hold


def advise(attempt: Attempt | PlannedAttempt) -> list[str]:
    """A sentence for each finding; none if every run passed."""
    model, outcomes = attempt.model, attempt.outcomes
    failed = outcomes.failed(criteria_of(model.problem))
    if not failed.any():
        return []
    advice = [
        f"{failed.sum()} of {len(failed)} runs failed, {_region(model, outcomes.starts, failed)}."
    ]
    if (unsolved := failed & ~outcomes.solved).any():
        advice.append(_unsolved(model, outcomes.starts, unsolved))
    stopped = failed & [run.stopped for run in outcomes.runs]
    if stopped.any() and not model.problem.has_estimator:
        advice.append(
            f"{stopped.sum()} of them were ended by stop_when, which is not planned around. Keep "
            "the way clear of it with a constraint; if the target lies on it, aim just short of it."
        )
    if isinstance(attempt, PlannedAttempt) and reserve_too_dear(attempt):
        return [*advice, _dear_reserve(model)]
    if model.problem.has_estimator:
        advice += advise_on_noise(model.problem, outcomes)
        if isinstance(attempt, PlannedAttempt) or attempt.training["validation_mse"] <= GOOD_FIT:
            return advice
    if not attempt.failed.any():
        return advice
    return [*advice, _cause(attempt) if isinstance(attempt, Attempt) else _planned_cause(attempt)]


def _unsolved(model: Model, starts: np.ndarray, unsolved: np.ndarray) -> str:
    count, region = unsolved.sum(), _region(model, starts, unsolved)
    # The one furthest from the middle of the envelope shows most of what it would take.
    away = np.abs(starts - starts.mean(axis=0)) / (np.ptp(starts, axis=0) + 1e-300)
    example = starts[unsolved][away[unsolved].sum(axis=1).argmax()]
    if model.features.planner and (why := why_unreachable(model.problem, example)):
        return (
            f"{count} starts are out of reach, {region}. From {named(model.problem, example)}: "
            f"{why.rstrip('.')}. Take them out of the envelope, or ease what is in the way. "
            "Until then no mend can make the build pass."
        )
    return (
        f"{count} starts have no locally optimal trajectory that could be found, {region}. Take "
        "them out of the envelope."
    )


def _dear_reserve(model: Model) -> str:
    price = price_of_reserve(model.problem)
    cost = (
        f"costs {price:.1%} over the optimum" if price < np.inf else "leaves no way to the target"
    )
    return (
        f"From the hardest starts, reserve = {model.problem.reserve:g} alone {cost}, so no mend "
        "can help. Lower it or leave it out; or raise cost_excess under [acceptance] to pay for it."
    )


def _planned_cause(attempt: PlannedAttempt) -> str:
    problem, planner = attempt.model.problem, attempt.model.features.planner
    assert planner
    verdicts = attempt.outcomes.verdicts(criteria_of(problem))
    verdicts = [verdicts[run] for run in np.flatnonzero(attempt.failed)]
    if np.mean([bool(v.broken or v.missed_terminal or v.left_domain) for v in verdicts]) > 0.5:
        return (
            "Feedback has too little room or time to mend those flights. Take starts at the edge "
            f"of reach out of the envelope, or set reserve = {max(2 * planner.reserve, 0.01):g} "
            f"and control_period = {problem.period / 4:g}."
        )
    worst = np.nanmax(attempt.outcomes.excesses)
    if problem.reserve:
        return (
            f"Those flights arrive, at up to {worst:.2%} over the optimum at the full limits. The "
            "reserve is paid for out of that: lower it, or raise cost_excess under [acceptance]."
        )
    return (
        f"Those flights arrive, but cost up to {worst:.2%} over the optimum. That happens at the "
        "edge of reach, where the optimum is near zero, and where it jumps between two ways to "
        "go. Narrow or split the envelope there, or set cost_excess under [acceptance]."
    )


def _cause(attempt: Attempt) -> str:
    """Of the failures from starts that have a solution."""
    model, failed = attempt.model, attempt.failed
    verdicts = attempt.outcomes.verdicts(criteria_of(model.problem))
    verdicts = [verdicts[run] for run in np.flatnonzero(failed)]
    if attempt.share_with(Status.LIMITED) > 0.5:
        return "Feedback meets [limits] that the optimum only just keeps. Set reserve = 0.02."
    if np.mean([bool(verdict.left_domain) for verdict in verdicts]) > 0.5:
        return (
            "Flights leave the domain, which the optimal trajectories only just keep to. Take "
            "those starts out of the envelope."
        )
    if failed.mean() <= LOCAL_SHARE and model.features.branches > 1:
        return (
            "The optimal control jumps between branches there, more often than the network can "
            "follow. Split the envelope, and build a model for each part."
        )
    if attempt.training["validation_mse"] > GOOD_FIT:
        error = attempt.training["validation_mse"] ** 0.5
        return (
            f"The network misses the optimal control by {error:.1%} of its range. Set steps = "
            f"{4 * attempt.design.steps} under [training]."
        )
    if failed.mean() <= LOCAL_SHARE and attempt.share_with(Status.OUTSIDE_TRAINING) > 0.5:
        return "Those flights leave what training covered. Take their starts out of the envelope."
    return (
        "The network fits, but a command held for a whole period cannot follow the optimal control "
        f"closely enough. Set control_period = {model.problem.period / 4:g}."
    )


def _region(model: Model, starts: np.ndarray, marked: np.ndarray) -> str:
    """The one bound on one state that best separates the marked starts from the others."""
    best, words = _CLEAR, "all over the envelope"
    if marked.sum() < _FEWEST_MARKED:
        return "too few to say where"
    if (~marked).sum() < _FEWEST_OTHERS:
        return words
    for name, values in zip(model.problem.states, starts.T, strict=True):
        for bound in np.quantile(values, np.linspace(0.05, 0.95, 19)):
            for side, inside in ((">", values > bound), ("<", values < bound)):
                score = inside[marked].mean() - inside[~marked].mean()
                if score > best:
                    best, words = (
                        score,
                        f"{inside[marked].sum()} of them where {name} {side} {bound:.4g}",
                    )
    return words
