"""One guidance step: guard, scaled inputs, network, optional refinement, guard again.

`mecp_onboard.layout` describes the request, the reply and the memory.
"""

import math

import numpy as np

from mecp_onboard.jit.pointers import Pointer, inlined, kernel, offset, pointer, stack
from mecp_onboard.layout import CONTROL, LOCALLY_OPTIMAL, RESIDUAL, STATE, STATUS, TIME_TO_GO
from mecp_onboard.status import Status

from . import branches, guard, last_steps, misses, model, network, predict, refine, whitening
from .model import (
    ALWAYS_REFINE,
    CAN_REFINE,
    CONTROL_PERIOD,
    CONTROLS,
    FINAL_TIME,
    FREE,
    INPUTS,
    LAST_TIME,
    LONGEST_SHOT,
    MISSES,
    OUTPUTS,
    STATES,
    TRENDED,
    WEAK,
    WHITENED,
)

_PLAN = 2 * STATES
_misses = whitening.whitened if WHITENED else misses.scaled
TRUST = 0.05  # of the trained range; a costate that departs further from the control is not used


@inlined
def _parameters() -> Pointer:
    """The one place that says which values of the problem's parameters are flown."""
    return pointer(model.PARAMETERS)


@kernel
def _is_last(request: Pointer) -> bool:
    """Whether this step's command is solved for, with no use for the network."""
    return LAST_TIME > 0.0 and request[TIME_TO_GO] < LAST_TIME


@kernel
def prepare(request: Pointer, inputs: Pointer, reply: Pointer, memory: Pointer) -> int:
    """The network's inputs, each from -1 to 1, and the status of the request.

    The control's trend, if there is one, waits in the reply.
    """
    status = guard.screen(request)
    if status != Status.OK.value:
        for i in range(INPUTS):
            inputs[i] = 0.0
        return status
    state, features = stack(STATES, np.float64), stack(INPUTS, np.float64)
    for i in range(STATES):
        state[i] = request[STATE + i]
        if not model.STATE_LOW[i] <= state[i] <= model.STATE_HIGH[i]:
            status = Status.OUTSIDE_TRAINING.value
    if _is_last(request):
        for i in range(INPUTS):
            inputs[i] = 0.0
        return status
    # Inside the last period the scaling stops shrinking, so the gain stops growing.
    time = guard.clamp(request[TIME_TO_GO], model.SHORTEST_TIME, FINAL_TIME)
    features[0] = time
    for i in range(FREE):
        features[1 + MISSES + WEAK + i] = state[model.FREE_STATES[i]]
    if MISSES:
        ahead = predict.look_ahead(request[TIME_TO_GO])
        predict.coast(state, _parameters(), ahead, model.COAST_STEPS)
        if _misses(state, _parameters(), time, offset(features, 1)):
            status = Status.OUTSIDE_TRAINING.value
    for i in range(INPUTS):
        value = (features[i] - model.INPUT_CENTRE[i]) * model.INPUT_GAIN[i]
        if not abs(value) <= 1.0 + guard.ROUND_OFF:
            status, value = Status.OUTSIDE_TRAINING.value, guard.clamp(value, -1.0, 1.0)
        inputs[i] = features[i] = value
    if TRENDED:
        whitening.trend(features, offset(reply, CONTROL))
    return status


@kernel
def _output(outputs: Pointer, i: int) -> float:
    return model.OUTPUT_CENTRE[i] + model.OUTPUT_RADIUS[i] * outputs[i]


@kernel
def _command(
    request: Pointer, status: int, outputs: Pointer, z: Pointer, reply: Pointer, memory: Pointer
) -> None:
    """The network's reply, and in `z` the state and costate of its plan.

    The status of a command that is solved for waits in the reply.
    """
    reply[RESIDUAL], reply[LOCALLY_OPTIMAL] = math.nan, 0.0
    command = offset(reply, CONTROL)
    guided = status == Status.OK.value or status == Status.OUTSIDE_TRAINING.value  # noqa: SIM109
    outputs = branches.own_outputs(outputs, guided and not _is_last(request), memory)
    for i in range(CONTROLS):
        if TRENDED and guided:
            scaled = command[i] + model.REMAINDERS[i] * outputs[i]
            command[i] = model.OUTPUT_CENTRE[i] + model.OUTPUT_RADIUS[i] * scaled
        else:
            command[i] = _output(outputs, i) if guided else 0.0
    if guided and _is_last(request):
        solved = last_steps.solve(
            request[TIME_TO_GO], offset(request, STATE), _parameters(), memory, command
        )
        reply[STATUS] = Status.OK.value if solved else Status.REFINEMENT_DROPPED.value
    if CAN_REFINE and status == Status.OK.value:
        time = max(request[TIME_TO_GO], CONTROL_PERIOD)
        for i in range(STATES):
            scale = 1.0 if WHITENED else predict.power(time, model.STATE_DEGREES[i] - 1)
            z[i], z[STATES + i] = request[STATE + i], _output(outputs, CONTROLS + i) / scale
    if CAN_REFINE and not WHITENED and status == Status.OK.value and not _is_last(request):
        # The network gives the control now; its costate gives the change by mid-period.
        now, later = stack(CONTROLS, np.float64), stack(CONTROLS, np.float64)
        model.control(z, _parameters(), now)
        predict.held_control(
            z, offset(z, STATES), _parameters(), min(request[TIME_TO_GO], CONTROL_PERIOD), later
        )
        for i in range(CONTROLS):
            if abs(now[i] - command[i]) + abs(later[i] - now[i]) < TRUST * model.OUTPUT_RADIUS[i]:
                command[i] += later[i] - now[i]
    if guided:
        for i in range(CONTROLS):
            centre, radius = model.OUTPUT_CENTRE[i], model.OUTPUT_RADIUS[i]
            command[i] = guard.clamp(command[i], centre - radius, centre + radius)


@inlined
def _heard(request: Pointer, status: int, outputs: Pointer) -> int:
    """The status, once the network has spoken."""
    return status if _is_last(request) or network.are_finite(outputs) else Status.NOT_FINITE.value


@inlined
def _release(request: Pointer, status: int, reply: Pointer, memory: Pointer) -> None:
    if LAST_TIME and status == Status.OK.value and _is_last(request):
        status = int(reply[STATUS])
    reply[STATUS] = guard.release(request[TIME_TO_GO], status, offset(reply, CONTROL), memory)
    if LAST_TIME:
        last_steps.remember(offset(reply, CONTROL), memory)


@kernel
def _finish_unrefined(
    request: Pointer, status: int, outputs: Pointer, reply: Pointer, memory: Pointer
) -> None:
    """Turn the network's outputs into a reply."""
    status = _heard(request, status, outputs)
    _command(request, status, outputs, stack(_PLAN, np.float64), reply, memory)
    _release(request, status, reply, memory)


@kernel
def finish_refined(
    request: Pointer, status: int, outputs: Pointer, reply: Pointer, memory: Pointer
) -> None:
    """Likewise, but command the corrected extremal's control if the correction holds."""
    z, control = stack(_PLAN, np.float64), stack(CONTROLS, np.float64)
    status = _heard(request, status, outputs)
    _command(request, status, outputs, z, reply, memory)
    # With under half a period left, an exact plan would ask for a spike.
    timely = request[TIME_TO_GO] >= 0.5 * CONTROL_PERIOD and not _is_last(request)
    if LONGEST_SHOT:
        timely = timely and request[TIME_TO_GO] <= LONGEST_SHOT
    if CAN_REFINE and status == Status.OK.value and timely:
        if WHITENED:
            whitening.restore(request[TIME_TO_GO], offset(z, STATES))
        status, reply[RESIDUAL], optimal = refine.correct(
            request[TIME_TO_GO], z, offset(z, STATES), _parameters()
        )
        reply[LOCALLY_OPTIMAL] = 1.0 if optimal else 0.0
        predict.held_control(
            z, offset(z, STATES), _parameters(), min(request[TIME_TO_GO], CONTROL_PERIOD), control
        )
        for i in range(CONTROLS):
            trained = abs(control[i] - model.OUTPUT_CENTRE[i]) <= model.OUTPUT_RADIUS[i]
            if status == Status.OK.value and not trained:
                status, reply[LOCALLY_OPTIMAL] = Status.REFINEMENT_DROPPED.value, 0.0
        if status == Status.OK.value:
            for i in range(CONTROLS):
                reply[CONTROL + i] = control[i]
    _release(request, status, reply, memory)


finish = finish_refined if ALWAYS_REFINE else _finish_unrefined


@kernel
def _infer(request: Pointer, outputs: Pointer, reply: Pointer, memory: Pointer) -> int:
    inputs = stack(INPUTS, np.float32)
    status = prepare(request, inputs, reply, memory)
    if _is_last(request):
        for i in range(OUTPUTS):
            outputs[i] = 0.0
    else:
        network.forward(inputs, outputs)
    return status


@kernel
def step(request: Pointer, reply: Pointer, memory: Pointer) -> None:
    """Answer a request with the network alone, unless the model needs refinement."""
    outputs = stack(OUTPUTS, np.float32)
    finish(request, _infer(request, outputs, reply, memory), outputs, reply, memory)


@kernel
def refined_step(request: Pointer, reply: Pointer, memory: Pointer) -> None:
    """Answer a request with the network's plan, corrected."""
    outputs = stack(OUTPUTS, np.float32)
    finish_refined(request, _infer(request, outputs, reply, memory), outputs, reply, memory)
