"""The whitened misses, and the control's trend in them.

`mecp_ground.model.whitening` and `mecp_ground.model.trend` have the formulae.
"""

import math

import numpy as np

from mecp_onboard.jit.pointers import Pointer, kernel, offset, pointer, stack

from . import model
from .model import (
    CONDITIONS,
    CONTROLS,
    FREE,
    LOG_TIME_GAIN,
    MISS_ORDER,
    SERIES,
    SHORTEST_TIME,
    TREND,
)

SLIVER = 0.1  # of a miss: the most that is given up
_ROWS, _TERMS = SERIES.shape[1:]
_KNOWN = 1 + CONDITIONS + FREE


@kernel
def _sum(series: Pointer, basis: Pointer) -> float:
    total = series[0]
    for i in range(1, _TERMS):
        total += series[i] * basis[i]
    return total


@kernel
def _log_time(time: float) -> float:
    return LOG_TIME_GAIN * math.log(time * (1.0 / SHORTEST_TIME)) - 1.0


@kernel
def _chebyshev(at: float, basis: Pointer) -> None:
    basis[0], basis[1] = 1.0, at
    for i in range(2, _TERMS):
        basis[i] = 2.0 * at * basis[i - 1] - basis[i - 2]


@kernel
def whitened(arrival: Pointer, k: Pointer, time: float, out: Pointer) -> bool:
    """The misses at `arrival`, and the two clocks. `out` has the free states between them.

    Returns whether a miss was given up. Late in a flight, a wrong parameter or noise can take the
    state further off the sheet than any trained control mends. Chasing that sliver would spoil the
    other misses, while mending them mends nearly all of this one.
    """
    given_up = False
    misses, basis = stack(CONDITIONS, np.float64), stack(_TERMS, np.float64)
    scaled = stack(CONDITIONS, np.float64)
    model.terminal(arrival, k, misses)
    _chebyshev(_log_time(time), basis)
    for i in range(CONDITIONS):
        series = offset(pointer(SERIES), i * _ROWS * _TERMS)
        scaled[i] = math.exp(_sum(series, basis)) * misses[MISS_ORDER[i]]
        value = scaled[i] - _sum(offset(series, _TERMS), basis)
        for j in range(FREE):
            value -= _sum(offset(series, (2 + j) * _TERMS), basis) * out[CONDITIONS + j]
        for j in range(i):
            value -= _sum(offset(series, (2 + FREE + j) * _TERMS), basis) * scaled[j]
        beyond = abs(value - model.INPUT_CENTRE[1 + i]) * model.INPUT_GAIN[1 + i] > 1.0
        if beyond and time < model.HORIZON and abs(value) < SLIVER * abs(scaled[i]):
            value, given_up = 0.0, True
        out[i] = value
    out[CONDITIONS + FREE], out[CONDITIONS + FREE + 1] = basis[1], SHORTEST_TIME / time
    return given_up


@kernel
def restore(time: float, costate: Pointer) -> None:
    """Bring the network's costate to the problem's units."""
    basis = stack(_TERMS, np.float64)
    _chebyshev(_log_time(time), basis)
    for i in range(model.STATES):
        costate[i] *= math.exp(_sum(offset(pointer(model.COSTATE_SIZES), i * _TERMS), basis))


@kernel
def trend(inputs: Pointer, out: Pointer) -> None:
    """Of each control, from the network's inputs in float64."""
    basis = stack(_TERMS, np.float64)
    _chebyshev(inputs[_KNOWN], basis)
    for j in range(CONTROLS):
        series = offset(pointer(TREND), j * _KNOWN * _TERMS)
        out[j] = _sum(series, basis)
        for i in range(1, _KNOWN):
            out[j] += _sum(offset(series, i * _TERMS), basis) * inputs[i]
