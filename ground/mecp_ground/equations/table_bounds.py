"""A table as a block of doubles, and its value and enclosure in interval arithmetic.

The block has the counts of each input's knots and of its powers, and whether the table may jump;
then the knots, and each cell's coefficients. A table of one input has a second with no knots.
"""

import math

import numpy as np

from mecp_ground.equations.intervals import Enclosure, Interval, product_of, sum_of
from mecp_ground.problems.tables import Orders, Table
from mecp_onboard.jit.pointers import Pointer, kernel, offset

_POWERS, _JUMPS, _KNOTS = 2, 4, 5


def block(table: Table, orders: Orders) -> list[float]:
    """Of a table, or a derivative of one."""
    pieces, count = table.pieces(orders), len(orders)
    knots, powers = [*map(len, table.knots), 0][:2], [*pieces.shape[count:], 1][:2]
    numbers = np.concatenate([*table.knots, pieces.ravel()]).tolist()
    return [*knots, *powers, float(any(orders)), *numbers]


@kernel
def _knots(table: Pointer, axis: int) -> Pointer:
    return offset(table, _KNOTS + axis * int(table[0]))


@kernel
def _cell(table: Pointer, axis: int, x: float) -> int:
    knots, low, high = _knots(table, axis), 0, int(table[axis])
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if x >= knots[middle] else (low, middle)
    return low


@kernel
def _within(table: Pointer, axis: int, cell: int, x: Interval) -> Interval:
    """The part of `x` in a cell, from that cell's origin."""
    knots, count = _knots(table, axis), int(table[axis])
    low = max(x[0], knots[cell - 1]) if cell > 0 else x[0]
    high = min(x[1], knots[cell]) if cell < count else x[1]
    origin = knots[max(cell - 1, 0)] if count else 0.0
    return low - origin, high - origin


@kernel
def _in_cell(
    table: Pointer, i: int, j: int, x: Interval, y: Interval
) -> tuple[Interval, Interval, Interval]:
    """The value and its slope by each input, by Horner's rule."""
    rows, columns = int(table[_POWERS]), int(table[_POWERS + 1])
    first = _KNOTS + int(table[0] + table[1]) + (i * int(table[1] + 1) + j) * rows * columns
    dx, dy = _within(table, 0, i, x), _within(table, 1, j, y)
    found = by_x = by_y = (0.0, 0.0)
    for row in range(rows - 1, -1, -1):
        inner = rise = (0.0, 0.0)
        for column in range(columns - 1, -1, -1):
            term = table[first + row * columns + column]
            rise = sum_of(product_of(rise, dy), inner)
            inner = sum_of(product_of(inner, dy), (term, term))
        by_x, by_y = sum_of(product_of(by_x, dx), found), sum_of(product_of(by_y, dx), rise)
        found = sum_of(product_of(found, dx), inner)
    return found, by_x, by_y


@kernel
def table_value(table: Pointer, x: float, y: float) -> float:
    """At a point."""
    return _in_cell(table, _cell(table, 0, x), _cell(table, 1, y), (x, x), (y, y))[0][0]


@kernel
def table_enclosure(table: Pointer, first: Enclosure, second: Enclosure) -> Enclosure:
    """The hull over every cell that its inputs reach."""
    (x, dx), (y, dy) = first, second
    values = slopes = (math.inf, -math.inf)
    cells = 0
    for i in range(_cell(table, 0, x[0]), _cell(table, 0, x[1]) + 1):
        for j in range(_cell(table, 1, y[0]), _cell(table, 1, y[1]) + 1):
            found, by_x, by_y = _in_cell(table, i, j, x, y)
            slope = sum_of(product_of(by_x, dx), product_of(by_y, dy))
            values = min(values[0], found[0]), max(values[1], found[1])
            slopes = min(slopes[0], slope[0]), max(slopes[1], slope[1])
            cells += 1
    return values, (-math.inf, math.inf) if table[_JUMPS] and cells > 1 else slopes
