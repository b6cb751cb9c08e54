"""The verdict on one run. Every way of flying is judged here."""

import math
from dataclasses import dataclass

import numpy as np

from mecp_ground.problems.problem import Problem
from mecp_ground.simulation.expressions import expressions_of
from mecp_ground.simulation.grading.acceptance import DEFAULT_SHARE, Criteria
from mecp_ground.simulation.grading.moves import moves_of
from mecp_ground.simulation.grading.outcome import Outcome, Totals
from mecp_ground.solvers.bulk.survey import MESH_ERROR

# Of the envelope's median optimal effort. Less moves the plant by under the default tolerance.
_COASTING = DEFAULT_SHARE**2
# Periods by which a run may end outside a free final time's range: one, and round-off.
_LEEWAY = 1 + 1e-9
# An excess that no mesh explains: four times the error to which the optima are solved.
WELL_BELOW = -4 * MESH_ERROR


@dataclass(frozen=True)
class Verdict:
    """How a run failed, if it did. Expressions and conditions are given by their places."""

    excess: float  # of the problem's cost; NaN if it could not be taken
    effort_excess: float  # likewise; it has no limit of its own
    diverged: bool
    missed_terminal: tuple[int, ...]
    over_norm: bool
    over_effort: bool  # whether `excess` is over its limit
    left_domain: tuple[int, ...]
    broken: tuple[int, ...]  # constraints, then ends of limits
    broken_at_start: bool
    reasons: tuple[str, ...]  # the above in words, a final time out of range, an unchecked cost

    @property
    def passed(self) -> bool:
        return not self.reasons


def excess_of(spent: float, optimal: float, typical: float, least: float = 0.0) -> float:
    """What was spent beyond the optimum, as a share of its size. NaN if that cannot be known.

    Where the optimum is zero it is a share of `typical`, the envelope's, and never of less than
    `least`.
    """
    if abs(optimal) < least:
        return (spent - optimal) / least
    if abs(optimal) > _COASTING * np.nan_to_num(typical):
        return spent / abs(optimal) - math.copysign(1, optimal)
    if typical > 0:
        return (spent - optimal) / typical
    return 0.0 if spent == optimal else math.nan


def cost_excess(problem: Problem, spent: float, optimal: float) -> float:
    """Of the problem's cost, which is by default the effort."""
    moves = moves_of(problem)
    sizes = (moves.cost, moves.least_cost) if problem.has_cost else (moves.effort,)
    return excess_of(spent, optimal, *sizes)


def excesses_of(problem: Problem, outcome: Outcome) -> Totals:
    """The excess of a run's cost, and of its effort."""
    spent, optimal = outcome.spent, outcome.optimal
    effort = excess_of(spent.effort, optimal.effort, moves_of(problem).effort)
    cost = cost_excess(problem, spent.cost, optimal.cost) if problem.has_cost else effort
    return Totals(cost, effort)


def judge(problem: Problem, outcome: Outcome, criteria: Criteria) -> Verdict:
    """Hold a run to every criterion. One that cannot be checked is not met."""
    expressions, misses = expressions_of(problem), np.abs(outcome.misses)
    excess, effort_excess, *_ = excesses_of(problem, outcome)
    missed = _places(~(misses <= criteria.terminal_tolerances))
    left = _places(~(outcome.violations <= criteria.domain_tolerances))
    broken = _places(~(-outcome.margins <= criteria.margin_tolerances))
    at_start = _places(-outcome.start_margins > criteria.margin_tolerances)
    diverged, over_norm = outcome.error == math.inf, outcome.error > criteria.terminal_error
    over_effort = excess > criteria.effort_excess
    name = "cost excess" if problem.has_cost else "effort excess"
    reasons = [_breach(problem, outcome, i, criteria.margin_tolerances[i]) for i in broken]
    reasons += [
        f"left the domain: {expressions.domain_texts[i]} is broken by "
        f"{outcome.violations[i]:.3g} with {outcome.violation_times[i]:.4g} to go, over "
        f"{criteria.domain_tolerances[i]:.3g}"
        for i in left
    ]
    if diverged:
        reasons.append("the plant diverged")
    else:
        reasons += _mistimed(problem, outcome.final_time)
        reasons += [
            f"terminal error {misses[i]:.3g} in {expressions.terminal_texts[i]} is over "
            f"{criteria.terminal_tolerances[i]:.3g}"
            for i in missed
        ]
        if over_norm and not missed:
            limit = criteria.terminal_error
            reasons.append(f"terminal error {outcome.error:.3g} is over {limit:.3g}")
        if over_effort:
            reasons.append(f"{name} {excess:.3g} is over {criteria.effort_excess:.3g}")
    if math.isnan(excess) and not at_start:
        reasons.append(f"the limit on {name} could not be checked: {_why_not(problem, outcome)}")
    if outcome.stopped and reasons:
        reasons.insert(0, _stop(problem, outcome.final_time))
    found = diverged, missed, over_norm, over_effort, left, broken, bool(at_start)
    return Verdict(excess, effort_excess, *found, tuple(reasons))


def _places(flags: np.ndarray) -> tuple[int, ...]:
    return tuple(np.flatnonzero(flags).tolist())


def _breach(problem: Problem, outcome: Outcome, i: int, tolerance: float) -> str:
    text = expressions_of(problem).margin_texts[i]
    if -outcome.start_margins[i] > tolerance:
        return f"its start already breaks {text}, by {-outcome.start_margins[i]:.3g}"
    when = f"at {outcome.margin_times[i]:.4g} from the start"
    if outcome.margins[i] == -math.inf:
        return f"{text} has no value {when}"
    return f"{text} is broken by {-outcome.margins[i]:.3g} {when}; {tolerance:.3g} is allowed"


def _stop(problem: Problem, ended: float) -> str:
    early = "" if problem.free_time else f", {problem.final_time - ended:.3g} before the final time"
    return f"stop_when ended it at {ended:.4g}{early}"


def _mistimed(problem: Problem, ended: float) -> list[str]:
    earliest, latest = problem.free_time or (ended, ended)
    if ended > latest + _LEEWAY * problem.period:
        return [f"the controller had not ended the run by the latest final time, {latest:g}"]
    if ended < earliest - _LEEWAY * problem.period:
        return [f"the run ended at {ended:.4g}, before the earliest final time, {earliest:g}"]
    return []


def _why_not(problem: Problem, outcome: Outcome) -> str:
    if not outcome.solved:
        within = " within the limits and constraints" if len(outcome.margins) else ""
        return f"no optimal trajectory{within} was found from its start"
    if problem.has_cost:
        return "the optimal cost is zero, and the envelope has no cost to compare with"
    return "the optimum is to coast, and the envelope has no effort to compare with"
