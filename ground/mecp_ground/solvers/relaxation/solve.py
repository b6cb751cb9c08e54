"""Extremals as two-point boundary-value problems, solved over the whole path at once.

Nothing is integrated from one end, so the number of time constants, stiff or unstable, does not
matter. Newton's method needs a guess of the whole path, such as a neighbour's.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mecp_ground.equations.system import System
from mecp_ground.integrator.sweep import Ending
from mecp_ground.solvers.relaxation import accessory, mesh
from mecp_ground.solvers.relaxation.lobatto import newton_step
from mecp_ground.solvers.relaxation.paths import LONGEST_ELEMENT, Paths, stack
from mecp_ground.solvers.relaxation.scales import Scales

TOLERANCE = 1e-6  # of an extremal, by any method: with a greater residual, another is tried too
MAX_ELEMENTS = 400  # follows about 100 swings to the default tolerance
_MESHES = 10  # each may be four times as fine as the last, where it needs to be
_ITERATIONS = 20  # on one mesh; a neighbour's path takes three or four
_LEAST_DAMPING = 0.02  # a step cut further than this is at a fold, or far from any extremal
_AIM = 0.3  # of the tolerance, so that a new mesh seldom just misses it
_ENTRIES = 1 << 21  # of the elements' matrices that are held at once: 16 MB
# Errors count against a component's range, plus these parts of its natural size and of its value.
# The first serves a component that the path leaves at rest, the second one far from its zero.
OF_NATURAL, OF_VALUE = 1e-3, 1e-5


@dataclass(frozen=True)
class Relaxed:
    """One row for each start. A row that did not converge holds its guess, and NaN."""

    paths: Paths
    converged: np.ndarray
    efforts: np.ndarray
    endings: np.ndarray  # COMPLETE only if the Legendre, domain and conjugate tests passed
    residuals: np.ndarray  # the estimated error, as a part of each component's range
    unit: np.ndarray  # the natural units of each path's states

    @property
    def optimal(self) -> np.ndarray:
        """Which paths are locally optimal extremals."""
        return self.endings == Ending.COMPLETE

    def __getitem__(self, rows: np.ndarray) -> "Relaxed":
        return Relaxed(*(values[rows] for values in vars(self).values()))

    def replacing(self, rows: np.ndarray, others: "Relaxed") -> "Relaxed":
        """These results, with `others` in the places of `rows`."""
        arrays = {name: values.copy() for name, values in vars(self).items() if name != "paths"}
        for name, values in arrays.items():
            values[rows] = getattr(others, name)
        return Relaxed(self.paths.replacing(rows, others.paths), **arrays)


def relax(
    system: System,
    starts: np.ndarray,
    guess: Paths,
    tolerance: float = TOLERANCE,
    *,
    certify: bool = True,
) -> Relaxed:
    """The extremal from each start that is near its row of `guess`, and lasts as long.

    `tolerance` is a part of each component's range; the effort is far more accurate. Without
    `certify` the tests of optimality are left out, and every converged row counts as COMPLETE.
    """
    count, scales = len(guess), guess.scales(system)
    efforts, residuals = np.full((2, count), np.nan)
    endings, unit = np.full(count, Ending.NOT_FINITE.value), scales.unit.copy()
    pending, solved = [(np.arange(count), guess)], []
    with np.errstate(all="ignore"):
        for attempt in range(_MESHES):
            batches, pending = pending, []
            for known, rough in batches:
                # A guess may be rough anywhere, which is no reason yet for a fine mesh.
                finest = 0.25 if attempt else 0.7
                spacing = _spacing(system, rough, scales[known], tolerance, finest)
                for part, edges in _alike(spacing, system.n):
                    rows = known[part]
                    paths, left = _newton(
                        system, starts[rows], rough[part].on(edges), scales[rows], tolerance
                    )
                    errors = _errors(system, paths, scales[rows]).max(axis=1)
                    fine, coarse = left & (errors <= tolerance), left & (errors > tolerance)
                    if coarse.any():
                        pending.append((rows[coarse], paths[coarse]))
                    if fine.any():
                        done, paths = rows[fine], paths[fine]
                        own = paths.scales(system)
                        efforts[done], residuals[done] = paths.efforts(system), errors[fine]
                        unit[done], endings[done] = own.unit, Ending.COMPLETE
                        if certify:
                            endings[done] = accessory.endings(system, paths, own)
                        solved.append((done, paths))
        converged = np.isfinite(efforts)
        if len(failed := np.flatnonzero(~converged)):
            solved.append((failed, guess[failed]))
        order = np.argsort(np.concatenate([rows for rows, _ in solved]))
        paths = stack([part for _, part in solved])[order]
    return Relaxed(paths, converged, efforts, endings, residuals, unit)


def ranges(system: System, paths: Paths, scales: Scales) -> np.ndarray:
    """What an error in each component of each path counts against: count by 1 by 2n."""
    n, high, low = system.n, paths.z.max(axis=1), paths.z.min(axis=1)
    values = np.maximum(high, -low)
    spans = np.hstack([(high - low)[:, :n], values[:, n:]])
    size = np.sqrt(paths.efforts(system)) + OF_VALUE * (values / scales.both).max(axis=1)
    return (spans + OF_NATURAL * size[:, None] * scales.both + OF_VALUE * values + 1e-150)[:, None]


def _errors(system: System, paths: Paths, scales: Scales) -> np.ndarray:
    return mesh.interpolation_errors(paths.z / ranges(system, paths, scales))


def _spacing(
    system: System, paths: Paths, scales: Scales, tolerance: float, finest: float
) -> mesh.Spacing:
    """Elements that would share the error equally, none under `finest` of what it is now."""
    errors = np.nan_to_num(_errors(system, paths, scales), nan=tolerance)
    change = np.clip((_AIM * tolerance / errors) ** (1 / mesh.DEGREE), finest, 2.0)
    lengths = np.minimum(np.diff(paths.edges) * change, LONGEST_ELEMENT)
    return mesh.Spacing(paths.edges, lengths, scales.layer(paths.durations))


def _alike(spacing: mesh.Spacing, n: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Rows that need about as many elements, a few at a time, with their new edges."""
    needed = spacing.elements
    left = np.flatnonzero((needed > 0) & (needed <= MAX_ELEMENTS))
    while len(left):
        elements = needed[left].max()
        rows = left[needed[left] >= 0.8 * elements]
        rows = rows[: 1 + _ENTRIES // (elements * (2 * n * mesh.DEGREE) ** 2)]
        yield rows, spacing.edges(rows, elements)
        left = np.setdiff1d(left, rows)


def _newton(
    system: System, starts: np.ndarray, paths: Paths, scales: Scales, tolerance: float
) -> tuple[Paths, np.ndarray]:
    """Damped Newton on a fixed mesh, and which rows converged.

    Progress is judged by the size of the next step. The defects are no guide, since a stiff
    mode's are huge however near the solution is.
    """
    count, active = len(paths), np.arange(len(paths))
    z, steps, weights = paths.z.copy(), np.zeros_like(paths.z), np.ones_like(paths.z[:, :1])
    sizes, damping, converged = np.full(count, np.inf), np.ones(count), np.zeros(count, bool)
    for _ in range(_ITERATIONS):
        trial = Paths(paths.times[active], z[active] + damping[active, None, None] * steps[active])
        step = newton_step(system, starts[active], trial, scales.both[active])
        better = np.abs(step / weights[active]).max(axis=(1, 2)) < sizes[active]
        rows, before = active[better], sizes[active[better]]
        if len(rows):
            z[rows], steps[rows] = trial.z[better], step[better]
            reached = Paths(paths.times[rows], z[rows] + steps[rows])
            weights[rows] = ranges(system, reached, scales[rows])
            sizes[rows] = np.abs(steps[rows] / weights[rows]).max(axis=(1, 2))
            # The error after a step is at most its size times the rate of convergence so far.
            rate = np.where(before < 1, np.minimum(10 * sizes[rows] / before, 1), 1)
            converged[rows] = sizes[rows] * rate <= tolerance
        damping[active] = np.minimum(damping[active] * np.where(better, 2.0, 0.3), 1.0)
        going = (damping[active] >= _LEAST_DAMPING) & np.isfinite(sizes[active])
        active = active[going & ~converged[active]]
        if not len(active):
            break
    return Paths(paths.times, z + steps), converged
