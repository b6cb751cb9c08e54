"""One step of Dormand and Prince's eighth-order method (DOP853), on SIMD lanes.

`rates` holds the method's 16 stages, each `rows` long. Stage 12 is the rate at the step's end, and
stages 13 to 15 serve the dense output alone.
"""

import math

import numpy as np
from scipy.integrate import DOP853

from mecp_ground.integrator.lanes import Function, call
from mecp_onboard.core.maslov import Number
from mecp_onboard.jit.pointers import Pointer, kernel, offset

STAGES, END = 16, 12
TERMS = 7  # of the dense output's polynomial, for each row
_FIFTH, _THIRD, _DENSE = 16, 17, 18


def _tableau() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Every combination of stages that the method takes, without its zeros."""
    blocks = (DOP853.A, DOP853.B, DOP853.A_EXTRA, DOP853.E5, DOP853.E3, DOP853.D)
    rows = [row for block in blocks for row in np.atleast_2d(block)]
    stages = [np.flatnonzero(row) for row in rows]
    weights = [row[row != 0] for row in rows]
    return np.cumsum([0, *map(len, stages)]), np.concatenate(stages), np.concatenate(weights)


_FIRST, _STAGE, _WEIGHT = _tableau()


@kernel
def _combine(combination: int, rates: Pointer, rows: int, count: int, out: Pointer) -> None:
    """A weighted sum of stages, four rows at a time so that the additions overlap.

    It may run up to three rows past `count`, for which every buffer has room.
    """
    for row in range(0, count, 4):
        a = b = c = d = 0.0
        for term in range(_FIRST[combination], _FIRST[combination + 1]):
            stage, weight = offset(rates, _STAGE[term] * rows + row), _WEIGHT[term]
            a += weight * stage[0]
            b += weight * stage[1]
            c += weight * stage[2]
            d += weight * stage[3]
        out[row], out[row + 1], out[row + 2], out[row + 3] = a, b, c, d


@kernel
def take_stages(
    equations: Function,
    first: int,
    last: int,
    z: Pointer,
    step: Number,
    rows: int,
    rates: Pointer,
    out: Pointer,
) -> None:
    """Evaluate stages `first` to `last`, leaving the last one's point in `out`."""
    for stage in range(first, last + 1):
        _combine(stage, rates, rows, rows, out)
        for row in range(rows):
            out[row] = z[row] + step * out[row]
        call(equations, out, offset(rates, stage * rows))


@kernel
def error(
    z: Pointer, floor: Pointer, step: Number, rows: int, rates: Pointer, scratch: Pointer
) -> Number:
    """The step's estimated error, with each row relative to its size plus its `floor`."""
    other = offset(scratch, rows + 4)
    _combine(_FIFTH, rates, rows, rows, scratch)
    _combine(_THIRD, rates, rows, rows, other)
    fifth = third = 0.0
    for row in range(rows):
        weight = step / (abs(z[row]) + floor[row])
        a, b = weight * scratch[row], weight * other[row]
        fifth += a * a
        third += b * b
    return fifth / math.sqrt((fifth + 0.01 * third) * rows + 1e-300)


@kernel
def fit_polynomial(
    z: Pointer, after: Pointer, step: Number, rows: int, count: int, rates: Pointer, terms: Pointer
) -> None:
    """The dense output of the first `count` rows, once all 16 stages are known."""
    for row in range(count):
        change = after[row] - z[row]
        terms[row] = change
        terms[rows + row] = step * rates[row] - change
        terms[2 * rows + row] = 2.0 * change - step * (rates[row] + rates[END * rows + row])
    for term in range(3, TERMS):
        values = offset(terms, term * rows)
        _combine(_DENSE + term - 3, rates, rows, count, values)
        for row in range(count):
            values[row] *= step


@kernel
def interpolate(
    z: Pointer, terms: Pointer, fraction: float, rows: int, count: int, out: Pointer
) -> None:
    """The first `count` rows at `fraction` of the step."""
    a, b = fraction, 1.0 - fraction
    for row in range(count):
        value = terms[4 * rows + row] + b * (terms[5 * rows + row] + a * terms[6 * rows + row])
        value = terms[2 * rows + row] + b * (terms[3 * rows + row] + a * value)
        out[row] = z[row] + a * (terms[row] + b * (terms[rows + row] + a * value))
