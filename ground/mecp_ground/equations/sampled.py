"""Any of a problem's expressions, in the user's names, at the rows of a trajectory."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from mecp_ground.problems.problem import Problem
from mecp_ground.problems.scope import rate_of
from mecp_ground.problems.switches import in_signs
from mecp_ground.problems.tables import lookups

Columns = Mapping[str, Any]  # a number or an array for each name
ON_THE_EDGE = 1e-6  # of a table's range: a solver ends on a bound only to about this


def value_at(value: sympy.Expr, columns: Columns) -> Any:
    """NaN where it has none."""
    used = list(value.free_symbols)
    function = sympy.lambdify(used, in_signs(value), [{"Sign": np.sign}, "numpy"], dummify=True)
    with np.errstate(all="ignore"):
        return function(*(np.asarray(columns[symbol.name], float) for symbol in used))


def legs_of(problem: Problem) -> list[Problem]:
    """The problem of each phase, or else itself."""
    return [phase.problem for phase in problem.phases] or [problem]


def phase_of_rows(times: np.ndarray, ends: Sequence[float]) -> np.ndarray:
    """Counted from 0, given when each phase ends. The first row at an end is of that phase."""
    lasts = [np.abs(times - end).argmin() for end in ends[:-1]]
    return np.searchsorted(lasts, np.arange(len(times)))


def columns_of(problem: Problem, rows: np.ndarray, phase: np.ndarray | None = None) -> Columns:
    """Every name, along rows of the time since the start, the states and the controls.

    Integrals and controls' rates are not among the rows, and are estimated from them.
    """
    times, legs = rows[:, 0], legs_of(problem)
    phase = np.zeros(len(rows), int) if phase is None else phase
    found = dict(zip((*problem.states, *problem.controls), rows[:, 1:].T, strict=True))
    for name in problem.parameters:
        found[name] = np.array([leg.parameters[name] for leg in legs])[phase]
    if problem.clock is not None:
        found[problem.clock.name] = clock_at_start(problem, times[-1]) + times
    steps = np.diff(times)
    for name in problem.differentiated:
        moving = np.flatnonzero(steps > 0)
        following = moving[np.searchsorted(moving[:-1], np.arange(len(times)))]
        found[rate_of(name)] = np.diff(found[name])[following] / steps[following]
    for name, rate in problem.integrals.items():
        rates = np.broadcast_to(value_at(rate, found), times.shape)
        found[name] = np.append(0.0, np.cumsum(steps * (rates[1:] + rates[:-1]) / 2))
    return found


def clock_at_start(problem: Problem, duration: float) -> float:
    """With a fixed final time, a shorter trajectory is the end of a whole one."""
    from_zero = problem.free_time or problem.endless or problem.phases
    return 0.0 if from_zero else max(problem.final_time - duration, 0.0)


def range_warnings(
    problem: Problem, rows: np.ndarray, phase: np.ndarray | None = None
) -> list[str]:
    """One for each end of a table's input that the rows pass."""
    if not problem.tables:
        return []
    columns = columns_of(problem, rows, phase)
    farthest: dict[tuple[str, int, float], tuple[float, str]] = {}
    for values, places in _uses(problem, np.zeros(len(rows), int) if phase is None else phase):
        for use in lookups(values):
            for axis, (low, high) in enumerate(use.table.ranges):
                inputs = np.broadcast_to(value_at(use.args[axis], columns), len(rows))[places]
                for end, sign in ((low, -1), (high, 1)):
                    worst = np.nan_to_num(sign * (inputs - end), nan=-np.inf).argmax()
                    key, beyond = (use.table.name, axis, end), sign * (inputs[worst] - end)
                    if beyond > farthest.get(key, (ON_THE_EDGE * (high - low), ""))[0]:
                        farthest[key] = (
                            beyond,
                            f"{use.args[axis]!s:.60} reaches {inputs[worst]:.6g} at time "
                            f"{rows[places[worst], 0]:.6g}, outside the range of the table "
                            f"{use.table.name}, {low:.6g} to {high:.6g}. There the table goes on "
                            "in a straight line. Extend it, or add a constraint.",
                        )
    return [words for _, words in farthest.values()]


def _uses(problem: Problem, phase: np.ndarray) -> Iterable[tuple[list[sympy.Expr], np.ndarray]]:
    """Expressions, and the rows at which they count."""
    jumps = [each.jump for each in problem.phases] or [None]
    for index, (leg, jump) in enumerate(zip(legs_of(problem), jumps, strict=True)):
        if len(places := np.flatnonzero(phase == index)):
            path = [*leg.constraints, *leg.equalities, *leg.integrals.values()]
            yield [*leg.dynamics, leg.running_cost, *path], places
            yield [*leg.terminal, leg.final_cost, *(jump or ())], places[-1:]
