"""The cheapest locally optimal extremal through each of many starts, with no guess from the user.

A gentle plant is solved by single shooting, which is the fastest way by far. A linear one needs
only relaxation from a straight line. Any other is seeded by collocation, as is a start that the
first method leaves unsolved.
"""

import numpy as np

from mecp_ground.equations import corners
from mecp_ground.equations.system import System, compile_system
from mecp_ground.integrator.sweep import Ending
from mecp_ground.problems.problem import Problem
from mecp_ground.solvers import regularity
from mecp_ground.solvers.extremal import Extremal, cheapest_optimal, extremals_of
from mecp_ground.solvers.relaxation import (
    TOLERANCE,
    Paths,
    Relaxed,
    mesh,
    relax,
    shootable,
    stack,
    straight_paths,
)
from mecp_ground.solvers.shooting import shoot_many

_GROUP = 2048  # starts solved together, which bounds the memory
_SAMPLED_ELEMENTS = 16  # on which an extremal from shooting becomes a guess for relaxation


def suits_shooting(system: System, states: np.ndarray, times: np.ndarray) -> bool:
    """Whether the plant is gentle and smooth, and shooting aims at all its terminal expressions."""
    return not system.redundant and shootable(system, states, times)


def solve_linear(
    system: System, states: np.ndarray, times: np.ndarray, tolerance: float
) -> list[Extremal | None]:
    """The one extremal through each state, whatever its ending."""
    found = relax(system, states, straight_paths(system, states, times), tolerance)
    rows = np.flatnonzero(found.converged & regularity.meets_all(system, found.paths))
    solved = dict(zip(rows.tolist(), extremals_of(system, found[rows]), strict=True))
    return [solved.get(row) for row in range(len(states))]


def solve_many(
    problem: Problem, states: np.ndarray, times: np.ndarray, seed: int = 0
) -> list[Extremal | None]:
    """The cheapest locally optimal extremal found through each state, or None."""
    system, best = compile_system(problem), []
    states, times = np.asarray(states, float), np.asarray(times, float)
    for first in range(0, len(states), _GROUP):
        group = slice(first, first + _GROUP)
        best += _solve_group(system, states[group], times[group], seed)
    return best


def _solve_group(
    system: System, states: np.ndarray, times: np.ndarray, seed: int
) -> list[Extremal | None]:
    gentle = suits_shooting(system, states, times)
    best: list[Extremal | None]
    best = shoot_many(system, states, times, seed) if gentle else [None] * len(states)
    if rows := [row for row, found in enumerate(best) if not found or found.residual > TOLERANCE]:
        for row, found in zip(rows, _relaxed(system, states[rows], times[rows], seed), strict=True):
            best[row] = cheapest_optimal([found] if found else []) or best[row]
    if not gentle and not any(best):
        regularity.check_starts(system, states, times)
    return best


def _relaxed(
    system: System, states: np.ndarray, times: np.ndarray, seed: int
) -> list[Extremal | None]:
    if system.linear:
        return solve_linear(system, states, times, TOLERANCE)
    from mecp_ground.solvers import rounding  # casadi loads only when it is needed
    from mecp_ground.solvers.branches import solve_branches

    rng = np.random.default_rng(seed)
    if not corners.breaks(system.problem):
        return solve_branches(system, states, times, rng)
    wide = solve_branches(rounding.rounded_system(system, states, times), states, times, rng)
    sharp = iter(rounding.sharpen(system, [found for found in wide if found]))
    return [found and next(sharp) for found in wide]


def solve_paths(problem: Problem, states: np.ndarray, times: np.ndarray, seed: int = 0) -> Relaxed:
    """`solve_many`, as whole paths. A row that is not `optimal` is an unsolved start."""
    system, count = compile_system(problem), len(states)
    states, times = np.asarray(states, float), np.asarray(times, float)
    solved = {row: e for row, e in enumerate(solve_many(problem, states, times, seed)) if e}
    found = Relaxed(
        straight_paths(system, states, times),
        np.zeros(count, bool),
        np.full(count, np.nan),
        np.full(count, Ending.NOT_FINITE.value),
        np.full(count, np.nan),
        np.ones_like(states),
    )
    if not solved:
        return found
    rows, extremals = np.array(list(solved)), list(solved.values())
    paths = stack([extremal.path or _sampled(extremal) for extremal in extremals])
    columns = zip(
        *((True, e.effort, e.ending.value, e.residual, e.unit) for e in extremals), strict=True
    )
    found = found.replacing(rows, Relaxed(paths, *map(np.array, columns)))
    if len(shot := rows[[extremal.path is None for extremal in extremals]]):
        found = found.replacing(shot, relax(system, states[shot], found.paths[shot]))
    return found


def _sampled(extremal: Extremal) -> Paths:
    passed = mesh.nodes_of(np.linspace(0, 1, _SAMPLED_ELEMENTS + 1)[None])
    return Paths(extremal.time_to_go * (1 - passed), extremal.at(passed[0])[None])
