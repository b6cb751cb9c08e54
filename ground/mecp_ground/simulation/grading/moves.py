"""The size of a problem's moves, from which the default tolerances are taken.

Sizes come from optimal trajectories out of the envelope. Coasting can only lower a tolerance: an
unstable plant coasts far beyond any move.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from mecp_ground.model.prediction import rk4
from mecp_ground.problems.problem import Problem
from mecp_ground.simulation.expressions import Expressions, expressions_of
from mecp_ground.solvers.optima import solve_many

_STARTS = 16  # enough for a size that is rounded to two digits and then scaled by 1e-4
_QUANTILE = 0.9  # the limits are for the worst run, but one freak start must not set them
_STILL = 1e-7  # of how far an expression could move: less than this is the solver's own noise
_NUDGE = 1e-6  # of a state's size, for a central difference
_PARALLEL = 1e-4  # the share of a gradient that a combination of others may leave unexplained
_COASTED_STARTS, _COASTED_STEPS = 256, 32  # enough for a median that is kept to two digits
_AGES = np.geomspace(1e-9, 1, 64)  # shares of the horizon, which meet fast and slow modes alike


@dataclass(frozen=True)
class Moves:
    """How far expressions range on the way to the target, each in its own unit."""

    terminal: np.ndarray
    margins: np.ndarray
    # A row for each margin: its slopes by the terminal expressions, or NaN if they do not fix it.
    margin_slopes: np.ndarray
    final_margins: np.ndarray  # the least on arrival
    effort: float  # the median optimal one; NaN if no start was solved


@functools.lru_cache(maxsize=64)
def moves_of(problem: Problem) -> Moves:
    """From a fixed Latin hypercube of starts. One that is not solved counts with its own miss."""
    expressions, (low, high) = expressions_of(problem), np.array(list(problem.envelope.values())).T
    levels = np.tile(np.linspace(0, 1, _STARTS)[:, None], len(low))
    starts = low + (high - low) * np.random.default_rng(0).permuted(levels, axis=0)
    optima = solve_many(problem, starts, np.full(_STARTS, problem.final_time))
    flown = [optimum.trajectory() if optimum else None for optimum in optima]
    paths = [t.states if t else start[None] for start, t in zip(starts, flown, strict=True)]
    last_controls = [t.controls[-1] if t else np.zeros(len(problem.controls)) for t in flown]
    nudges = _NUDGE * np.abs(np.vstack(paths)).max(axis=0)
    nudges = np.where(nudges > _STILL * nudges.max(), nudges, nudges.max() or _NUDGE)
    ends = np.array([path[-1] for path in paths])
    terminal = _size([np.abs(expressions.terminal(path)).max(axis=0) for path in paths])
    arrivals = np.hstack([ends, last_controls])[:: _STARTS // 4]
    gains = _size([_gains(problem, expressions, arrival, nudges) for arrival in arrivals])
    efforts = [optimum.effort for optimum in optima if optimum]
    return Moves(
        terminal=_with_still_ones(terminal, gains),
        margins=_size([np.ptp(expressions.margins(path), axis=0) for path in paths]),
        margin_slopes=_margin_slopes(expressions, ends, nudges),
        final_margins=expressions.margins(ends).min(axis=0).clip(0),
        effort=float(np.median(efforts)) if efforts else np.nan,
    )


@functools.lru_cache(maxsize=64)
def uncontrolled_miss(problem: Problem) -> float:
    """The median norm of the terminal expressions at the start or after coasting, the larger.

    Infinite if both are zero, as it then says nothing of the move.
    """
    expressions, (low, high) = expressions_of(problem), np.array(list(problem.envelope.values())).T
    starts = np.random.default_rng(0).uniform(low, high, (_COASTED_STARTS, len(low)))
    idle, times = (
        np.zeros((len(starts), len(problem.controls))),
        np.full(len(starts), problem.final_time),
    )
    coasted = rk4(lambda states: expressions.rates(states, idle), starts, times, _COASTED_STEPS)
    with np.errstate(all="ignore"):
        misses = [
            np.median(np.linalg.norm(expressions.terminal(x), axis=1)) for x in (starts, coasted)
        ]
    return float(np.fmax.reduce(misses, initial=0.0)) or np.inf


def _size(rows: list[np.ndarray]) -> np.ndarray:
    finite = np.nan_to_num(rows, nan=0.0, posinf=0.0)
    return np.quantile(finite, _QUANTILE, axis=0, method="higher")


def _with_still_ones(sizes: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """An expression that barely moves gets the move that the others' effort could give it.

    If that is none, only another's size is left to go by, or else one of its own unit.
    """
    push = (sizes[gains > 0] / gains[gains > 0]).max(initial=0.0)
    sizes = np.where(sizes > _STILL * push * gains, sizes, push * gains)
    return np.where(sizes > _STILL * sizes.max() * (gains == 0), sizes, sizes.max() or 1.0)


def _gains(
    problem: Problem, expressions: Expressions, arrival: np.ndarray, nudges: np.ndarray
) -> np.ndarray:
    """How far a unit of effort can move each terminal expression, by the linearised dynamics.

    `arrival` is a final state with its control: a tilt moves a multirotor only under thrust. An
    unstable mode is followed for one time constant, so that its growth is not counted.
    """
    n, m = len(problem.states), len(problem.controls)
    # The dynamics are at most quadratic in the controls, so any nudge of these is exact.
    slopes = _slopes(
        lambda rows: expressions.rates(rows[:, :n], rows[:, n:]),
        arrival,
        np.append(nudges, np.ones(m)),
    )
    a, b, c = slopes[:, :n], slopes[:, n:], _slopes(expressions.terminal, arrival[:n], nudges)
    ages = _AGES / max(1 / problem.final_time, np.linalg.eigvals(a).real.max())
    responses = c @ expm(ages[:, None, None] * a) @ b
    return np.sqrt(np.trapezoid(np.square(responses).sum(axis=2), ages, axis=0))


def _margin_slopes(expressions: Expressions, ends: np.ndarray, nudges: np.ndarray) -> np.ndarray:
    """The least over `ends`, so that no arrival is allowed more than its own tolerance."""
    found = []
    for end in ends:
        terminal = _slopes(expressions.terminal, end, nudges) * nudges
        margins = _slopes(expressions.margins, end, nudges) * nudges
        slopes = margins @ np.linalg.pinv(terminal)
        rest = np.linalg.norm(margins - slopes @ terminal, axis=1)
        fixed = rest <= _PARALLEL * np.linalg.norm(margins, axis=1)
        found.append(np.where(fixed[:, None], np.abs(slopes), np.nan))
    return np.min(found, axis=0)


def _slopes(
    function: Callable[[np.ndarray], np.ndarray], point: np.ndarray, nudges: np.ndarray
) -> np.ndarray:
    steps = np.diag(nudges)
    with np.errstate(all="ignore"):
        slopes = (function(point + steps) - function(point - steps)).T / (2 * nudges)
    return np.nan_to_num(slopes, nan=0.0, posinf=0.0, neginf=0.0)
