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
        weights = np.reshape(self.series, (len(self.series), -1))
        return (controls - terms_of(inputs) @ weights.T) / self.remainders


def terms_of(inputs: np.ndarray) -> np.ndarray:
    """What each coefficient multiplies, from the network's inputs."""
    known = np.c_[np.ones(len(inputs)), inputs[:, 1:-CLOCKS]]
    basis = chebvander(inputs[:, -CLOCKS], TERMS - 1)
    return (known[:, :, None] * basis[:, None]).reshape(len(inputs), -1)
