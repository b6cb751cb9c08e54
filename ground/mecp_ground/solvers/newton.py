"""The shooting equations, solved for many guesses of the starting costate at once."""

from dataclasses import dataclass

import numpy as np

from mecp_ground.equations import manifold
from mecp_ground.equations.system import System
from mecp_ground.integrator import flow


@dataclass(frozen=True)
class Shots:
    """Where each guess ended up. The rows that did not converge hold their best attempt."""

    converged: np.ndarray
    costates: np.ndarray
    ends: np.ndarray  # the final state and costate
    efforts: np.ndarray


def _residual(system: System, arcs: flow.Flow, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The miss and the costate's tangential part, which are orthogonal, as one vector of n."""
    x, p = np.hsplit(arcs.z, 2)
    near = manifold.geometry(system, x, unit)
    bend = manifold.scaled_curvature(system, x, manifold.multipliers_of(near, p, unit), unit)
    moved, turned = arcs.fields[:, : system.n], arcs.fields[:, system.n :]
    jacobian = moved + near.tangent @ (turned - bend @ moved - moved)
    return near.offset + manifold.apply(near.tangent, p * unit), jacobian


def shoot(
    system: System,
    states: np.ndarray,
    times: np.ndarray,
    costates: np.ndarray,
    unit: np.ndarray,
    *,
    tolerance: float = 1e-7,
    iterations: int = 40,
    max_steps: int = 200,
    first_damping: float = 1e-10,
) -> Shots:
    """Levenberg-Marquardt from each guess, until the residual is near the integration's error."""
    count, n = states.shape
    best, trial = costates.copy(), costates.copy()
    ends, efforts = np.full((count, 2 * n), np.nan), np.full(count, np.nan)
    residuals, jacobians = np.zeros((count, n)), np.zeros((count, n, n))
    norms, damping = np.full(count, np.inf), np.full(count, first_damping)
    converged, active = np.zeros(count, bool), np.arange(count)
    noise = 1e-14 * np.abs(states / unit).max(axis=1)
    for _ in range(iterations):
        z = np.hstack([states[active], trial[active]])
        arcs = flow.forward(
            system, z, times[active], unit[active], tolerance=tolerance, max_steps=max_steps
        )
        with np.errstate(all="ignore"):
            residual, jacobian = _residual(system, arcs, unit[active])
            norm = np.linalg.norm(residual, axis=1)
            better = (norm < norms[active]) & (np.abs(jacobian) < 1e100).all(axis=(1, 2))
        rows = active[better]
        best[rows], ends[rows], efforts[rows] = trial[rows], arcs.z[better], arcs.effort[better]
        residuals[rows], jacobians[rows], norms[rows] = (
            residual[better],
            jacobian[better],
            norm[better],
        )
        damping[active] *= np.where(better, 0.2, 8.0)
        converged[rows] = norms[rows] <= 30 * tolerance * np.sqrt(efforts[rows]) + noise[rows]
        active = active[~converged[active] & (damping[active] < 1e4) & np.isfinite(norms[active])]
        if not len(active):
            break
        left, sizes, right = np.linalg.svd(jacobians[active])
        # Damping below the weakest direction's does nothing, so a failure goes straight to it.
        failed = ~np.isin(active, rows)
        damping[active[failed]] = np.maximum(damping[active[failed]], sizes[failed, -1] ** 2)
        gains = sizes / (sizes**2 + damping[active, None])
        along = gains * manifold.apply(left.swapaxes(1, 2), residuals[active])
        trial[active] = best[active] - manifold.apply(right.swapaxes(1, 2), along) / unit[active]
    return Shots(converged, best, ends, efforts)


def continue_to(
    system: System,
    states: np.ndarray,
    times: np.ndarray,
    known: np.ndarray,
    known_times: np.ndarray,
    unit: np.ndarray,
) -> np.ndarray:
    """Costates for `states`, carried along a line from the extremals through `known`.

    A row whose path meets a fold keeps the last costate that it reached.
    """
    origins, costates = np.hsplit(known.copy(), 2)
    done, stride, slope = np.zeros(len(states)), np.full(len(states), 0.25), np.zeros_like(costates)
    for _ in range(40):
        rows = np.flatnonzero((done < 1) & (stride > 1e-3))
        if not len(rows):
            break
        goal = np.minimum(done[rows] + stride[rows], 1)
        gap = (goal - done[rows])[:, None]
        x = origins[rows] + goal[:, None] * (states[rows] - origins[rows])
        t = known_times[rows] + goal * (times[rows] - known_times[rows])
        guess = costates[rows] + gap * slope[rows]
        shots = shoot(system, x, t, guess, unit[rows], tolerance=1e-6, iterations=7)
        moved = rows[shots.converged]
        slope[moved] = ((shots.costates - costates[rows]) / gap)[shots.converged]
        costates[moved], done[moved] = shots.costates[shots.converged], goal[shots.converged]
        stride[rows] *= np.where(shots.converged, 1.6, 0.3)
    return costates
