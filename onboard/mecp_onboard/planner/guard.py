"""The guard of a planned model: no command leaves the limits, or breaks a constraint on it."""

import math

import numpy as np

from mecp_onboard.jit.pointers import Pointer, inlined, kernel, offset, stack
from mecp_onboard.status import Status

from . import model
from .correction import BROKEN
from .model import CARRIED, CONTROLS, LIMIT_HIGH, LIMIT_LOW, MARGINS
from .rollout import POINT

ROUND_OFF = 1e-9  # relative; a caller's sum of periods may pass a bound by this much
_PROJECTIONS = 12  # Newton's steps; each at least halves the distance to a ball
_INSET = 0.1  # of the clearance: they aim this far inside, and so end inside
_GRADIENTS = MARGINS * POINT


@inlined
def clamp(value: float, low: float, high: float) -> float:
    """The nearest value from `low` to `high`; `low` for NaN."""
    return (value if value <= high else high) if value >= low else low


@kernel
def _worst(state: Pointer, command: Pointer, k: Pointer, values: Pointer) -> tuple[int, float, int]:
    """Of the margins with a control in them, the one that is furthest below zero, or -1.

    Then by what share it is, and how many of them are NaN.
    """
    model.margins(state, command, k, values)
    worst, depth, unknown = -1, 0.0, 0
    for i in range(MARGINS):
        aim = 0.5 * _INSET * model.CLEARANCES[i]
        if model.STEERED[i] and math.isnan(values[i]):
            unknown += 1
        elif model.STEERED[i] and aim - values[i] > depth * model.MARGIN_SIZES[i]:
            worst, depth = i, (aim - values[i]) / model.MARGIN_SIZES[i]
    return worst, depth, unknown


@kernel
def release(state: Pointer, status: int, command: Pointer, k: Pointer) -> int:
    """Bring a finite command within bounds, in place, and return its final status."""
    for i in range(CONTROLS):
        command[i] = clamp(command[i], LIMIT_LOW[i], LIMIT_HIGH[i])
    if not MARGINS:
        return status
    values, gradients = stack(MARGINS, np.float64), stack(_GRADIENTS, np.float64)
    worst, depth, unknown = _worst(state, command, k, values)
    altered = worst >= 0
    for _ in range(_PROJECTIONS if altered else 0):
        model.margin_slopes(state, command, k, gradients)
        need = (_INSET * model.CLEARANCES[worst] + ROUND_OFF * model.MARGIN_SIZES[worst]) - values[
            worst
        ]
        _nudge(offset(gradients, worst * POINT + CARRIED), need, command)
        worst, depth, unknown = _worst(state, command, k, values)
        if worst < 0:
            break
    if worst >= 0 or unknown:
        inside = stack(CONTROLS, np.float64)
        for i in range(CONTROLS):
            inside[i] = model.INSIDE[i]
        _, depth_inside, unknown_inside = _worst(state, inside, k, values)
        if (unknown_inside, depth_inside) < (unknown, depth):
            altered = True
            for i in range(CONTROLS):
                command[i] = inside[i]
        model.margins(state, command, k, values)
    guided = not Status.OK.value < status < Status.OUTSIDE_TRAINING.value
    for i in range(MARGINS):
        if guided and not values[i] >= -BROKEN * model.MARGIN_SIZES[i]:
            return Status.UNSAFE.value
    return Status.LIMITED.value if altered and status == Status.OK.value else status


@inlined
def _nudge(gradient: Pointer, need: float, command: Pointer) -> None:
    """The least change that gains `need`, of the controls that can still move that way."""
    square = 0.0
    for i in range(CONTROLS):
        if command[i] == (LIMIT_HIGH[i] if gradient[i] > 0.0 else LIMIT_LOW[i]):
            gradient[i] = 0.0
        square += (gradient[i] * model.OUTPUT_RADIUS[i]) ** 2
    for i in range(CONTROLS):
        value = command[i] + need / square * gradient[i] * model.OUTPUT_RADIUS[i] ** 2
        if math.isfinite(value):
            command[i] = clamp(value, LIMIT_LOW[i], LIMIT_HIGH[i])
