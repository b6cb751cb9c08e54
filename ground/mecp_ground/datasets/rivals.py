"""Where two locally optimal extremals pass through one state, only the cheaper is kept.

Once an extremal has a cheaper rival it has one at every earlier point, so only its last sample is
tested. Neighbours with an unlike costate suggest rivals; shooting from the sample's own state
decides, so no sample goes on an estimate. A beaten extremal is then shortened until it wins.
"""

import numpy as np
from scipy.spatial import KDTree

from mecp_ground.equations import manifold
from mecp_ground.equations.system import System
from mecp_ground.integrator import flow
from mecp_ground.integrator.lanes import WIDTH
from mecp_ground.solvers.newton import shoot
from mecp_onboard.layout import augmented

NEIGHBOURS = 16
ATTEMPTS = 2  # rivals shot for each suspect
_GRID = np.arange(1, 17) / 16


def shorten_beaten(
    system: System, arcs: flow.Flow, times: np.ndarray, unit: np.ndarray
) -> np.ndarray:
    """How many samples each backward extremal keeps. `times` is each sample's time to go."""
    n, kept = system.n, arcs.kept.copy()
    suspects = [_suspects(arcs, last - 1, unit) for last in np.unique(kept[kept > 0])]
    if not suspects:
        return kept
    rows, guesses = (np.concatenate(part) for part in zip(*suspects, strict=True))
    at = kept[rows] - 1
    while len(rows):
        own = arcs.blocks[rows // WIDTH, at, :, rows % WIDTH]
        units = np.broadcast_to(unit, guesses.shape)
        shots = shoot(system, own[:, :n], times[at], guesses, units, iterations=12, max_steps=100)
        beaten = shots.converged & (shots.efforts < -own[:, system.layout.cost] * (1 - 1e-5))
        if system.problem.domain and beaten.any():
            beaten[beaten] = _admissible(
                system, shots.ends[beaten], times[at[beaten]], units[beaten]
            )
        np.minimum.at(kept, rows[beaten], at[beaten])
        beaten &= at > 0
        rows, at, guesses = rows[beaten], at[beaten] - 1, shots.costates[beaten]
    return kept


def _admissible(
    system: System, ends: np.ndarray, times: np.ndarray, unit: np.ndarray
) -> np.ndarray:
    """A cheaper path counts only if it stays in the domain."""
    x, p = np.hsplit(ends, 2)
    multipliers = manifold.multipliers_of(manifold.geometry(system, x, unit), p, unit)
    return flow.backward(system, x, multipliers, times, unit, _GRID, conjugate_test=False).complete


def _suspects(arcs: flow.Flow, sample: int, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Extremals that end at `sample` beside an unlike and promising one, and that one's costate."""
    n, alive = len(unit), np.flatnonzero(arcs.kept > sample)
    values = arcs.blocks[alive // WIDTH, sample, :, alive % WIDTH]
    x, p, efforts = values[:, :n] / unit, values[:, n : 2 * n] * unit, -values[:, augmented(n).cost]
    ending = np.flatnonzero(arcs.kept[alive] == sample + 1)
    spread = x / (x.std(axis=0) + 1e-9 * np.abs(x).max() + 1e-300)
    count = min(NEIGHBOURS, len(alive))
    near = KDTree(spread, balanced_tree=False).query(spread[ending], count)[1].reshape(-1, count)
    sizes = np.linalg.norm(p, axis=1)
    unlike = np.linalg.norm(p[near] - p[ending, None], axis=2) > 0.25 * (
        sizes[near] + sizes[ending, None]
    )
    # The costate is minus the effort's gradient, which carries a neighbour's effort to this state.
    promised = efforts[near] - np.einsum("kjn,kjn->kj", p[near], x[ending, None] - x[near])
    hopeful = unlike & (promised < 1.1 * efforts[ending, None])
    # The nearest such neighbours make the best guesses.
    rows, columns = np.nonzero(hopeful & (hopeful.cumsum(axis=1) <= ATTEMPTS))
    return alive[ending[rows]], values[near[rows, columns], n : 2 * n]
