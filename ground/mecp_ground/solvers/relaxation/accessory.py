"""The tests of local optimality, along a path that is already known.

There is no conjugate point exactly when the second variation is positive. That is the cost of a
linear-quadratic problem, Jacobi's accessory problem, which is minimised element by element from
the end: it is positive if each element's Hessian in its own controls is. Only a Riccati matrix is
carried along, so nothing grows with the number of time constants, and Radau's scheme damps the
stiff modes as the plant does.
"""

import numpy as np

from mecp_ground.equations import manifold
from mecp_ground.equations.system import System
from mecp_ground.integrator.sweep import Ending
from mecp_ground.solvers.relaxation import mesh
from mecp_ground.solvers.relaxation.paths import Paths
from mecp_ground.solvers.relaxation.scales import Scales

_POINTS = mesh.radau_points(4)  # an even count, so that no real growth rate is a pole
_INTEGRALS = mesh.integration_matrix(_POINTS)
# The terminal condition is held by a penalty, in natural units. A finite one can only report a
# conjugate point early, and this one leaves seven digits to the rest of the Riccati matrix.
_PENALTY = 1e9
# A conjugate point at the start itself, as on a family of equal extremals, is no fault.
_SLACK_AT_START = 1e-4
_RATE_PER_ELEMENT = 2.0  # radians or e-foldings, which the scheme follows to 1e-4
_MOST_ELEMENTS = 1000  # that are added for those, to bound the time taken


def endings(system: System, paths: Paths, scales: Scales) -> np.ndarray:
    """`Ending.COMPLETE` for each path that passes the Legendre, domain and conjugate tests."""
    margins = system.margins(paths.z.reshape(-1, 2 * system.n)).reshape(*paths.times.shape, -1)
    found = np.full(len(paths), Ending.COMPLETE.value)
    found[~(margins[..., system.m :] > 0).all(axis=(1, 2))] = Ending.DOMAIN
    found[~(margins[..., : system.m] > 0).all(axis=(1, 2))] = Ending.LEGENDRE
    rows = np.flatnonzero(found == Ending.COMPLETE)
    if len(rows) and not system.linear:  # a linear problem is convex
        with np.errstate(all="ignore"):
            found[rows[~_positive(system, paths[rows], scales[rows])]] = Ending.CONJUGATE
    return found


def _edges(paths: Paths, scales: Scales) -> np.ndarray:
    """The path's own mesh, made finer where a mode that the path does not excite needs it."""
    longest = _RATE_PER_ELEMENT / (1 + scales.lasting * paths.durations)
    longest = np.maximum(longest, 1 / _MOST_ELEMENTS)
    lengths = np.minimum(np.diff(paths.edges), longest[:, None])
    spacing = mesh.Spacing(paths.edges, lengths, longest)
    return spacing.edges(np.arange(len(paths)), spacing.elements.max())


def _final_cost(system: System, z: np.ndarray, unit: np.ndarray) -> np.ndarray:
    x, p = np.hsplit(z, 2)
    near = manifold.geometry(system, x, unit)
    bend = manifold.scaled_curvature(system, x, manifold.multipliers_of(near, p, unit), unit)
    return _PENALTY * (np.eye(system.n) - near.tangent) - near.tangent @ bend @ near.tangent


def _element(
    system: System, z: np.ndarray, lengths: np.ndarray, both: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """An element's final state and its cost's Hessian, in its first state and then its controls."""
    (count, points, size), n, m = z.shape, system.n, min(system.m, system.n)
    jacobians = system.jacobian(z.reshape(-1, size)).reshape(count, points, size, size)
    jacobians *= (lengths[:, None, None] * both[:, None, :] / both[:, :, None])[:, None]
    jacobians = np.nan_to_num(jacobians, posinf=0.0, neginf=0.0)
    # Controls are scaled so that each costs its square, which takes in Legendre's matrix.
    sizes, axes = np.linalg.eigh(jacobians[..., :n, n:])
    inputs = axes[..., -m:] * np.sqrt(np.abs(sizes[..., None, -m:]) / _INTEGRALS[-1, :, None, None])
    spread = _INTEGRALS[:, None, :, None]
    stages = (spread * jacobians[:, None, :, :n, :n].swapaxes(2, 3)).reshape(count, points * n, -1)
    driven = (spread * inputs[:, None].swapaxes(2, 3)).reshape(count, points * n, -1)
    given = np.broadcast_to(np.tile(np.eye(n), (points, 1)), (count, points * n, n))
    states = np.linalg.solve(np.eye(points * n) - stages, np.concatenate([given, driven], axis=2))
    weights = _INTEGRALS[-1, :, None, None] * jacobians[..., n:, :n]
    weighted = (weights @ states.reshape(count, points, n, -1)).reshape(states.shape)
    hessian = states.swapaxes(1, 2) @ weighted
    hessian[:, n:, n:] += np.eye(points * m)
    return states[:, -n:], hessian


def _positive(system: System, paths: Paths, scales: Scales) -> np.ndarray:
    n, edges = system.n, _edges(paths, scales)
    lengths = np.diff(edges)
    passed = (edges[:, :-1, None] + lengths[..., None] * _POINTS).reshape(len(paths), -1)
    z = paths.at(paths.durations[:, None] * (1 - passed))
    z = z.reshape(*lengths.shape, len(_POINTS), 2 * n)
    cost = np.nan_to_num(_final_cost(system, paths.z[:, -1], scales.unit))
    positive = np.ones(len(paths), bool)
    for element in reversed(range(lengths.shape[1])):
        span = lengths[:, element] * paths.durations
        final, hessian = _element(system, z[:, element], span, scales.both)
        hessian += final.swapaxes(1, 2) @ cost @ final
        positive &= np.isfinite(hessian).all(axis=(1, 2))
        hessian[~positive] = np.eye(hessian.shape[1])
        sizes, axes = np.linalg.eigh(hessian[:, n:, n:])
        positive &= sizes[:, 0] > (0.0 if element else -_SLACK_AT_START)
        cross = hessian[:, :n, n:] @ axes
        cost = hessian[:, :n, :n] - (cross / sizes[:, None]) @ cross.swapaxes(1, 2)
        cost = (cost + cost.swapaxes(1, 2)) / 2
    return positive
