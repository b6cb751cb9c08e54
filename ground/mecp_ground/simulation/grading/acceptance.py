"""The criteria that each run must meet, and the statistics that are reported beside them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mecp_ground.problems import fields
from mecp_ground.problems.problem import Problem
from mecp_ground.simulation.grading.moves import moves_of, uncontrolled_miss
from mecp_ground.simulation.results import AcceptanceLimits, Percentiles

DEFAULT_EFFORT_EXCESS = 1e-2
DEFAULT_SHARE = 1e-4  # of an expression's move, by which it may miss


@dataclass(frozen=True)
class Criteria:
    """The worst that passes. A tolerance is in its own expression's unit."""

    terminal_error: float  # the norm of the terminal expressions
    effort_excess: float
    terminal_tolerances: tuple[float, ...]
    domain_tolerances: tuple[float, ...]

    def limits(self) -> AcceptanceLimits:
        """The two that a user can set."""
        return {"terminal_error": self.terminal_error, "effort_excess": self.effort_excess}


def criteria_of(
    problem: Problem, terminal_error: float | None = None, effort_excess: float | None = None
) -> Criteria:
    """Those given, else those of [acceptance], else the defaults.

    A terminal error that is set limits the norm. By default each terminal expression has a
    tolerance of its own, from its move, and the norm must also shrink by the same share.
    """
    error = _given(terminal_error, "max_terminal_error") or problem.acceptance.terminal_error
    excess = _given(effort_excess, "max_effort_excess") or problem.acceptance.effort_excess
    # Holding a control for a period misses by about the square of its share of the run.
    share = max(DEFAULT_SHARE, (problem.period / problem.final_time) ** 2)
    if error is None:
        (most,) = _rounded(np.array([share * uncontrolled_miss(problem)]))
        tolerances = _rounded(np.minimum(share * moves_of(problem).terminal, most))
        norm = min(math.hypot(*tolerances), most)
    else:
        tolerances, norm = (error,) * len(problem.terminal), error
    domain: tuple[float, ...] = ()
    if problem.domain:
        # A margin that the terminal expressions fix may be short by what a passing miss makes it.
        moves = moves_of(problem)
        carried = np.linalg.norm(
            moves.margin_slopes * tolerances, 1 if error is None else 2, axis=1
        )
        short, own = carried - moves.final_margins, np.fmin(share * moves.margins, carried)
        domain = _rounded(np.fmax(short, own), digits=6)
    return Criteria(norm, excess or DEFAULT_EFFORT_EXCESS, tolerances, domain)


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
