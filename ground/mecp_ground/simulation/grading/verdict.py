"""What one run came to, and the verdict on it. Every way of flying is judged here."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mecp_ground.problems.problem import Problem
from mecp_ground.simulation.closed_loop import NO_STATUS
from mecp_ground.simulation.expressions import expressions_of
from mecp_ground.simulation.grading.acceptance import DEFAULT_SHARE, Criteria
from mecp_ground.simulation.grading.moves import moves_of

# Of the envelope's median optimal effort. Less moves the plant by under the default tolerance.
_COASTING = DEFAULT_SHARE**2


@dataclass(frozen=True)
class Outcome:
    """One run, in a few numbers."""

    index: int
    start: np.ndarray
    misses: np.ndarray  # the terminal expressions at the final time
    sizes: np.ndarray  # their mean squares over the run
    effort: float
    optimal_effort: float  # at the nominal parameters; NaN if no extremal was found
    statuses: Mapping[int, int]  # the number of steps with each
    lowest: np.ndarray  # of each monitor
    highest: np.ndarray
    violations: np.ndarray  # the furthest outside each condition of the domain; zero if never
    violation_times: np.ndarray  # the time to go there

    @property
    def error(self) -> float:
        """The norm of the misses: infinite if the plant diverged."""
        norm = math.hypot(*self.misses)
        return math.inf if math.isnan(norm) else norm

    @property
    def solved(self) -> bool:
        return not math.isnan(self.optimal_effort)


@dataclass(frozen=True)
class Verdict:
    """How a run failed, if it did. Expressions and conditions are given by their places."""

    excess: float  # NaN if it could not be taken
    diverged: bool
    missed_terminal: tuple[int, ...]
    over_norm: bool
    over_effort: bool
    left_domain: tuple[int, ...]
    reasons: tuple[str, ...]  # all of the above in words, and an effort that went unchecked

    @property
    def passed(self) -> bool:
        return not self.reasons


def outcome_of(
    problem: Problem,
    index: int,
    parameters: np.ndarray,
    times: np.ndarray,
    states: np.ndarray,
    statuses: np.ndarray,
    effort: float,
    optimal_effort: float,
) -> Outcome:
    """From a run's time to go and state at each step and at the end."""
    expressions = expressions_of(problem)
    terminal, monitors = expressions.terminal_and_monitors(states, parameters)
    outside = -expressions.margins(states, parameters)
    # A margin with no value is broken, unless the state has none either: that is a divergence.
    outside[np.isnan(outside)] = np.inf
    outside[~np.isfinite(states).all(axis=1)] = 0.0
    kinds, counts = np.unique(statuses[statuses != NO_STATUS], return_counts=True)
    with np.errstate(over="ignore"):
        sizes = np.mean(terminal**2, axis=0)
    return Outcome(
        index=index,
        start=states[0].copy(),
        misses=terminal[-1].copy(),
        sizes=sizes,
        effort=math.inf if math.isnan(effort) else float(effort),
        optimal_effort=float(optimal_effort),
        statuses=dict(zip(kinds.tolist(), counts.tolist(), strict=True)),
        lowest=monitors.min(axis=0),
        highest=monitors.max(axis=0),
        violations=outside.max(axis=0, initial=0.0),
        violation_times=times[outside.argmax(axis=0)],
    )


def excess_of(outcome: Outcome, typical_effort: float) -> float:
    """The effort beyond the optimum, as a share of it. NaN if that cannot be known.

    Where the optimum is to coast it is a share of `typical_effort`, the envelope's.
    """
    effort, optimal = outcome.effort, outcome.optimal_effort
    if optimal > _COASTING * np.nan_to_num(typical_effort):
        return effort / optimal - 1
    if typical_effort > 0:
        return (effort - optimal) / typical_effort
    return 0.0 if effort == optimal else math.nan


def judge(problem: Problem, outcome: Outcome, criteria: Criteria) -> Verdict:
    """Hold a run to every criterion. One that cannot be checked is not met."""
    expressions, misses = expressions_of(problem), np.abs(outcome.misses)
    excess = excess_of(outcome, moves_of(problem).effort)
    missed = tuple(np.flatnonzero(~(misses <= criteria.terminal_tolerances)).tolist())
    left = tuple(np.flatnonzero(outcome.violations > criteria.domain_tolerances).tolist())
    diverged, over_norm = outcome.error == math.inf, outcome.error > criteria.terminal_error
    over_effort = excess > criteria.effort_excess
    reasons = [
        f"left the domain: {expressions.domain_texts[i]} is broken by "
        f"{outcome.violations[i]:.3g} with {outcome.violation_times[i]:.4g} to go, over "
        f"{criteria.domain_tolerances[i]:.3g}"
        for i in left
    ]
    if diverged:
        reasons.append("the plant diverged")
    else:
        reasons += [
            f"terminal error {misses[i]:.3g} in {expressions.terminal_texts[i]} is over "
            f"{criteria.terminal_tolerances[i]:.3g}"
            for i in missed
        ]
        if over_norm and not missed:
            limit = criteria.terminal_error
            reasons.append(f"terminal error {outcome.error:.3g} is over {limit:.3g}")
        if over_effort:
            reasons.append(f"effort excess {excess:.3g} is over {criteria.effort_excess:.3g}")
    if math.isnan(excess):
        cause = (
            "the optimum is to coast, and the envelope has no effort to compare with"
            if outcome.solved
            else "no optimal trajectory was found from its start"
        )
        reasons.append(f"the limit on effort excess could not be checked: {cause}")
    return Verdict(excess, diverged, missed, over_norm, over_effort, left, tuple(reasons))
