"""What is done about the disturbances and gains that the filter has found.

A planner with terminal conditions plans with them. Any other core is shown an ideal vehicle: its
command is changed so that the true rates are the ones that it asked for.
"""

import math

import numpy as np

from mecp_onboard.jit.linear import solve_symmetric
from mecp_onboard.jit.pointers import Pointer, kernel, offset, pointer, stack
from mecp_onboard.status import Status

from . import guard, motion, vehicle
from .guard import clamp
from .model import CONTROLS, LIMIT_HIGH, LIMIT_LOW, OUTPUT_RADIUS, PARAMETERS
from .motion import DISTURBANCES
from .vehicle import AT, GAINS, OWN, PLANNED, SIZE, SLOPES, WIDTH

_DAMPING = 1e-6  # of the controls' whole effect: one that has next to none is left alone
# A disturbance may take more control than the manoeuvre does. So up to five of its sigmas are
# cancelled with as much as four times a control's trained radius, and any more with one.
_MOST, _BELIEVED = 4.0, 5.0 * np.sqrt(vehicle.PRIOR_VARIANCE)
_EFFECTS, _SQUARE, _KNOWN = CONTROLS * OWN, CONTROLS * CONTROLS, len(PARAMETERS)
_WEIGHTS = WIDTH**-2.0
_ESTIMATE, _ADAPTED, _AHEAD, _UNMATCHED = AT.estimate, AT.adapted, AT.ahead, AT.unmatched


@kernel
def adapt(memory: Pointer) -> None:
    """Write the parameters of the equations that a planner plans with."""
    for i in range(_KNOWN):
        memory[_ADAPTED + i] = pointer(PARAMETERS)[i]
    for i in range(OWN, SIZE):
        memory[_ADAPTED + _KNOWN - OWN + i] = memory[_ESTIMATE + i] + (1.0 if i >= GAINS else 0.0)


@kernel
def _offset_for(memory: Pointer, command: Pointer, extra: Pointer) -> None:
    """The `extra` control that best cancels the disturbances; what it leaves is kept."""
    slopes, effects = stack(SLOPES, np.float64), stack(_EFFECTS, np.float64)
    still, matrix = stack(OWN, np.float64), stack(_SQUARE, np.float64)
    left, k = offset(memory, _UNMATCHED), pointer(PARAMETERS)
    for i in range(OWN):
        still[i] = left[i] = 0.0
    motion.push(offset(memory, _ESTIMATE), left)
    vehicle.slopes(offset(memory, _AHEAD), command, k, slopes)
    for j in range(CONTROLS):
        for other in range(CONTROLS):
            extra[other] = OUTPUT_RADIUS[j] if other == j else 0.0
        vehicle.change(slopes, still, extra, k, offset(effects, j * OWN))
    trace = 1e-300
    for j in range(CONTROLS):
        extra[j] = 0.0
        for i in range(OWN):
            extra[j] -= _WEIGHTS[i] * effects[j * OWN + i] * left[i]
        for other in range(j + 1):
            product = 0.0
            for i in range(OWN):
                product += _WEIGHTS[i] * effects[j * OWN + i] * effects[other * OWN + i]
            matrix[j * CONTROLS + other] = product
        trace += matrix[j * CONTROLS + j]
    for j in range(CONTROLS):
        matrix[j * CONTROLS + j] += _DAMPING * trace
    solve_symmetric(matrix, extra, CONTROLS)
    beyond = 1.0
    for i in range(OWN, GAINS):
        beyond = max(beyond, abs(memory[_ESTIMATE + i]) * (1.0 / _BELIEVED[i]))
    for j in range(CONTROLS):
        most = clamp(abs(extra[j]) / beyond, 1.0, _MOST)
        share = clamp(extra[j], -most, most) if math.isfinite(extra[j]) else 0.0
        extra[j] = share * OUTPUT_RADIUS[j]
        for i in range(OWN):
            left[i] += share * effects[j * OWN + i]


@kernel
def cancel(memory: Pointer, command: Pointer) -> None:
    """Change the core's command in place."""
    extra = stack(CONTROLS, np.float64)
    for j in range(CONTROLS):
        extra[j] = 0.0
    if DISTURBANCES:
        _offset_for(memory, command, extra)
    for j in range(CONTROLS):
        command[j] = (command[j] + extra[j]) / (1.0 + memory[_ESTIMATE + GAINS + j])


@kernel
def is_cancelled(memory: Pointer) -> bool:
    """False if the last `cancel` left a disturbance alone, as a control's effect was not finite."""
    left = 0.0
    for i in range(OWN if DISTURBANCES else 0):
        left += memory[_UNMATCHED + i]
    return math.isfinite(left)


@kernel
def _within_limits(state: Pointer, status: int, command: Pointer, k: Pointer) -> int:
    for j in range(CONTROLS):
        limited = clamp(command[j], LIMIT_LOW[j], LIMIT_HIGH[j])
        if limited != command[j] and status == Status.OK.value:
            status = Status.LIMITED.value
        command[j] = limited
    return status


release = guard.release if PLANNED else _within_limits
"""Brings a command that the core did not give within the bounds that the core keeps."""
