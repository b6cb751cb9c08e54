"""What one run came to, in the few numbers that the verdict needs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from mecp_ground.problems.problem import Problem
from mecp_ground.simulation.closed_loop import NO_STATUS, Flown
from mecp_ground.simulation.expressions import expressions_of
from mecp_ground.solvers.references import Optimum

OPTIMAL_SAMPLES = 101  # of the optimal control, for its peak and for the report's plot


class Basis(StrEnum):
    """Whose optimum a run's cost is compared with."""

    OWN = "own"  # that of its own disturbances, gains and parameters
    NOMINAL = "nominal"  # that of the problem as written
    CHARGED = "charged"  # likewise, and the cost leaves out the disturbances; in old records only


class Totals(NamedTuple):
    """A figure for the problem's cost, and one for the effort. Without a [cost] they are equal."""

    cost: float
    effort: float
    peak: float = math.nan  # the largest norm of a command
    replaced: float = math.nan  # the cost of a first optimum, which the run showed to be none
    basis: Basis = Basis.OWN


@dataclass(frozen=True)
class Outcome:
    """One run. Margins are of each constraint, then of each end of a limit."""

    index: int
    start: np.ndarray
    final_time: float  # on the problem's clock
    diverged: bool
    misses: np.ndarray  # of the terminal expressions at the final time
    sizes: np.ndarray  # their mean squares over the run
    spent: Totals
    optimal: Totals  # NaN if no optimum was found
    statuses: Mapping[int, int]  # the number of steps with each
    lowest: np.ndarray  # of each monitor
    highest: np.ndarray
    violations: np.ndarray  # the furthest outside each condition of the domain; zero if never
    violation_times: np.ndarray  # the time to go there
    margins: np.ndarray  # the least at any moment
    margin_times: np.ndarray  # since the start
    start_margins: np.ndarray  # infinite for those in which a command takes part
    commanded_effort: float  # before the actuators
    draws: Mapping[str, Sequence[float]]  # as a trial's
    stopped: bool = False  # whether `stop_when` ended it, at `final_time`

    @property
    def error(self) -> float:
        """The norm of the misses: infinite if the plant diverged."""
        norm = math.hypot(*self.misses)
        return math.inf if self.diverged or math.isnan(norm) else norm

    @property
    def solved(self) -> bool:
        return not math.isnan(self.optimal.cost)


def totals_of(optimum: Optimum | None, basis: Basis = Basis.OWN) -> Totals:
    """What a run is compared with."""
    if optimum is None:
        return Totals(math.nan, math.nan, basis=basis)
    peak = peak_of(optimum.trajectory(OPTIMAL_SAMPLES).controls)
    return Totals(float(optimum.cost), float(optimum.effort), peak, basis=basis)


def peak_of(controls: np.ndarray) -> float:
    """The largest norm of a row that has one; NaN if none has."""
    return float(np.fmax.reduce(np.hypot.reduce(np.abs(controls), axis=1), initial=np.nan))


def outcome_of(
    problem: Problem,
    index: int,
    parameters: np.ndarray,
    flown: Flown,
    optimal: Totals,
    draws: Mapping[str, Sequence[float]] | None = None,
) -> Outcome:
    """Of a run that was flown with these parameters."""
    expressions, times, statuses = expressions_of(problem), flown.times, flown.statuses
    states = expressions.along(times, flown.states)
    terminal, monitors = expressions.terminal_and_monitors(states, parameters)
    misses, finite = expressions.misses(terminal), np.isfinite(states).all(axis=1)
    outside = -expressions.domain(states, parameters)
    # A margin with no value is broken, unless the state has none either: that is a divergence.
    outside[np.isnan(outside)] = np.inf
    outside[~finite] = 0.0
    violations, violation_times = outside.max(axis=0, initial=0.0), times[outside.argmax(axis=0)]
    count = len(problem.constraints)
    if len(between := -flown.margins[count:]) and finite[-1]:  # which old records did not watch
        when = times[0] - flown.margin_times[count:]
        violation_times = np.where(between > violations, when, violation_times)
        violations = np.maximum(violations, between)
    kinds, counts = np.unique(statuses[statuses != NO_STATUS], return_counts=True)
    with np.errstate(over="ignore"):
        sizes = np.mean(misses**2, axis=0)
    (first,) = expressions.constraints(states[:1], flown.controls[:1], parameters)
    first = np.where(expressions.commanded, np.inf, np.where(np.isnan(first), -np.inf, first))
    limits = expressions.limit_margins(flown.controls)
    limits[np.isnan(limits)] = -np.inf
    limits[statuses == NO_STATUS] = np.inf
    cost, effort = (math.inf if math.isnan(x) else x for x in (flown.cost, flown.effort))
    answered = np.flatnonzero(statuses != NO_STATUS)  # each command is held until the next
    holds = -np.diff(np.append(times[answered], times[-1]))
    with np.errstate(over="ignore"):
        commanded = float(holds @ np.sum(flown.controls[answered] ** 2, axis=1))
    return Outcome(
        index=index,
        start=flown.states[0].copy(),
        final_time=float((times[0] if problem.free_time else problem.final_time) - times[-1]),
        diverged=not finite[-1],
        misses=misses[-1].copy(),
        sizes=sizes,
        spent=Totals(cost, effort, peak_of(flown.controls)),
        optimal=optimal,
        statuses=dict(zip(kinds.tolist(), counts.tolist(), strict=True)),
        lowest=monitors.min(axis=0),
        highest=monitors.max(axis=0),
        violations=violations,
        violation_times=violation_times,
        margins=np.append(np.minimum(flown.margins[:count], first), limits.min(axis=0)),
        margin_times=np.append(flown.margin_times[:count], times[0] - times[limits.argmin(axis=0)]),
        start_margins=np.append(first, np.full(limits.shape[1], np.inf)),
        commanded_effort=commanded,
        draws=draws or {},
        stopped=flown.stopped,
    )
