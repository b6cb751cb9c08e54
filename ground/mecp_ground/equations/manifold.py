"""The terminal manifold, and the Lagrangian manifold of final states and costates above it.

Everything is in natural units (`unit`, a row for each point), where orthogonal has a meaning.
"""

from dataclasses import dataclass

import numpy as np

from mecp_ground.equations.system import System


@dataclass(frozen=True)
class Geometry:
    """The terminal condition near some states, in natural units."""

    inverse: np.ndarray  # the gradient's pseudo-inverse, n by s
    tangent: np.ndarray  # the projector on the tangent space
    offset: np.ndarray  # from the manifold to the state, to first order


def apply(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Each matrix times its vector."""
    return np.einsum("kij,kj->ki", matrices, vectors)


def _distinct(system: System, unit: np.ndarray) -> slice:
    """The rows that need working out: a flat manifold in one set of units is alike everywhere."""
    return slice(1 if not system.curved and (unit == unit[:1]).all() else None)


def geometry(system: System, x: np.ndarray, unit: np.ndarray) -> Geometry:
    """Linearise the terminal condition. Where its gradient loses rank, the result is NaN."""
    distinct = _distinct(system, unit)
    normals = system.gradient(x[distinct]) * unit[distinct, None, :]
    inverse = np.zeros((len(normals), system.s, system.s))
    # Gram-Schmidt over all points at once is far quicker than LAPACK on each small matrix.
    with np.errstate(all="ignore"):
        for j in range(system.s):
            inverse[:, j, j] = 1
            for i in range(j):
                overlap = np.einsum("ki,ki->k", normals[:, i], normals[:, j])[:, None]
                normals[:, j] -= overlap * normals[:, i]
                inverse[:, j] -= overlap * inverse[:, i]
            length = np.linalg.norm(normals[:, j], axis=1, keepdims=True)
            normals[:, j] /= length
            inverse[:, j] /= length
        columns = np.ascontiguousarray(normals.swapaxes(1, 2))
        inverse = np.broadcast_to(columns @ inverse, (len(x), system.n, system.s))
        tangent = np.broadcast_to(np.eye(system.n) - columns @ normals, (*x.shape, system.n))
        return Geometry(inverse, tangent, apply(inverse, system.terminal(x)))


def multipliers_of(near: Geometry, p: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """The multipliers whose final costate is nearest to `p`."""
    return apply(near.inverse.swapaxes(1, 2), p * unit)


def final_costate(system: System, x: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
    """The transversality condition: multipliers . grad(terminal)."""
    return apply(system.gradient(x).swapaxes(1, 2), multipliers)


def scaled_curvature(
    system: System, x: np.ndarray, multipliers: np.ndarray, unit: np.ndarray
) -> np.ndarray:
    """The Hessian of multipliers . terminal, in natural units."""
    return system.curvature(x, multipliers) * unit[:, :, None] * unit[:, None, :]


def project(system: System, x: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """The nearby points of the manifold, by Newton's method; NaN where it does not converge."""
    for _ in range(60):
        change = geometry(system, x, unit).offset
        with np.errstate(all="ignore"):
            x = x - change * unit
            moving = np.abs(change).max(axis=1) > 1e-13 * (np.abs(x / unit).max(axis=1) + 1e-6)
        if not moving.any():
            break
    return np.where(moving[:, None], np.nan, x)


def terminal_basis(
    system: System, x: np.ndarray, multipliers: np.ndarray, unit: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The Jacobi fields at the final time, 2n by n in natural units, and their phase.

    With T the tangent projector and C the curvature, the fields are X = T, P = T C T + (I - T).
    They span the same space as the paper's for s < n and for s = n, with no basis to choose.
    """
    distinct = _distinct(system, unit)
    tangent = geometry(system, x[distinct], unit[distinct]).tangent
    normal = np.eye(system.n) - tangent
    phase = np.full(len(x), -system.s * np.pi / 2)
    if system.s == system.n or not system.curved:
        fields = np.concatenate([tangent, normal], axis=1)
        return np.broadcast_to(fields, (len(x), *fields.shape[1:])), phase
    bend = tangent @ scaled_curvature(system, x, multipliers, unit) @ tangent
    principal = np.linalg.eigvalsh(np.nan_to_num(bend, posinf=0, neginf=0))
    shrink = 1 / np.maximum(1, np.abs(principal).max(axis=1))[:, None, None]
    fields = np.concatenate([tangent * shrink, bend * shrink + normal], axis=1)
    return fields, phase + np.arctan(principal).sum(axis=1)
