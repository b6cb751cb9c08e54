"""Finding the branches of a dataset: groups of extremals between which the optimal control jumps.

One smooth network would learn the mean of the two sides, and a start on the divide would dither.
So extremals are grouped by their control's history, and each group gets outputs of its own.
"""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.spatial import KDTree

from mecp_ground.datasets.samples import Samples

MOST = 6  # branches; each needs its share of a small network
MARGIN = 0.1  # a score need only be this far on the right side of zero
_MOMENTS = 16  # at which the controls of two extremals are compared
_NEIGHBOURS = 6
_STRIDES = (1, 4, 16)  # fewer starts have farther neighbours, which reach across a gap
_LEAST_JUMPS = 3  # fewer may be stray solutions
_ABRUPT = 8.0  # times the median difference between neighbours, beyond the linear trend
_UNLIKE = 0.5  # of the two histories' sizes: 60 degrees between equals
_PARTED = 0.95  # of the jumps; the rest lie where the branches meet


@dataclass(frozen=True)
class Branches:
    """The mean history of each branch's control."""

    centres: np.ndarray
    final_time: float

    def of(self, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of the extremals that `samples` hold whole, and the branch of each."""
        numbers, histories, _ = _histories(samples, self.final_time)
        distances = np.nansum((histories[:, None] - self.centres) ** 2, axis=2)
        return numbers, distances.argmin(axis=1)


def find_branches(samples: Samples, final_time: float) -> Branches | None:
    """The fewest branches that part the jumps between neighbouring starts; None without jumps."""
    _, histories, starts = _histories(samples, final_time)
    whole = np.isfinite(histories).all(axis=1)
    histories, starts = histories[whole], starts[whole]
    # A steady control, such as a thrust against gravity, is common to all and hides a jump.
    steady = samples.controls.mean(axis=0)
    unsteady = histories - np.resize(steady, histories.shape[1])
    for stride in _STRIDES:
        if len(starts) > stride * MOST * _NEIGHBOURS:
            first, second = stride * np.array(_jumps(starts[::stride], unsteady[::stride]))
            if len(first) >= _LEAST_JUMPS:
                break
    else:
        return None
    options = []
    for count in range(2, MOST + 1):
        for seed in range(4):
            centres, labels = kmeans2(histories, count, minit="++", seed=seed)
            parted = np.mean(labels[first] != labels[second])
            options.append((min(parted, _PARTED), -count, parted, centres))
    return Branches(max(options, key=lambda option: option[:3])[3], final_time)


def with_heads(
    outputs: np.ndarray, importance: np.ndarray, own: np.ndarray, scored: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """The targets and importances of a network with `count` branches, and its number of scores.

    A sample teaches only the outputs of its `own` branch and, if `scored`, which branch that is.
    """
    if count == 1:
        return outputs, importance, 0
    mine = own[:, None] == np.arange(count)
    weights = (mine[..., None] * importance).reshape(len(own), -1)
    targets = np.hstack([np.tile(outputs, count), np.where(mine, MARGIN, -MARGIN)])
    return targets, np.hstack([weights, np.outer(scored, np.ones(count))]), count


def _histories(samples: Samples, final_time: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each extremal's number, its mean control in each part of the flight or NaN, and its start."""
    numbers, rows, counts = np.unique(samples.extremals, return_inverse=True, return_counts=True)
    moments = min(_MOMENTS, counts.max())
    parts = np.clip(np.ceil(moments * samples.times / final_time).astype(int), 1, moments) - 1
    cells, size = rows * moments + parts, len(numbers) * moments
    with np.errstate(invalid="ignore"):
        means = [
            np.bincount(cells, u, size) / np.bincount(cells, None, size) for u in samples.controls.T
        ]
    histories = np.stack(means, axis=1).reshape(len(numbers), -1)
    ends = counts.cumsum() - 1
    histories[samples.times[ends] < final_time * (1 - 1e-9), -1] = np.nan
    return numbers, histories, samples.states[ends]


def _jumps(starts: np.ndarray, histories: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of neighbouring starts whose controls are unlike, and abruptly so."""
    points = (starts - starts.mean(axis=0)) / (starts.std(axis=0) + 1e-300)
    near = KDTree(points).query(points, 1 + _NEIGHBOURS)[1][:, 1:]
    linear = np.c_[points, np.ones(len(points))]
    bends = histories - linear @ np.linalg.lstsq(linear, histories)[0]
    abruptness = np.linalg.norm(bends[near] - bends[:, None], axis=2)
    sizes = np.linalg.norm(histories, axis=1)
    apart = np.linalg.norm(histories[near] - histories[:, None], axis=2)
    jumps = (abruptness > _ABRUPT * np.median(abruptness)) & (abruptness > _UNLIKE * apart)
    jumps &= apart > _UNLIKE * np.maximum(sizes[near] + sizes[:, None], np.median(sizes))
    rows, columns = np.nonzero(jumps)
    return rows, near[rows, columns]
