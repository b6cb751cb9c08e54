"""The criteria that each run must meet, and the statistics that are reported beside them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import betaincinv

from mecp_ground.model.estimation.design import design_estimator
from mecp_ground.model.estimation.endgame import TOLERANCE_SIGMAS
from mecp_ground.problems import fields
from mecp_ground.problems.problem import Problem
from mecp_ground.simulation.expressions import expressions_of
from mecp_ground.simulation.grading.moves import moves_of, uncontrolled_miss
from mecp_ground.simulation.results import AcceptanceLimits, FailureRate, Percentiles

DEFAULT_EFFORT_EXCESS = 1e-2
DEFAULT_SHARE = 1e-4  # of an expression's move, by which it may miss
_CONFIDENCE = 0.95  # the customary level
_ROUND_OFF = 1e-12  # of the size of a constraint's terms: ten times the plant's error in a step


@dataclass(frozen=True)
class Criteria:
    """The worst that passes. A tolerance is in its own expression's unit."""

    terminal_error: float  # the norm of the terminal expressions
    effort_excess: float  # of the problem's cost, which is the effort unless `has_cost`
    terminal_tolerances: tuple[float, ...]
    domain_tolerances: tuple[float, ...]
    margin_tolerances: tuple[float, ...] = ()  # of each constraint, then each end of a limit
    has_cost: bool = False
    from_filter: bool = False  # whether the terminal tolerances are the filter's, for want of any
    widened: tuple[int, ...] = ()  # the constraints whose tolerance the terminal ones set

    def limits(self) -> AcceptanceLimits:
        """The two that a user can set."""
        limits = AcceptanceLimits(
            terminal_error=self.terminal_error, effort_excess=self.effort_excess
        )
        if self.has_cost:
            limits["cost_excess"] = self.effort_excess
        return limits


def criteria_of(
    problem: Problem, terminal_error: float | None = None, effort_excess: float | None = None
) -> Criteria:
    """Those given, else those of [acceptance], else the defaults.

    A terminal error that is set limits the norm. By default each terminal expression has a
    tolerance of its own, from its move, and the norm must also shrink by the same share. What
    a filter cannot know at the end is added to that, but never to a constraint's tolerance.
    """
    stated, given = problem.acceptance, _given(terminal_error, "max_terminal_error")
    error, each = given or stated.terminal_error, None if given else stated.tolerances
    excess = _given(effort_excess, "max_effort_excess") or stated.effort_excess
    duration = moves_of(problem).duration if problem.free_time else problem.final_time
    # Holding a control for a period misses by about the square of its share of the run.
    share = max(DEFAULT_SHARE, (problem.period / duration) ** 2)
    if each is not None:
        tolerances, norm = each, error or math.hypot(*each)
    elif error is not None:
        tolerances, norm = (error,) * len(problem.terminal), error
    else:
        (most,) = _rounded(np.array([share * uncontrolled_miss(problem)]))
        tolerances = _rounded(np.minimum(share * moves_of(problem).terminal, most))
        norm = min(math.hypot(*tolerances), most)
    unfiltered = tolerances
    estimator = design_estimator(problem) if each is None and error is None else None
    if estimator and problem.terminal:
        tolerances = _rounded(tolerances + TOLERANCE_SIGMAS * np.array(estimator.terminal_sigmas))
        norm = math.hypot(*tolerances)

    def carried(slopes: np.ndarray, misses: tuple[float, ...]) -> np.ndarray:
        """How short such misses can make each margin. NaN for one that they do not fix."""
        return np.linalg.norm(slopes * misses, 2 if error and each is None else 1, axis=1)

    domain: tuple[float, ...] = ()
    if problem.domain:
        margins = moves_of(problem).domain
        most_short = carried(margins.slopes, tolerances)
        own = np.fmin(share * margins.sizes, most_short)
        domain = _rounded(np.fmax(most_short - margins.final, own), digits=6)
    constraints: tuple[float, ...] = ()
    widened: tuple[int, ...] = ()
    if problem.constraints:
        margins = moves_of(problem).constraints
        at_target = carried(margins.slopes, unfiltered) - margins.final
        short = np.array(stated.constraint_tolerances or at_target)
        round_off = _rounded(_ROUND_OFF * margins.sizes, digits=1)
        constraints = _rounded(np.fmax(short, round_off), digits=6)
        if not stated.constraint_tolerances:
            widened = tuple(np.flatnonzero(at_target > round_off).tolist())
    limits = (0.0,) * len(expressions_of(problem).limits)  # a clamp has no round-off
    excess = excess or DEFAULT_EFFORT_EXCESS
    from_filter = tolerances is not unfiltered
    allowed = tolerances, domain, constraints + limits
    return Criteria(norm, excess, *allowed, problem.has_cost, from_filter, widened)


def attainable(problem: Problem) -> Criteria:
    """The problem's own, with no tolerance under what its filter can know. Never for a verdict."""
    criteria, estimator = criteria_of(problem), design_estimator(problem)
    if estimator is None:
        return criteria
    unknown = TOLERANCE_SIGMAS * np.array(estimator.terminal_sigmas)
    margins = np.array(criteria.margin_tolerances)
    if count := len(problem.constraints):
        near = moves_of(problem).constraints
        margins[:count] = np.fmax(margins[:count], np.abs(near.slopes) @ unknown - near.final)
    return replace(
        criteria,
        margin_tolerances=tuple(margins.tolist()),
        terminal_error=max(criteria.terminal_error, math.hypot(*unknown)),
        terminal_tolerances=tuple(np.maximum(criteria.terminal_tolerances, unknown).tolist()),
    )


def _given(value: float | None, name: str) -> float | None:
    return None if value is None else fields.number(value, name, positive=True)


def _rounded(values: np.ndarray, digits: int = 2) -> tuple[float, ...]:
    """So that a tolerance reads well, and does not follow the solver's round-off."""
    return tuple(float(f"{value:.{digits}g}") for value in values)


def summary(values: Iterable[float]) -> Percentiles:
    """The median, the 99th percentile and the maximum. NaN counts as infinitely bad."""
    found = np.nan_to_num(np.fromiter(values, float), nan=np.inf, posinf=np.inf)
    if not len(found):
        return {"p50": math.nan, "p99": math.nan, "max": math.nan}
    p50, p99, most = np.quantile(found, [0.5, 0.99, 1], method="inverted_cdf").tolist()
    return {"p50": p50, "p99": p99, "max": most}


def failure_rate(failed: int, runs: int) -> FailureRate:
    """With Clopper and Pearson's exact one-sided bound."""
    bound = float(betaincinv(failed + 1, runs - failed, _CONFIDENCE)) if failed < runs else 1.0
    observed = failed / runs if runs else math.nan
    return {"observed": observed, "upper_bound": bound, "confidence": _CONFIDENCE}
