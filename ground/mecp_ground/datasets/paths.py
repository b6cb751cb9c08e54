"""Samples from whole paths, and whole paths from samples.

Along an unstable or stiff plant an extremal cannot be integrated from its end. There each is a
boundary-value problem, solved from the path of a neighbouring start.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from mecp_ground.datasets.samples import Samples
from mecp_ground.equations.system import System
from mecp_ground.solvers.relaxation import Paths, Relaxed, follow, relax, straight_paths

TOLERANCE = 1e-5  # of each component's range: a tenth of what a small network can learn
NEIGHBOURS = 8  # anchors among which a rival branch is looked for
UNLIKE = 0.25  # of their sizes: costates that differ by more may be of different branches
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(4)


@dataclass(frozen=True)
class PathAnchors:
    """Solved starts, kept whole."""

    solved: Relaxed
    boxes: np.ndarray  # of starts to aim at: box, low or high, state
    envelope: np.ndarray
    unsolved: int

    def solve(self, system: System, starts: np.ndarray) -> tuple[Relaxed, np.ndarray]:
        """The cheapest extremal from each start, and where a rival beat the nearest anchor's."""
        paths, width = self.solved.paths, np.ptp(self.boxes[0], axis=0)
        (states, costates), count = np.hsplit(paths.z[:, 0], 2), min(NEIGHBOURS, len(paths))
        near = KDTree(states / width).query(starts / width, count)[1].reshape(-1, count)
        times = np.full(len(starts), system.problem.final_time)
        found = follow(system, starts, times, paths[near[:, 0]], TOLERANCE)

        # A neighbour on the same branch has the effort that the mean of the two costates implies.
        ends = costates[near] + found.paths.z[:, :1, system.n :]
        implied = found.efforts[:, None] - 0.5 * (ends * (states[near] - starts[:, None])).sum(2)
        misfit = np.abs(implied / self.solved.efforts[near] - 1)
        own, theirs = found.paths.z[:, :1, system.n :] * width, costates[near] * width
        apart, sizes = np.linalg.norm(theirs - own, axis=2), np.linalg.norm(theirs, axis=2)
        unlike = (apart > 2 * UNLIKE * sizes) & (misfit > UNLIKE**3)
        unlike[~found.optimal, 1:] = True
        rows, beaten = np.flatnonzero(unlike.any(axis=1)), np.zeros(len(starts), bool)
        if len(rows):
            known = paths[near[rows, unlike[rows].argmax(axis=1)]]
            rival = follow(system, starts[rows], times[rows], known, TOLERANCE)
            dearer = ~found.optimal[rows] | (found.efforts[rows] > rival.efforts * (1 + TOLERANCE))
            wins = np.flatnonzero(rival.optimal & dearer)
            beaten[rows[wins]] = found.optimal[rows[wins]]
            found = found.replacing(rows[wins], rival[wins]) if len(wins) else found
        return found, beaten


def from_paths(system: System, paths: Paths, times: np.ndarray, numbers: np.ndarray) -> Samples:
    """Samples of the paths that bear these `numbers`, at rising `times` to go."""
    times = np.broadcast_to(times, (len(paths), times.shape[-1]))
    z = paths.at(times).reshape(-1, 2 * system.n)
    held = np.full((len(z), system.m), np.nan)
    if period := system.problem.control_period:
        controls = _controls_within(system, paths, times, np.minimum(times, period))
        held = np.einsum("kjim,i->kjm", controls, _WEIGHTS / 2).reshape(held.shape)
    lengths = np.diff(times, prepend=0.0)
    power = (_controls_within(system, paths, times, lengths) ** 2).sum(axis=3) @ (_WEIGHTS / 2)
    efforts = (power * lengths).cumsum(axis=1).ravel()
    rest = *np.hsplit(z, 2), system.control(z), efforts, held
    return Samples(numbers.repeat(times.shape[1]), times.ravel(), *rest)


def _controls_within(
    system: System, paths: Paths, times: np.ndarray, lengths: np.ndarray
) -> np.ndarray:
    """At Gauss's points of the interval that follows each time: path, time, point, control."""
    points = times[..., None] - lengths[..., None] * (1 + _POINTS) / 2
    z = paths.at(points.reshape(len(paths), -1))
    return system.control(z.reshape(-1, 2 * system.n)).reshape(*points.shape, system.m)


def paths_through(system: System, samples: Samples) -> tuple[Paths, np.ndarray]:
    """The extremals that `samples` hold whole and in order, and their numbers."""
    numbers, first = np.unique(samples.extremals, return_index=True)
    parts = np.split(np.arange(len(samples)), first[1:])
    starts, z = samples[np.array([rows[-1] for rows in parts])], samples.z
    guess = straight_paths(system, starts.states, starts.times)
    for row, rows in enumerate(parts):
        for i in range(2 * system.n):
            guess.z[row, :, i] = np.interp(guess.times[row], samples.times[rows], z[rows, i])
    found = relax(system, starts.states, guess, TOLERANCE)
    same = found.optimal & np.isclose(found.efforts, starts.efforts, rtol=UNLIKE**3)
    return found.paths[same], numbers[same]
