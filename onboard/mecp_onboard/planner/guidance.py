"""One step of a planned model: guard, network, correction of its plan, guard again.

The network's plan is nearly optimal, and nearly feasible. The least change that makes it feasible
costs only the square of its size. That change is carried to the next step, a little faded, so one
correction in each step is enough. Near the end the optimal plan changes too fast with the state
for a network, so the last plan is held, and only corrected.
"""

import math

import numpy as np

from mecp_onboard.jit.pointers import Pointer, inlined, kernel, offset, pointer, stack
from mecp_onboard.layout import CONTROL, LOCALLY_OPTIMAL, RESIDUAL, STATE, STATUS, TIME_TO_GO
from mecp_onboard.status import Status

from . import carrying, guard, model, network
from .correction import correct
from .guard import ROUND_OFF, clamp
from .memory import CHANGE, ELAPSED, HELD_PASSED, HELD_SPAN, LEFT
from .model import (
    CARRIED,
    CONTROL_PERIOD,
    CONTROLS,
    CORE_MEMORY,
    FINAL_TIME,
    FREE_TIME,
    INPUTS,
    OUTPUTS,
    REACH,
    STATES,
    UNKNOWNS,
)
from .rollout import TIME

FADE = 0.9  # what is kept of the change; with less, curved conditions make it swing
# A state is planned from as if it were within 100 trained ranges: the sine of 1e300 takes long.
_FAR_LOW, _FAR_HIGH = (model.INPUT_CENTRE + side * 100 / model.INPUT_GAIN for side in (-1, 1))
_SPENT = 1e-3  # of a period: a free time to go is never less before the last step


@kernel
def _screen(request: Pointer, memory: Pointer) -> int:
    for i in range(STATE if FREE_TIME else TIME_TO_GO, STATE + STATES):
        if not math.isfinite(request[i]):
            return Status.NOT_FINITE.value
    if FREE_TIME:
        over = memory[ELAPSED] > 0.0 and memory[LEFT] <= CONTROL_PERIOD
        return Status.FINISHED.value if over else Status.OK.value
    if request[TIME_TO_GO] <= 0.0:
        return Status.FINISHED.value
    early = request[TIME_TO_GO] > FINAL_TIME * (1 + ROUND_OFF)
    return Status.TOO_EARLY.value if early else Status.OK.value


@inlined
def _clock(request: Pointer, memory: Pointer) -> float:
    return memory[ELAPSED] if FREE_TIME else FINAL_TIME - request[TIME_TO_GO]


@kernel
def prepare(request: Pointer, inputs: Pointer, reply: Pointer, memory: Pointer) -> int:
    """The network's inputs, each from -1 to 1, and the status of the request."""
    status = _screen(request, memory)
    for i in range(INPUTS):
        value = request[STATE + i] if i < STATES else _clock(request, memory)
        value = (value - model.INPUT_CENTRE[i]) * model.INPUT_GAIN[i]
        if status == Status.OK.value and not abs(value) <= 1.0 + ROUND_OFF:
            status = Status.OUTSIDE_TRAINING.value
        inputs[i] = clamp(value, -1.0, 1.0)
    return status


@kernel
def _finish(
    request: Pointer,
    status: int,
    outputs: Pointer,
    reply: Pointer,
    memory: Pointer,
    corrections: int,
) -> None:
    state, command = stack(CARRIED, np.float64), offset(reply, CONTROL)
    k = offset(memory, CORE_MEMORY) if model.ADAPTED else pointer(model.PARAMETERS)
    clock = _clock(request, memory)
    for i in range(CARRIED):
        state[i] = request[STATE + i] if i < STATES else clock
    for i in range(CONTROLS):
        command[i] = 0.0
    reply[RESIDUAL], reply[LOCALLY_OPTIMAL] = math.nan, 0.0
    longest = max(FINAL_TIME - clock, _SPENT * CONTROL_PERIOD)
    time_to_go = max(memory[LEFT] - CONTROL_PERIOD, 0.0) if clock > 0.0 else longest
    guided = status == Status.OK.value or status == Status.OUTSIDE_TRAINING.value  # noqa: SIM109
    if guided and network.are_finite(outputs):
        recalled, plan = stack(UNKNOWNS, np.float64), stack(UNKNOWNS, np.float64)
        carrying.recall(request[TIME_TO_GO], outputs, memory, recalled)
        if memory[HELD_SPAN] > 0.0:
            status = Status.OK.value  # the network is not heard
        for j in range(TIME):
            value = recalled[j] + FADE * memory[CHANGE + j]
            plan[j] = clamp(value, model.PLAN_LOW[j], model.PLAN_HIGH[j])
        shortest = max(model.EARLIEST_TIME - clock, _SPENT * CONTROL_PERIOD)
        time_to_go = request[TIME_TO_GO]
        if FREE_TIME:
            stretched = recalled[TIME] * (1.0 + FADE * memory[CHANGE + TIME])
            time_to_go = plan[TIME] = clamp(stretched, shortest, longest)
        near = stack(CARRIED, np.float64)
        for i in range(CARRIED):
            near[i] = clamp(state[i], _FAR_LOW[i], _FAR_HIGH[i]) if i < STATES else clock
        for _ in range(corrections):
            safe, moved, miss = correct(near, plan, time_to_go, shortest, longest, k)
            time_to_go = plan[TIME] if FREE_TIME else time_to_go
        status = Status.OFF_TARGET.value if miss else status
        status = status if math.isfinite(moved) else Status.REFINEMENT_DROPPED.value
        status = status if safe else Status.UNSAFE.value
        reply[RESIDUAL] = moved if corrections > 1 and math.isfinite(moved) else math.nan
        carrying.mean_control(plan, min(time_to_go, REACH), command)
        carrying.remember(recalled, plan, time_to_go, clock + time_to_go, memory)
        if FREE_TIME:
            carrying.put_off(miss, memory)
        carrying.keep_in_hand(plan, time_to_go, memory)
    else:
        if not FREE_TIME:
            given = request[TIME_TO_GO]
            time_to_go = given if math.isfinite(given) else memory[LEFT] - CONTROL_PERIOD
        if guided or status == Status.NOT_FINITE.value:
            status = Status.NOT_FINITE.value
            carrying.bridge(time_to_go, memory, command)
    memory[LEFT] = time_to_go
    if FREE_TIME:
        reply[CONTROL + CONTROLS] = time_to_go
        memory[ELAPSED] += CONTROL_PERIOD
        if memory[HELD_SPAN] > 0.0:
            memory[HELD_PASSED] += (
                (1.0 - memory[HELD_PASSED]) * CONTROL_PERIOD / max(time_to_go, CONTROL_PERIOD)
            )
    reply[STATUS] = guard.release(state, status, command, k)


@kernel
def finish(
    request: Pointer, status: int, outputs: Pointer, reply: Pointer, memory: Pointer
) -> None:
    """Turn the network's outputs into a reply."""
    _finish(request, status, outputs, reply, memory, np.int64(1))


@kernel
def finish_refined(
    request: Pointer, status: int, outputs: Pointer, reply: Pointer, memory: Pointer
) -> None:
    """Likewise, with more corrections. The residual is the size of the last."""
    _finish(request, status, outputs, reply, memory, np.int64(1 + model.NEWTON_STEPS))


@kernel
def _infer(request: Pointer, outputs: Pointer, reply: Pointer, memory: Pointer) -> int:
    inputs = stack(INPUTS, np.float32)
    status = prepare(request, inputs, reply, memory)
    network.forward(inputs, outputs)
    return status


@kernel
def step(request: Pointer, reply: Pointer, memory: Pointer) -> None:
    """Answer a request."""
    outputs = stack(OUTPUTS, np.float32)
    finish(request, _infer(request, outputs, reply, memory), outputs, reply, memory)


@kernel
def refined_step(request: Pointer, reply: Pointer, memory: Pointer) -> None:
    """Answer a request, with more corrections."""
    outputs = stack(OUTPUTS, np.float32)
    finish_refined(request, _infer(request, outputs, reply, memory), outputs, reply, memory)
