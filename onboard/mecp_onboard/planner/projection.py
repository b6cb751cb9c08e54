"""The least change of a plan that meets some linear conditions and stays within bounds."""

import math

import numpy as np

from mecp_onboard.jit.pointers import Pointer, inlined, kernel, offset, stack
from mecp_onboard.jit.quads import LANES, floats, opaque, quads, rolled, total

from . import model
from .adjoint import GROUPS, ROWS
from .model import CONDITIONS, UNKNOWNS, WATCHED

PASSES = 3  # each drops the rows that need not hold, or fixes the unknowns that have met a bound
# A row that asks for a change c of the plan is damped by DAMPING*c + (c/STRIDE)^2 of itself. So a
# small error is removed at once, and a harmless one that would take a large change is not chased.
DAMPING, STRIDE = 0.3, 0.5
PRIORITY = 30.0  # of a constraint over a terminal condition, when both cannot be met
_DEPENDENT = 2e-6  # damps rows that repeat one another; float32's round-off is less
_SLACK = 0.02  # a one-sided row that only a larger change could break is left out
_IDLE = 1e12  # on the diagonal, which leaves a row no say
_SIZE = CONDITIONS + WATCHED
_SQUARE = _SIZE * GROUPS
_HARMLESS = np.append(model.HARMLESS[:CONDITIONS], np.full(ROWS - CONDITIONS, np.inf))
_ONE_SIDED = np.append(model.ONE_SIDED[:CONDITIONS], np.ones(ROWS - CONDITIONS, np.bool_))


@kernel
def project(
    rows: Pointer, needs: Pointer, softness: Pointer, low: Pointer, high: Pointer, change: Pointer
) -> tuple[float, float]:
    """Find the `change`, from `low` to `high`, with which each of `rows` gains what it `needs`.

    A one-sided row may gain more. What the passes leave undone, the next step takes up. Returns the
    change's square, and the largest miss that is neither harmless nor within a stride; or zero.
    """
    gram, wanted, weights = quads(_SQUARE), quads(GROUPS), quads(GROUPS)
    free = stack(UNKNOWNS, np.uint8)
    for i in range(_SQUARE):
        gram[i] = 0.0
    for j in rolled(UNKNOWNS):
        _add_square(1.0, offset(rows, j * GROUPS), gram)
        free[j] = 1
    miss = stack(1, np.float64)
    miss[0] = 0.0
    for r in range(ROWS):
        diagonal = offset(floats(gram), r * ROWS + r)
        floats(wanted)[r] = _damp(r, needs[r], softness[r], diagonal, miss) if r < _SIZE else 0.0
    square = np.float32(0.0)
    for left in range(opaque(np.int32(PASSES - 1)), -1, -1):
        _solve(gram, wanted, weights)
        settled = True
        for r in range(_SIZE):
            diagonal = offset(floats(gram), r * ROWS + r)
            if _ONE_SIDED[r] and floats(weights)[r] < 0.0 and diagonal[0] < 0.5 * _IDLE:
                diagonal[0], floats(wanted)[r], floats(weights)[r], settled = _IDLE, 0.0, 0.0, False
        if left and not settled:
            continue
        for j in rolled(UNKNOWNS):
            if free[j]:
                column = offset(rows, j * GROUPS)
                change[j] = value = _dot(column, weights, 0)
                if value < low[j] or value > high[j]:
                    change[j] = low[j] if value < low[j] else high[j]
                    if left:
                        free[j], settled = 0, False
                        _add(-change[j], column, wanted, 0)
                        _add_square(-1.0, column, gram)
        if settled:
            break
    for j in range(UNKNOWNS):
        square += change[j] * change[j]
    for g in range(GROUPS):  # a bound hides an infinite weight
        square += np.float32(0.0) * opaque(total(weights[g]))
    return float(opaque(square)), miss[0]


@inlined
def _add(factor: float, source: Pointer, target: Pointer, first: int) -> None:
    """From the group that holds the place `first` on: no matrix needs its lower triangle."""
    for g in range(first // LANES, GROUPS):
        target[g] += source[g] * factor


@inlined
def _add_square(sign: float, column: Pointer, gram: Pointer) -> None:
    for r in range(_SIZE):
        _add(np.float32(sign) * floats(column)[r], column, offset(gram, r * GROUPS), r)


@inlined
def _dot(a: Pointer, b: Pointer, first: int) -> float:
    products = a[GROUPS - 1] * b[GROUPS - 1]
    for g in range(first // LANES, GROUPS - 1):
        products += a[g] * b[g]
    return total(products)


@inlined
def _damp(r: int, need: float, softness: float, diagonal: Pointer, miss: Pointer) -> float:
    """Raise a row's own product, and return what the row is to ask for."""
    square = diagonal[0] + softness * softness
    size = math.sqrt(square)
    if _ONE_SIDED[r] and need < -_SLACK * size:
        diagonal[0] = _IDLE
        return 0.0
    asked = (max(need, 0.0) if _ONE_SIDED[r] else abs(need)) / size
    damping = asked * (DAMPING + asked * (1.0 / STRIDE**2))
    if r >= CONDITIONS:
        need, damping = min(need, STRIDE * size), (DAMPING / PRIORITY) * min(asked, STRIDE)
    elif asked > STRIDE and abs(need) > _HARMLESS[r]:  # chased, by about a stride in each step
        damping, miss[0] = asked * (DAMPING + 1.0 / STRIDE), max(miss[0], abs(need))
    diagonal[0] = min(square * (1.0 + _DEPENDENT + damping), _IDLE)
    return need


@inlined
def _solve(gram: Pointer, wanted: Pointer, weights: Pointer) -> None:
    """Gauss's elimination of a symmetric matrix, whose rows then serve as its columns too."""
    matrix, rest = quads(_SQUARE), quads(GROUPS)
    pivots, solved = stack(ROWS, np.float32), stack(ROWS, np.float32)
    for r in range(_SIZE):
        for g in range(r // LANES, GROUPS):
            matrix[r * GROUPS + g] = gram[r * GROUPS + g]
    for g in range(GROUPS):
        rest[g], weights[g] = wanted[g], 0.0
    for k in range(_SIZE):
        row = offset(matrix, k * GROUPS)
        pivots[k] = pivot = np.float32(1.0) / floats(row)[k]
        solved[k] = floats(rest)[k] * pivot
        _add(-solved[k], row, rest, k + 1)
        for r in range(_SIZE):
            if r > k:
                _add(-floats(row)[r] * pivot, row, offset(matrix, r * GROUPS), r)
    for k in range(_SIZE - 1, -1, -1):
        floats(weights)[k] = solved[k] - _dot(offset(matrix, k * GROUPS), weights, k) * pivots[k]
