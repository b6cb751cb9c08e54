"""The guard: whatever comes in, a finite command within limits goes out, with a status."""

import math

from mecp_onboard.jit.pointers import Pointer, kernel
from mecp_onboard.layout import PEAK, STATE, TIME_TO_GO
from mecp_onboard.status import Status

from .model import (
    CONTROLS,
    ENDGAME,
    FINAL_TIME,
    LEAST_PEAK,
    LIMIT_HIGH,
    LIMIT_LOW,
    OUTPUT_RADIUS,
    STATES,
    SURGE,
)

ROUND_OFF = 1e-9  # relative; a caller's sum of periods may pass a bound by this much


@kernel
def screen(request: Pointer) -> int:
    """OK if the request can be guided at all."""
    for i in range(STATE + STATES):
        if not math.isfinite(request[i]):
            return Status.NOT_FINITE.value
    if request[TIME_TO_GO] <= 0.0:
        return Status.FINISHED.value
    if request[TIME_TO_GO] > FINAL_TIME * (1 + ROUND_OFF):
        return Status.TOO_EARLY.value
    return Status.OK.value


@kernel
def clamp(value: float, low: float, high: float) -> float:
    """The nearest value from `low` to `high`; `low` for NaN."""
    return (value if value <= high else high) if value >= low else low


@kernel
def release(time_to_go: float, status: int, command: Pointer, memory: Pointer) -> int:
    """Cap and limit a finite command in place, and return its final status."""
    size, altered = 0.0, Status.OK.value
    for i in range(CONTROLS):
        size = max(size, abs(command[i]) * (1.0 / OUTPUT_RADIUS[i]))
    if time_to_go > ENDGAME:
        memory[PEAK] = max(size, LEAST_PEAK if size > 0.0 else 0.0, memory[PEAK])  # drops a NaN
    elif size > SURGE * memory[PEAK] > 0.0:
        altered = Status.CAPPED.value
        for i in range(CONTROLS):
            command[i] *= SURGE * memory[PEAK] / size
    for i in range(CONTROLS):
        limited = clamp(command[i], LIMIT_LOW[i], LIMIT_HIGH[i])
        if limited != command[i]:
            command[i], altered = limited, Status.LIMITED.value
    input_at_fault = Status.OK.value < status <= Status.OUTSIDE_TRAINING.value
    return status if input_at_fault or altered == Status.OK.value else altered
