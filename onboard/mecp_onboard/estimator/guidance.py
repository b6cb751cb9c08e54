"""One step for a real vehicle: filter, prediction, the core's step, compensation.

The core flies a vehicle with no delay or lag, which is LEAD periods ahead of the real one, and so
arrives that much sooner. For the rest of the run the actuators are held where they are.

The core's gain grows without bound at the end. So from BLIND_TIME on no measurement is used, and
the core flies that vehicle as the equations move it. Nothing would then correct an actuator that is
not quite LEAD periods late, so each is made so. The filter's sigma grows into that of the miss.
"""

import math

import numpy as np

from mecp_onboard.jit.pointers import Pointer, inlined, kernel, offset, pointer, stack
from mecp_onboard.layout import CONTROL, LOCALLY_OPTIMAL, RESIDUAL, STATE, STATUS, TIME_TO_GO
from mecp_onboard.planner.memory import ELAPSED, LEFT
from mecp_onboard.status import Status

from . import actuators, compensation, core, kalman, motion
from .actuators import ACTING, COMMANDS
from .guard import ROUND_OFF, clamp
from .kalman import ESTIMATE
from .model import CONTROL_PERIOD, CONTROLS, FINAL_TIME, FREE_TIME, INPUTS, PARAMETERS, STATES
from .vehicle import (
    ADAPTED,
    AT,
    BLIND_TIME,
    CARRIED,
    LEAD,
    LONGEST,
    OWN,
    QUEUE,
    RESTING,
    SPARE,
    UNMATCHED_TIME,
)

_FRESH, _GUIDING, _HOLDING, _IDLE = 0.0, 1.0, 2.0, 3.0  # modes; idle while the time is at fault
_LEAD_TIME = LEAD * CONTROL_PERIOD
_NO_TIME = 1e-3 * CONTROL_PERIOD  # the rounding in a caller's sum of periods is far less
_ARRIVED = 0.0 if FREE_TIME else _NO_TIME
_UNEVEN = bool(SPARE.any())
_STRIDE = min(max(-(-LEAD // 4), 1), LONGEST)  # periods in a step of the prediction
_MODE, _HEARD, _BLIND, _TIME, _CLOCK = AT.mode, AT.heard, AT.blind, AT.time, AT.clock
_GATED, _FAULT, _AHEAD, _UNMATCHED = AT.gated, AT.fault, AT.ahead, AT.unmatched
_REQUEST = AT.request


@inlined
def _complete(x: Pointer, request: Pointer, clock: float) -> None:
    """Add the settings and the clock to a state."""
    for i in range(OWN, CARRIED):
        x[i] = request[STATE + i] if i < STATES else clock


@kernel
def _catch_up(request: Pointer, memory: Pointer, elapsed: float) -> bool:
    """Bring the filter, and in the endgame the core's vehicle, to the present.

    Returns whether the filter had to start afresh because it was no longer finite.
    """
    sound = running = memory[_MODE] != _FRESH and elapsed > -_NO_TIME
    if sound and elapsed > _NO_TIME:
        x, held = stack(CARRIED, np.float64), stack(CONTROLS, np.float64)
        periods = int(clamp(elapsed * (1.0 / CONTROL_PERIOD) + 0.5, 1.0, LONGEST))
        duration = min(elapsed, (LONGEST + 0.5) * CONTROL_PERIOD)
        if memory[_BLIND]:
            actuators.unretarded(memory, held)
            _complete(offset(memory, _AHEAD), request, memory[_CLOCK] + _LEAD_TIME)
            motion.advance(offset(memory, _AHEAD), held, offset(memory, ESTIMATE), duration)
        _complete(x, request, memory[_CLOCK])
        sound = kalman.pass_time(memory, x, periods, duration)
        if duration < elapsed:
            kalman.forget(memory)
            memory[_BLIND] = 0.0
    if not sound:
        kalman.start(memory)
        memory[_BLIND] = 0.0
    return bool(running and not sound)


@kernel
def _predict(request: Pointer, memory: Pointer) -> None:
    """Where the commands that are on their way, and the lag, will have taken the vehicle."""
    acting, mean = stack(CONTROLS, np.float64), stack(CONTROLS, np.float64)
    ahead, estimate = offset(memory, _AHEAD), offset(memory, ESTIMATE)
    for i in range(OWN):
        ahead[i] = estimate[i]
    _complete(ahead, request, memory[_CLOCK])
    for j in range(CONTROLS):
        acting[j] = memory[ACTING + j]
    for first in range(0, LEAD, _STRIDE):
        periods = min(_STRIDE, LEAD - first)
        actuators.foresee(memory, first, periods, acting, mean)
        motion.advance(ahead, mean, estimate, periods * CONTROL_PERIOD)


@kernel
def _estimate(request: Pointer, memory: Pointer) -> bool:
    """Write the core's request, and say whether the core is to answer it."""
    fresh, asked = memory[_MODE] == _FRESH, offset(memory, _REQUEST)
    if FREE_TIME:
        time, elapsed = FINAL_TIME if fresh else memory[_TIME] - CONTROL_PERIOD, CONTROL_PERIOD
        clock, timely = 0.0 if fresh else memory[_CLOCK] + elapsed, time > -_LEAD_TIME
        if fresh:
            memory[ELAPSED], memory[LEFT] = _LEAD_TIME, FINAL_TIME
    else:
        time, clock = request[TIME_TO_GO] - _LEAD_TIME, FINAL_TIME - request[TIME_TO_GO]
        elapsed = memory[_TIME] - time
        timely = 0.0 < request[TIME_TO_GO] <= FINAL_TIME * (1 + ROUND_OFF)
    asked[TIME_TO_GO] = time if timely else request[TIME_TO_GO]
    for i in range(OWN, STATES):
        timely = timely and math.isfinite(request[STATE + i])
    if timely:
        lost = _catch_up(request, memory, elapsed)
        memory[_TIME], memory[_CLOCK] = time, clock
        memory[_MODE] = _HOLDING if LEAD and time <= _ARRIVED else _GUIDING
        gated = kalman.listen(memory, offset(request, STATE), not memory[_BLIND])
        memory[_GATED] += gated
        fault = Status.GATED.value if gated else Status.OK.value
        memory[_FAULT] = Status.REFINEMENT_DROPPED.value if lost else fault
        if not memory[_BLIND]:
            _predict(request, memory)
    elif not fresh:
        memory[_MODE] = _IDLE
    for i in range(STATES):
        asked[STATE + i] = memory[_AHEAD + i] if i < OWN else request[STATE + i]
    for i in range(OWN if timely else 0):
        drift = memory[_UNMATCHED + i] * clamp(time, 0.0, UNMATCHED_TIME)
        asked[STATE + i] += drift if math.isfinite(drift) else 0.0
    if timely and not memory[_HEARD]:
        asked[STATE] = math.nan
    if ADAPTED:
        compensation.adapt(memory)
    return memory[_MODE] != _HOLDING


@kernel
def _hold(reply: Pointer, memory: Pointer) -> None:
    """The command under which the actuators stay as the prediction took them to."""
    command, mean = offset(reply, CONTROL), stack(CONTROLS, np.float64)
    for j in range(CONTROLS):
        command[j] = memory[ACTING + j]
    actuators.foresee(memory, 0, QUEUE, command, mean)
    reply[STATUS], reply[RESIDUAL], reply[LOCALLY_OPTIMAL] = Status.OK.value, math.nan, 0.0
    if FREE_TIME:
        reply[CONTROL + CONTROLS] = memory[_TIME]


@kernel
def _conclude(reply: Pointer, memory: Pointer) -> None:
    """Turn the core's reply into the vehicle's."""
    holding, command = memory[_MODE] == _HOLDING, offset(reply, CONTROL)
    if holding:
        _hold(reply, memory)
    elif memory[_MODE] != _GUIDING:
        return
    status = int(reply[STATUS])
    guided = not Status.OK.value < status < Status.OUTSIDE_TRAINING.value
    if FREE_TIME:
        memory[_TIME] = reply[CONTROL + CONTROLS]
        reply[CONTROL + CONTROLS] += _LEAD_TIME
    # A free time to go may grow again, and a little of that must not undo the endgame.
    longest = (2.0 if memory[_BLIND] else 1.0) * BLIND_TIME + _NO_TIME
    memory[_BLIND] = 1.0 if BLIND_TIME and guided and memory[_TIME] <= longest else 0.0
    retarded = _UNEVEN and memory[_BLIND] > 0.0 and not holding
    if guided and not (ADAPTED or holding):
        compensation.cancel(memory, command)
        if status == Status.OK.value and not compensation.is_cancelled(memory):
            status = Status.REFINEMENT_DROPPED.value
    if retarded:
        actuators.retard(memory, command)
    if guided and (holding or retarded or not ADAPTED):
        for j in range(CONTROLS):
            if not math.isfinite(command[j]):
                command[j], status = RESTING[j], Status.NOT_FINITE.value
        status = compensation.release(offset(memory, _AHEAD), status, command, pointer(PARAMETERS))
    for j in range(CONTROLS):
        memory[COMMANDS + j * QUEUE] = command[j]
    reply[STATUS] = memory[_FAULT] if status == Status.OK.value else status


@kernel
def prepare(request: Pointer, inputs: Pointer, reply: Pointer, memory: Pointer) -> int:
    """The network's inputs, and the status of the request."""
    if _estimate(request, memory):
        return core.prepare(offset(memory, _REQUEST), inputs, reply, memory)
    for i in range(INPUTS):
        inputs[i] = 0.0
    return Status.OK.value


@kernel
def finish(
    request: Pointer, status: int, outputs: Pointer, reply: Pointer, memory: Pointer
) -> None:
    """Turn the network's outputs into a reply."""
    if memory[_MODE] != _HOLDING:
        core.finish(offset(memory, _REQUEST), status, outputs, reply, memory)
    _conclude(reply, memory)


@kernel
def finish_refined(
    request: Pointer, status: int, outputs: Pointer, reply: Pointer, memory: Pointer
) -> None:
    """Likewise, with the core's refinement."""
    if memory[_MODE] != _HOLDING:
        core.finish_refined(offset(memory, _REQUEST), status, outputs, reply, memory)
    _conclude(reply, memory)


@kernel
def step(request: Pointer, reply: Pointer, memory: Pointer) -> None:
    """Answer a request that holds a raw measurement."""
    if _estimate(request, memory):
        core.step(offset(memory, _REQUEST), reply, memory)
    _conclude(reply, memory)


@kernel
def refined_step(request: Pointer, reply: Pointer, memory: Pointer) -> None:
    """Likewise, with the core's refinement."""
    if _estimate(request, memory):
        core.refined_step(offset(memory, _REQUEST), reply, memory)
    _conclude(reply, memory)
