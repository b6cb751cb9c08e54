"""When a model misses its limits: which part of the envelope failed, and what to change."""

import numpy as np

from mecp_ground.datasets.generate import DatasetResult
from mecp_ground.model.stored import Model
from mecp_ground.simulation.grading.acceptance import criteria_of
from mecp_ground.simulation.outcomes import Outcomes
from mecp_onboard.status import Status


def advise(model: Model, outcomes: Outcomes, dataset: DatasetResult) -> list[str]:
    """A sentence for each finding; none if every run passed."""
    problem, criteria = model.problem, criteria_of(model.problem)
    failed = outcomes.failed(criteria)
    if not failed.any():
        return []
    advice = [
        f"{failed.sum()} of {len(failed)} runs failed, {_region(model, outcomes.starts, failed)}."
    ]
    if (unsolved := failed & ~outcomes.solved).any():
        advice.append(
            f"{unsolved.sum()} starts have no locally optimal trajectory that could be found, "
            f"{_region(model, outcomes.starts, unsolved)}. Take them out of the envelope, or "
            "change final_time or the domain."
        )
    if not (rest := failed & outcomes.solved).any():
        return advice
    tripped = outcomes.statuses[rest].any(axis=0)
    if tripped[Status.LIMITED]:
        advice.append(
            "Commands hit [limits], which clamp and are not planned for. Widen them, or lengthen "
            "final_time."
        )
    if dataset["beaten"]["samples"] > 2e-4 * dataset["samples"]:
        advice.append(
            "Rival trajectories meet inside the envelope, so the optimal control jumps there and "
            "no smooth network can follow it. Build a model for each side."
        )
    if tripped[Status.OUTSIDE_TRAINING]:
        advice.append(
            "Runs left what training covered. Raise margin under [sampling], or recovery under "
            "[training]."
        )
    if any(
        solved and (verdict.missed_terminal or verdict.over_norm)
        for solved, verdict in zip(outcomes.solved, outcomes.verdicts(criteria), strict=True)
    ):
        advice.append(
            f"Terminal error falls with the square of control_period: try "
            f"{problem.period / 4:g}. Or else set terminal_error under [acceptance]."
        )
    wider = [2 * width for width in model.network.widths[1:-1]]
    advice.append(
        f"For a closer fit, narrow the envelope, or set hidden = {wider} and steps = "
        f"{2 * model.training['steps']} under [training]. It may pass already with --refine."
    )
    return advice


def _region(model: Model, starts: np.ndarray, marked: np.ndarray) -> str:
    """The one bound on one state that best separates the marked starts from the others."""
    best, words = 0.3, "all over the envelope"
    if marked.all():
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
