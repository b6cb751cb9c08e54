"""The misses, whitened. `mecp_ground.model.whitening` has the formula."""

import math

import numpy as np

from mecp_onboard.jit.pointers import Pointer, kernel, offset, pointer, stack

from . import model
from .model import CONDITIONS, CONTROL_PERIOD, FREE, LOG_TIME_GAIN, MISS_ORDER, SERIES

_ROWS, _TERMS = SERIES.shape[1:]


@kernel
def _sum(series: Pointer, basis: Pointer) -> float:
    total = series[0]
    for i in range(1, _TERMS):
        total += series[i] * basis[i]
    return total


@kernel
def whitened(arrival: Pointer, k: Pointer, time: float, out: Pointer) -> None:
    """The misses at `arrival`, and the two clocks. `out` has the free states between them."""
    misses, basis = stack(CONDITIONS, np.float64), stack(_TERMS, np.float64)
    model.terminal(arrival, k, misses)
    basis[0], basis[1] = 1.0, LOG_TIME_GAIN * math.log(time * (1.0 / CONTROL_PERIOD)) - 1.0
    for i in range(2, _TERMS):
        basis[i] = 2.0 * basis[1] * basis[i - 1] - basis[i - 2]
    for i in range(CONDITIONS):
        series = offset(pointer(SERIES), i * _ROWS * _TERMS)
        value = math.exp(_sum(series, basis)) * misses[MISS_ORDER[i]]
        value -= _sum(offset(series, _TERMS), basis)
        for j in range(FREE):
            value -= _sum(offset(series, (2 + j) * _TERMS), basis) * out[CONDITIONS + j]
        for j in range(i):
            value -= _sum(offset(series, (2 + FREE + j) * _TERMS), basis) * out[j]
        out[i] = value
    out[CONDITIONS + FREE], out[CONDITIONS + FREE + 1] = basis[1], CONTROL_PERIOD / time
