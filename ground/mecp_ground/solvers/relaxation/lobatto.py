"""Newton's step for the canonical equations on a mesh, by Lobatto IIIA collocation.

The scheme is symmetric in time, so it treats a Hamiltonian system's growing and decaying modes
alike. Each element's inner nodes are eliminated first, which leaves a banded system in the edges.
"""

import functools

import numpy as np
from scipy.linalg.lapack import dgbsv

from mecp_ground.equations import manifold
from mecp_ground.equations.system import System
from mecp_ground.solvers.relaxation.mesh import DEGREE, INTEGRALS, by_element
from mecp_ground.solvers.relaxation.paths import Paths

# With these, an element's equations are SLOPES (z - z0) = h (f + FIRST f0), node by node.
_SLOPES = np.linalg.inv(INTEGRALS[1:, 1:])
_FIRST = _SLOPES @ INTEGRALS[1:, 0]
_LARGEST = 1e30  # of an entry in natural units, beyond which an iterate has diverged


def newton_step(system: System, starts: np.ndarray, paths: Paths, both: np.ndarray) -> np.ndarray:
    """The change of `paths.z`, or NaN for a path that has none. `both` holds the units of z."""
    n, (count, _, size) = system.n, paths.z.shape
    inner, usable = _condense(system, paths, both)
    last, miss = _terminal_rows(system, paths.z[:, -1], both[:, :n])
    first = (starts - paths.z[:, 0, :n]) / both[:, :n]
    edges = _solve_banded(inner[:, :, -size:], last, first, miss)
    steps = (inner[..., :size] @ edges[:, :-1, :, None])[..., 0] + inner[..., size]
    steps = np.hstack([edges[:, :1], steps.reshape(count, -1, size)])
    steps[:, ::DEGREE] = edges
    steps[~usable] = np.nan
    return steps * both[:, None]


def _condense(system: System, paths: Paths, both: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The change at each element's later nodes, as an affine function of that at its first."""
    count, nodes, size = paths.z.shape
    flat, lengths = paths.z.reshape(-1, size), -np.diff(paths.times[:, ::DEGREE])[..., None, None]
    rates = by_element(system.canonical(flat).reshape(paths.z.shape) / both[:, None])
    z = by_element(paths.z / both[:, None])
    defects = lengths * (rates[:, :, 1:] + _FIRST[:, None] * rates[:, :, :1])
    defects -= _SLOPES @ (z[:, :, 1:] - z[:, :, :1])
    jacobians = system.jacobian(flat).reshape(count, nodes, size, size)
    jacobians = jacobians * (both[:, None, :] / both[:, :, None])[:, None]
    jacobians = by_element(jacobians) * lengths[..., None]
    usable = np.abs(jacobians).reshape(count, -1).max(axis=1) < _LARGEST
    usable &= np.isfinite(defects).all(axis=(1, 2, 3))
    jacobians[~usable], defects[~usable] = 0.0, 0.0

    elements, unit = lengths.shape[1], np.eye(size)
    left = np.empty((count, elements, DEGREE, size, DEGREE, size))
    left[...] = _SLOPES[:, None, :, None] * unit[:, None, :]
    for node in range(DEGREE):
        left[:, :, node, :, node] -= jacobians[:, :, node + 1]
    right = np.empty((count, elements, DEGREE, size, size + 1))
    right[..., :size] = _FIRST[:, None, None] * jacobians[:, :, :1]
    right[..., :size] += _SLOPES.sum(axis=1)[:, None, None] * unit
    right[..., size] = defects
    shape = count, elements, DEGREE * size, -1
    try:
        return np.linalg.solve(left.reshape(shape), right.reshape(shape)), usable
    except np.linalg.LinAlgError:
        return np.linalg.pinv(left.reshape(shape)) @ right.reshape(shape), usable


def _terminal_rows(system: System, z: np.ndarray, unit: np.ndarray) -> tuple[np.ndarray, ...]:
    """The miss and the costate's tangential part, which are orthogonal, as n linear equations."""
    x, p = np.hsplit(z, 2)
    near = manifold.geometry(system, x, unit)
    bend = manifold.scaled_curvature(system, x, manifold.multipliers_of(near, p, unit), unit)
    by_state = np.eye(system.n) - near.tangent - near.tangent @ bend
    miss = near.offset + manifold.apply(near.tangent, p * unit)
    return np.concatenate([by_state, near.tangent], axis=2), -miss


@functools.lru_cache(maxsize=64)
def _band(n: int, elements: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """LAPACK's band storage with its constant entries, and the places of the others in it."""
    size, diagonal = 2 * n, 4 * n - 1
    band = np.zeros(((elements + 1) * size, 7 * n - 1))
    band[:n, diagonal], band[size:, diagonal - n] = 1.0, 1.0
    block, row, column = np.indices((elements + 1, size, size))
    places = (block * size + column) * band.shape[1] + diagonal + n + row - column
    return band, places[:-1].ravel(), places[-1, :n].ravel()


def _solve_banded(
    across: np.ndarray, last: np.ndarray, first: np.ndarray, miss: np.ndarray
) -> np.ndarray:
    """The changes at the edges: `first` at the start, `across` each element, `last` = `miss`."""
    count, elements, size, _ = across.shape
    n = size // 2
    template, in_elements, at_end = _band(n, elements)
    bands = np.tile(template.ravel(), (count, 1))
    bands[:, in_elements] = -across[..., :size].reshape(count, -1)
    bands[:, at_end] = last.reshape(count, -1)
    changes = np.hstack([first, across[..., size].reshape(count, -1), miss])
    for band, change in zip(bands.reshape(count, *template.shape), changes, strict=True):
        *_, solved, singular = dgbsv(3 * n - 1, n, band.T, change, overwrite_ab=True)
        change[:] = np.nan if singular else solved
    return changes.reshape(count, elements + 1, size)
