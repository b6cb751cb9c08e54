"""The part of the control that is linear in the inputs, computed beside the network.

A network's error is a share of its outputs' range. From a start that nearly coasts to the target,
as along an unstable plant's stable mode, even that is much of the effort. So the network learns
only what a linear law, in float64, leaves. With inputs v and control u each scaled to -1..1:

    u[j] = a[j](s) + sum_i b[j, i](s) v[i] + remainders[j] output[j]

The v are the misses and the free states, and the coefficients are series as in `whitening`.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from mecp_ground.model.whitening import CLOCKS, TERMS


@dataclass(frozen=True)
class Trend:
    """`series[j]` holds a, then each b."""

    series: tuple[tuple[tuple[float, ...], ...], ...]
    remainders: tuple[float, ...]

    def left_of(self, controls: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """What the network must say for these scaled controls, a row for each sample."""
        known, basis = factors_of(inputs)
        trends = [np.sum(known @ np.array(series) * basis, axis=1) for series in self.series]
        return (controls - np.transpose(trends)) / self.remainders


def factors_of(inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What the series multiply, and their polynomials, from the network's inputs."""
    known = np.c_[np.ones(len(inputs)), inputs[:, 1:-CLOCKS]]
    return known, chebvander(inputs[:, -CLOCKS], TERMS - 1)
