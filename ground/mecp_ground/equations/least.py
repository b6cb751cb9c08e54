"""The least value of an expression along polynomials, by interval branch and bound.

An interval is set aside only once its bounds show that it holds nothing lower. So a dip is found
however narrow it is, down to the round-off of the polynomials' variable.
"""

import math

import numpy as np

from mecp_ground.equations.tape import Inputs, bounds
from mecp_onboard.jit.pointers import Pointer, kernel, stack

# Of the size of the expression's terms: by how much another dip may be deeper than the one found.
# The work on an expression that stays level while its terms move goes as one over the root of this.
_TOLERANCE = 1e-9
_ROUND_OFF = 4 * float(np.finfo(float).eps)  # the same for the dip that is found
_OF_VALUE = 1e-6  # of the least itself: that much deeper is no matter either
_HALVINGS = 50  # after which an interval's ends are neighbouring doubles, or nearly
_PENDING = 2 * (_HALVINGS + 2)
_MOST_INTERVALS = 200_000  # thrice what a level expression takes, if its terms move by their size


@kernel
def value_at(tape: Pointer, row: int, inputs: Inputs, place: float) -> float:
    """Where the expression has no value, it is as low as can be."""
    found = bounds(tape, row, inputs, place, 0.0)[0]
    return -math.inf if math.isnan(found) else found


@kernel
def least(tape: Pointer, row: int, inputs: Inputs, ceiling: float) -> tuple[float, float]:
    """The least value from 0 to 1, and its place; unless that is no lower than `ceiling`.

    Where the bounds will not close, it is the lower bound, so no dip is ever passed over.
    """
    pending, count, tried = stack(_PENDING, np.float64), 1, 0
    pending[0] = pending[1] = 0.5
    lowest, place = ceiling, -1.0
    while count and lowest > -math.inf:
        count, tried = count - 1, tried + 1
        middle, radius = pending[2 * count], pending[2 * count + 1]
        here, size, ((low, _), (fall, rise)) = bounds(tape, row, inputs, middle, radius)
        if math.isnan(here):
            return -math.inf, middle
        if low >= lowest:
            continue
        monotonic = fall >= 0 or rise <= 0
        if tried == 1:  # the ends of any other interval have been the middles of wider ones
            for end in (0.0, 1.0):
                if not monotonic or (fall >= 0) == (end == 0):
                    found = value_at(tape, row, inputs, end)
                    lowest, place = (found, end) if found < lowest else (lowest, place)
        if here < lowest:
            lowest, place = here, middle
        slack = size * _ROUND_OFF
        if abs(place - middle) > radius:
            slack = max(size * _TOLERANCE, abs(lowest) * _OF_VALUE)
        if monotonic or radius < 0.5**_HALVINGS or (slack < math.inf and low >= lowest - slack):
            continue
        if tried > _MOST_INTERVALS:
            lowest, place = min(low, lowest), middle
            continue
        for side in (1.0, -1.0):
            pending[2 * count], pending[2 * count + 1] = middle + side * radius / 2, radius / 2
            count += 1
    return lowest, max(place, 0.0)
