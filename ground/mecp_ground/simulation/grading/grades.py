"""What the verdicts on a set of runs add up to."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from mecp_ground.model.estimation.design import design_estimator
from mecp_ground.problems.problem import Problem
from mecp_ground.simulation.expressions import expressions_of
from mecp_ground.simulation.grading.acceptance import Criteria, failure_rate, summary
from mecp_ground.simulation.grading.causes import causes_of
from mecp_ground.simulation.grading.doubts import caveats_of, warnings_of
from mecp_ground.simulation.grading.outcome import Outcome
from mecp_ground.simulation.grading.verdict import Verdict
from mecp_ground.simulation.results import (
    DomainViolation,
    Failure,
    Grades,
    LeastMargin,
    OutsideStart,
    Percentiles,
    TerminalErrors,
)
from mecp_ground.simulation.runs import Judged
from mecp_onboard.status import Status

LISTED, REASONS_LISTED = 20, 10  # runs that a result describes, and words; it counts them all
_STATUS_NAMES = {status.value: status.name for status in Status}


def grade(problem: Problem, runs: Sequence[Judged], criteria: Criteria) -> Grades:
    """No run is left out of the terminal error, and one left out of the excess has failed."""
    outcomes, texts = [outcome for outcome, _ in runs], expressions_of(problem).terminal_texts
    failed = [(outcome, verdict) for outcome, verdict in runs if not verdict.passed]
    misses = np.abs([outcome.misses for outcome in outcomes]).reshape(len(runs), len(texts))
    margins = [_least(problem, runs, criteria, i) for i in range(len(criteria.margin_tolerances))]
    outside = _outside_envelope(problem, outcomes)
    statuses: Counter[int] = Counter()
    for outcome in outcomes:
        statuses.update(outcome.statuses)
    lowest, highest = (
        np.array([o.lowest for o in outcomes]),
        np.array([o.highest for o in outcomes]),
    )
    warnings = [_warning(problem, start) for start in outside[:REASONS_LISTED]]
    caveats = caveats_of(runs, criteria)
    return {
        "passed": bool(runs) and not failed,
        "caveats": caveats,
        "runs": len(runs),
        "failed_runs": len(failed),
        "stopped_runs": sum(outcome.stopped for outcome in outcomes),
        "failure_rate": failure_rate(len(failed), len(runs)),
        "reasons": [f"run {o.index}: {'; '.join(v.reasons)}" for o, v in failed[:REASONS_LISTED]],
        "warnings": [*caveats, *warnings, *warnings_of(problem, runs, criteria)],
        "unsolved_starts": sum(not outcome.solved for outcome in outcomes),
        "starts_breaking_constraints": sum(verdict.broken_at_start for _, verdict in runs),
        "starts_outside_envelope": len(outside),
        "terminal_error": summary(outcome.error for outcome in outcomes),
        "relative_terminal_error": summary(_relative(misses, outcomes)),
        "terminal": [_terminal(problem, runs, criteria, *each) for each in enumerate(misses.T)],
        "effort_excess": _known(verdict.effort_excess for _, verdict in runs),
        "cost_excess": _known(verdict.excess for _, verdict in runs),
        "peak_command": _multiples((o.spent.peak, o.optimal.peak) for o in outcomes),
        "commanded_effort": _multiples((o.commanded_effort, o.optimal.effort) for o in outcomes),
        "causes": causes_of(problem, outcomes),
        "final_time": summary(outcome.final_time for outcome in outcomes),
        "constraint_violation": max([0.0, *(-each["least_margin"] for each in margins)]),
        "constraints": margins,
        "domain": [_violation(problem, runs, criteria, i) for i in range(len(problem.domain))],
        "statuses": {_STATUS_NAMES.get(k, f"UNKNOWN_{k}"): n for k, n in sorted(statuses.items())},
        "monitors": {
            name: {"min": float(low.min()), "max": float(high.max())}
            for name, low, high in zip(problem.monitors, lowest.T, highest.T, strict=False)
        },
        "outside_envelope": outside[:LISTED],
        "failures": [_failure(problem, *run) for run in failed[:LISTED]],
    }


def _terminal(
    problem: Problem, runs: Sequence[Judged], criteria: Criteria, i: int, misses: np.ndarray
) -> TerminalErrors:
    errors: TerminalErrors = {
        "expression": expressions_of(problem).terminal_texts[i],
        **summary(misses),
        "tolerance": criteria.terminal_tolerances[i],
        "failed_runs": sum(i in verdict.missed_terminal for _, verdict in runs),
    }
    if estimator := design_estimator(problem):
        errors["filter_sigma"] = estimator.terminal_sigmas[i]
    return errors


def _known(excesses: Iterable[float]) -> Percentiles:
    return summary(excess for excess in excesses if not math.isnan(excess))


def _multiples(pairs: Iterable[tuple[float, float]]) -> Percentiles:
    """Of each run's figure over the optimum's, where there is one that is not zero."""
    return _known(flown / ideal for flown, ideal in pairs if ideal > 0)


def _relative(misses: np.ndarray, outcomes: Sequence[Outcome]) -> np.ndarray:
    """Each run's largest miss, over that expression's root mean square in the finite runs."""
    sizes = np.reshape([outcome.sizes for outcome in outcomes], misses.shape)
    finite = np.isfinite(sizes).all(axis=1)
    with np.errstate(all="ignore"):
        typical = np.sqrt(sizes[finite].sum(axis=0) / finite.sum())
        return (misses / np.where(typical > 0, typical, 1.0)).max(axis=1, initial=0.0)


def _outside_envelope(problem: Problem, outcomes: Sequence[Outcome]) -> list[OutsideStart]:
    low, high = np.array(list(problem.envelope.values())).T
    starts = np.reshape([outcome.start for outcome in outcomes], (-1, len(low)))
    beyond = (starts < low) | (starts > high)
    return [
        {
            "run": outcomes[row].index,
            "start": starts[row, : len(problem.own_states)].tolist(),
            "states": [problem.states[i] for i in np.flatnonzero(beyond[row])],
        }
        for row in np.flatnonzero(beyond.any(axis=1)).tolist()
    ]


def _warning(problem: Problem, outside: OutsideStart) -> str:
    values = dict(zip(problem.own_states, outside["start"], strict=True))
    parts = [
        "{} = {:g} is not from {:g} to {:g}".format(name, values[name], *problem.envelope[name])
        for name in outside["states"]
    ]
    return f"run {outside['run']} starts outside the envelope: {', '.join(parts)}"


def _violation(
    problem: Problem, runs: Sequence[Judged], criteria: Criteria, i: int
) -> DomainViolation:
    broke = [outcome for outcome, _ in runs if outcome.violations[i] > 0]
    worst = max(broke, key=lambda outcome: outcome.violations[i], default=None)
    return {
        "condition": expressions_of(problem).domain_texts[i],
        "violation": float(worst.violations[i]) if worst else 0.0,
        "run": worst.index if worst else None,
        "time_to_go": float(worst.violation_times[i]) if worst else None,
        "tolerance": criteria.domain_tolerances[i],
        "failed_runs": sum(i in verdict.left_domain for _, verdict in runs),
    }


def _least(problem: Problem, runs: Sequence[Judged], criteria: Criteria, i: int) -> LeastMargin:
    seen = [outcome for outcome, _ in runs if outcome.margins[i] < math.inf]
    worst = min(seen, key=lambda outcome: outcome.margins[i], default=None)
    return {
        "constraint": expressions_of(problem).margin_texts[i],
        "least_margin": float(worst.margins[i]) if worst else math.inf,
        "run": worst.index if worst else None,
        "time": float(worst.margin_times[i]) if worst else None,
        "tolerance": criteria.margin_tolerances[i],
        "failed_runs": sum(i in verdict.broken for _, verdict in runs),
    }


def _failure(problem: Problem, outcome: Outcome, verdict: Verdict) -> Failure:
    start, n = outcome.start.tolist(), len(problem.own_states)
    return {
        "run": outcome.index,
        "start": start[:n],
        "settings": dict(zip(problem.settings, start[n:], strict=True)),
        "terminal_error": outcome.error,
        "effort_excess": verdict.effort_excess,
        "cost_excess": verdict.excess,
        "solved": outcome.solved,
        "reasons": list(verdict.reasons),
    }
