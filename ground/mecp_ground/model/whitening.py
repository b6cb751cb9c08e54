"""Whitening: making the misses uncorrelated, and of unit size, at every time to go.

Near the final time the misses that can still be mended lie in a sheet, thinner with each
integration between the control and the miss, and the feedback gain is largest across it. So each
miss in turn is scaled, and loses what the free states and the earlier misses already tell:

    y[i] = exp(g[i](s)) miss[order[i]]
    w[i] = y[i] - mean[i](s) - sum_j b[i, j](s) (free states, y[:i])[j]

Every coefficient is a Chebyshev series in s, the logarithm of the time to go mapped to -1..1.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander

CLOCKS = 2  # the inputs that whitening adds: the time to go's logarithm, and the shortest over it
TERMS = 16  # of each series: its values may span five decades, and must be right to a hundredth


@dataclass(frozen=True)
class Whitening:
    """`series[i]` holds g, the mean, then b for each free state and each earlier miss."""

    shortest: float  # the times to go at which s is -1 and 1
    longest: float
    order: tuple[int, ...]
    series: tuple[tuple[tuple[float, ...], ...], ...]
    costates: tuple[tuple[float, ...], ...]  # the logarithm of each one's size, which is its unit

    @property
    def log_time_gain(self) -> float:
        return 2 / float(np.log(self.longest / self.shortest))

    def log_times(self, times: np.ndarray) -> np.ndarray:
        """s."""
        return self.log_time_gain * np.log(times / self.shortest) - 1

    def costate_sizes(self, times: np.ndarray) -> np.ndarray:
        """A row for each sample."""
        return np.exp(chebvander(self.log_times(times), TERMS - 1) @ np.transpose(self.costates))

    def apply(self, log_times: np.ndarray, misses: np.ndarray, free: np.ndarray) -> np.ndarray:
        """The whitened misses, a row for each sample."""
        basis, known = chebvander(log_times, TERMS - 1), np.c_[np.ones(len(free)), free]
        whitened = []
        for index, series in zip(self.order, np.array(self.series), strict=True):
            gain, *weights = series[: 1 + known.shape[1]] @ basis.T
            told = np.einsum("jk,kj->k", weights, known)
            known = np.c_[known, np.exp(gain) * misses[:, index]]
            whitened.append(known[:, -1] - told)
        return np.transpose(whitened)


def rows_for(misses: int, free: int) -> int:
    """The series that each miss has room for. The last miss uses them all."""
    return 1 + free + misses
