"""Carrying known extremals to other starts, in steps small enough for Newton's method."""

import numpy as np

from mecp_ground.equations.system import System
from mecp_ground.solvers.relaxation.paths import Paths
from mecp_ground.solvers.relaxation.solve import TOLERANCE, Relaxed, relax

_ON_THE_WAY = 1e-3  # the tolerance of a path that is only the next one's guess
_LEAST_STRIDE = 0.02  # of the way: a branch that needs shorter steps is at a fold
_STEPS = 16


def follow(
    system: System,
    starts: np.ndarray,
    times: np.ndarray,
    known: Paths,
    tolerance: float = TOLERANCE,
) -> Relaxed:
    """The extremal from each start and time to go, on the branch of its row of `known`.

    It is `relax` for guesses that may be far away: where one leap fails, the start is moved there
    along a line.
    """
    origins, ratios = known.z[:, 0, : system.n], times / known.durations
    found = relax(system, starts, known.lasting(times), tolerance)
    done, stride = np.where(found.converged, 1.0, 0.0), np.full(len(starts), 0.3)
    for _ in range(_STEPS):
        if not len(rows := np.flatnonzero((done < 1) & (stride >= _LEAST_STRIDE))):
            break
        goal = np.minimum(done[rows] + stride[rows], 1)
        states = origins[rows] + goal[:, None] * (starts[rows] - origins[rows])
        guess = known[rows].lasting(times[rows] * ratios[rows] ** (goal - 1))
        step = relax(system, states, guess, _ON_THE_WAY, certify=False)
        moved = step.converged
        known, done[rows[moved]] = known.replacing(rows[moved], step.paths[moved]), goal[moved]
        stride[rows] *= np.where(moved, 1.5, 0.3)
    if len(rows := np.flatnonzero((done == 1) & ~found.converged)):
        found = found.replacing(rows, relax(system, starts[rows], known[rows], tolerance))
    return found
