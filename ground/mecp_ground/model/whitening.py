"""Whitening: making the misses uncorrelated, and of unit size, at every time to go.

Near the final time the misses that can still be mended lie in a sheet, thinner with each
integration between the control and the miss, and the feedback gain is largest across it. So each
miss in turn is scaled, and loses what the free states and the earlier misses already tell:

    w[i] = exp(g[i](s)) miss[order[i]] - mean[i](s) - sum_j b[i, j](s) (free states, w[:i])[j]

Every coefficient is a Chebyshev series in s, the logarithm of the time to go mapped to -1..1.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from mecp_ground.problems.problem import Problem

CLOCKS = 2  # the inputs that whitening adds: the time to go's logarithm, and the period over it
TERMS = 10  # of each series: enough for a change of regime anywhere in four decades of time


@dataclass(frozen=True)
class Whitening:
    """`series[i]` holds g, the mean, then b for each free state and each earlier miss."""

    order: tuple[int, ...]
    series: tuple[tuple[tuple[float, ...], ...], ...]

    def apply(self, log_times: np.ndarray, misses: np.ndarray, free: np.ndarray) -> np.ndarray:
        """The whitened misses, a row for each sample."""
        basis, known = chebvander(log_times, TERMS - 1), np.c_[np.ones(len(free)), free]
        for index, series in zip(self.order, np.array(self.series), strict=True):
            gain, *weights = series[: 1 + known.shape[1]] @ basis.T
            told = np.einsum("jk,kj->k", weights, known)
            known = np.c_[known, np.exp(gain) * misses[:, index] - told]
        return known[:, 1 + free.shape[1] :]


def rows_for(misses: int, free: int) -> int:
    """The series that each miss has room for. The last miss uses them all."""
    return 1 + free + misses


def log_time_gain(problem: Problem) -> float:
    """s = gain log(time to go / period) - 1. The span is at least that of two periods."""
    return 2 / float(np.log(max(problem.final_time / problem.period, 2.0)))


def log_times(problem: Problem, times: np.ndarray) -> np.ndarray:
    """s, from -1 with one period to go to 1 at the start."""
    return log_time_gain(problem) * np.log(times / problem.period) - 1
