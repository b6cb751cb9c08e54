"""Where the dynamics or the cost do something too briefly for a trajectory's pieces to show it.

A mesh, and any integrator too, can step over a narrow pulse and never know. Only a part of an
expression that is no low polynomial can make one, so each such part is sampled until its interval
bounds leave no room for more between the samples.
"""

import functools

import numpy as np
import sympy

from mecp_ground.problems.problem import Problem
from mecp_ground.solvers.checks.curve import Along, Curve, variables_of
from mecp_ground.solvers.relaxation.mesh import DEGREE, LOBATTO

_RESOLUTION = 0.01  # of a part's range over the trajectory: a lower pulse in it goes unseen
_LEVEL = 1e-3  # of a part's value: the least that counts as its range
_HALVINGS = 40
_MOST_INTERVALS = 1 << 15  # at one halving; by then the samples are that dense
_CUTS_TO_A_PEAK, _MOST_CUTS = 4, 64  # the second is of one part in one piece
_INTERPOLATE = np.linalg.inv(np.vander(LOBATTO))


@functools.lru_cache(maxsize=64)
def _parts(problem: Problem) -> tuple[sympy.Expr, ...]:
    nodes = sympy.Tuple(*problem.dynamics, problem.running_cost).atoms(sympy.Function, sympy.Pow)
    varying = [node for node in nodes if node.has(*variables_of(problem))]
    found = [n for n in varying if not (n.is_Pow and n.exp.is_Integer and 0 < n.exp <= DEGREE)]
    return tuple(sorted(found, key=sympy.default_sort_key))


def can_be_narrow(problem: Problem) -> bool:
    """Whether the dynamics or the cost have any part that could hide between samples."""
    return bool(_parts(problem))


def _range(values: np.ndarray) -> float:
    finite = values[np.isfinite(values)]
    return float(max(np.ptp(finite), _LEVEL * np.abs(finite).max())) if len(finite) else 0.0


def _samples(along: Along, row: int, curve: Curve) -> np.ndarray:
    """Rows of pieces, parts of them and values, in the order of time."""
    pieces, parts = curve.grid(LOBATTO)
    found = np.array([pieces, parts, along.bounds(curve, row, pieces, parts)[0]])
    pieces, parts = curve.grid(np.array([0.5]))
    for radius in 0.5 ** np.arange(1, _HALVINGS):
        values, _, low, high = along.bounds(curve, row, pieces, parts, radius)
        found = np.hstack([found, [pieces, parts, values]])
        wide = ~(high - low <= _RESOLUTION * _range(found[2])) & np.isfinite(values)
        if not 0 < wide.sum() <= _MOST_INTERVALS:
            break
        pieces, parts = (
            pieces[wide].repeat(2),
            (parts[wide, None] + [-radius / 2, radius / 2]).ravel(),
        )
    return found[:, np.lexsort(found[1::-1])]


def cuts(problem: Problem, curve: Curve) -> dict[int, np.ndarray]:
    """For each piece that holds a narrow feature, the parts of it at which to stop to see that."""
    along = Along(_parts(problem), variables_of(problem), problem.parameters)
    found: dict[int, np.ndarray] = {}
    for row in range(len(along)):
        with np.errstate(all="ignore"):
            places, parts, values = _samples(along, row, curve)
            pieces, nodes = places.astype(int), along.bounds(curve, row, *curve.grid(LOBATTO))[0]
            smooth = (nodes.reshape(len(curve), -1) @ _INTERPOLATE.T)[pieces]
            unseen = values - (smooth * np.vander(parts, len(LOBATTO))).sum(axis=1)
        unseen = np.nan_to_num(unseen, posinf=0, neginf=0)
        for piece in np.unique(pieces[np.abs(unseen) > _RESOLUTION * _range(values)]).tolist():
            own = pieces == piece
            travel = np.abs(np.diff(unseen[own], prepend=unseen[own][0])).cumsum()
            stride = max(np.abs(unseen[own]).max() / _CUTS_TO_A_PEAK, travel[-1] / _MOST_CUTS)
            stops = parts[own][1:][np.diff(travel // stride) > 0]
            found[piece] = np.union1d(found.get(piece, stops), stops)
    return found
