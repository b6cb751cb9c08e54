"""The last command of a run. `mecp_ground.model.last_step` has the method."""

import math

import numpy as np

from mecp_onboard.jit.pointers import Pointer, kernel, offset, stack

from . import model
from .misses import remove
from .model import (
    CONDITIONS,
    CONTROL_PERIOD,
    CONTROLS,
    LAST_MATRICES,
    MISS_WEIGHTS,
    OUTPUT_CENTRE,
    OUTPUT_RADIUS,
    STATES,
)

# A whole range of control is not spent on less than this share of a miss's size over the flight.
# That is a thousandth of the default tolerance, and keeps the pivots above round-off.
NEGLIGIBLE = 1e-7
PROBE = 0.1  # of a control's range: the step of its finite difference
_ROW = CONDITIONS + CONTROLS
_COLUMNS = (CONTROLS + 1) * _ROW


@kernel
def _predict(state: Pointer, control: Pointer, k: Pointer, periods: float, out: Pointer) -> None:
    """The weighted misses after holding `control`."""
    point, first, second = (
        stack(STATES, np.float64),
        stack(STATES, np.float64),
        stack(STATES, np.float64),
    )
    model.plant(state, control, k, first)
    for i in range(STATES):
        point[i] = state[i]
        for j in range(STATES):
            point[i] += periods * LAST_MATRICES[0, i, j] * first[j]
    model.plant(point, control, k, second)
    for i in range(STATES):
        point[i] = state[i]
        for j in range(STATES):
            change = LAST_MATRICES[1, i, j] * first[j] + LAST_MATRICES[2, i, j] * second[j]
            point[i] += periods * change
    model.terminal(point, k, out)
    for i in range(CONDITIONS):
        out[i] *= MISS_WEIGHTS[i]


@kernel
def solve(time_to_go: float, state: Pointer, k: Pointer, command: Pointer) -> None:
    """One damped Gauss-Newton step from the middle of the control's range, by Gram-Schmidt.

    A column has the change of the misses, then its damping, which ends as the change of control.
    """
    periods = max(time_to_go / CONTROL_PERIOD, 0.5)  # any less would ask for a spike
    columns = stack(_COLUMNS, np.float64)
    left = offset(columns, CONTROLS * _ROW)
    for i in range(_COLUMNS):
        columns[i] = 0.0
    for j in range(CONTROLS):
        command[j] = OUTPUT_CENTRE[j]
    _predict(state, command, k, periods, left)
    for j in range(CONTROLS):
        column = offset(columns, j * _ROW)
        command[j] += PROBE * OUTPUT_RADIUS[j]
        _predict(state, command, k, periods, column)
        command[j], column[CONDITIONS + j] = OUTPUT_CENTRE[j], NEGLIGIBLE
        for i in range(CONDITIONS):
            column[i] = (column[i] - left[i]) * (1.0 / PROBE)
    for j in range(CONTROLS):
        for later in range(j + 1, CONTROLS + 1):
            remove(offset(columns, j * _ROW), offset(columns, later * _ROW), _ROW)
    for j in range(CONTROLS):
        change = left[CONDITIONS + j] * (OUTPUT_RADIUS[j] / NEGLIGIBLE)
        command[j] += change if math.isfinite(change) else 0.0
