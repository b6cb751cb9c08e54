"""Which rows are active at a solution's points, and what that leaves the controls free to do."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from mecp_ground.solvers.collocation.transcription.collocation import Solution

NEAR = 0.02  # of a control's size: a row that a smaller change of it would meet may be active
_FLAT = 1e-8  # a scaled curvature of the Hamiltonian in the controls that decides nothing
_PARALLEL = 1e-6


def active_rows(solution: Solution, tolerance: float) -> np.ndarray:
    """By point and row. A state that grazes its constraint, and curves away, does not count."""
    task, z, n = solution.task, solution.flight.z, solution.task.form.n
    outputs, margins = task.form.point.at(z, task.widths), task.margins(z)
    authority = np.linalg.norm(
        task.form.point.slopes(z, task.widths)[..., n:] * task.size[n:], axis=2
    )
    active = np.zeros(margins.shape, bool)
    for index, row in enumerate(task.form.rows):
        margin, deepest = margins[:, index], row.chain[-1]
        if not row.on_states:  # of a margin and its multiplier, the one that is not zero is larger
            active[:, index] = margin < np.minimum(solution.densities[:, index], NEAR)
        elif row.steered:  # its multiplier may vanish along the arc, so that is no guide
            straight = np.abs(outputs[:, deepest]) <= NEAR * authority[:, deepest]
            active[:, index] = straight & (margin < tolerance)
        active[:, index] &= not row.always_zero
    return active


class Freedom(NamedTuple):
    """What some active rows leave of the scaled controls, at one point."""

    held: frozenset[int]  # the independent ones
    implied: frozenset[int]  # the rest
    flat: np.ndarray  # in columns, the changes that keep them and do not curve the Hamiltonian
    normals: np.ndarray  # of every row


def freedom(solution: Solution, point: int, active: frozenset[int]) -> Freedom:
    """Where two rows say the same, the one on the controls themselves is held."""
    task, form, n = solution.task, solution.task.form, solution.task.form.n
    z, size, places = solution.flight.z[[point]], task.size[n:], [r.chain[0] for r in form.rows]
    weights = np.zeros(form.point.size)
    weights[: n + 1] = np.append(solution.costates[point], -1) / task.cost_size
    weights *= solution.flight.duration
    weights[places] = solution.densities[point] / task.output_size[places]
    curvature = form.point.curvatures(z, task.widths, weights[None])[0, n:, n:]
    slopes = form.point.slopes(z, task.widths)[0, [row.chain[-1] for row in form.rows]] * task.size
    whole, normals = (
        np.nan_to_num(rows / np.linalg.norm(rows, axis=1, keepdims=True))
        for rows in (slopes, slopes[:, n:])
    )

    idle = [row.idle for index in active if (row := form.rows[index]).idle]
    kept = [0 * task.size, *(np.eye(n + form.m)[v] for variables, _ in idle for v in variables)]
    kept += [whole[i] for i, row in enumerate(form.rows) if row.always_zero]
    held = set()
    for index in sorted(active, key=lambda i: (form.rows[i].on_states, not form.rows[i].idle, i)):
        if np.linalg.norm(whole[index] @ null_space(np.array(kept), _PARALLEL)) > _PARALLEL:
            held.add(index)
            kept.append(whole[index])
    free = null_space(np.array(kept)[:, n:], _PARALLEL)
    scaled = free * size[:, None]
    sizes, axes = np.linalg.eigh(scaled.T @ np.nan_to_num(curvature) @ scaled)
    implied = active - held | {identity for _, identity in idle}
    return Freedom(frozenset(held), implied, free @ axes[:, np.abs(sizes) < _FLAT], normals)
