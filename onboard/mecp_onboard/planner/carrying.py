"""The plan from one step to the next: what is kept of it, and how it is flown without a sample."""

import numpy as np

from mecp_onboard.jit.pointers import Pointer, inlined, kernel, offset, stack

from . import model
from .coasting import COASTS, remove_dead_band
from .guard import clamp
from .memory import CHANGE, HELD_PASSED, HELD_SPAN, LEFT, PLANNED_AT
from .model import (
    CONTROL_PERIOD,
    CONTROLS,
    CORE_MEMORY,
    FREE_TIME,
    KNOT_PLACES,
    KNOTS,
    REACH,
    UNKNOWNS,
)
from .rollout import TIME

_PLAN = CHANGE + UNKNOWNS
_SKIPPED = 10.0  # periods: after a longer gap in the time to go, the memory is of no use
_SET_BACK = 2.0  # times the held plan's span: if the network needs longer, it leads again
_ASTRAY = 0.1  # of a terminal expression's size: with such a miss, a free time does not run out


@inlined
def _forget_after_a_gap(time_to_go: float, memory: Pointer) -> None:
    if not 0.0 <= memory[LEFT] - time_to_go <= _SKIPPED * CONTROL_PERIOD:
        for j in range(CORE_MEMORY):
            memory[j] = 0.0


@inlined
def _held_passed(time_to_go: float, memory: Pointer) -> float:
    return memory[HELD_PASSED] if FREE_TIME else 1.0 - time_to_go / memory[HELD_SPAN]


@kernel
def _remainder(memory: Pointer, passed: float, plan: Pointer) -> None:
    """The knots of what is left of the plan in memory, once a share of it has `passed`."""
    before = 0
    for knot in range(KNOTS):
        place = passed + (1.0 - passed) * KNOT_PLACES[knot]
        while before < KNOTS - 2 and KNOT_PLACES[before + 1] < place:
            before += 1
        part = (place - KNOT_PLACES[before]) / (KNOT_PLACES[before + 1] - KNOT_PLACES[before])
        held = offset(memory, _PLAN + before * CONTROLS)
        for i in range(CONTROLS):
            plan[knot * CONTROLS + i] = held[i] + part * (held[CONTROLS + i] - held[i])


@kernel
def recall(time_to_go: float, outputs: Pointer, memory: Pointer, plan: Pointer) -> None:
    """The plan before any correction: the network's, or what is left of the held one."""
    for j in range(UNKNOWNS):
        plan[j] = model.OUTPUT_CENTRE[j] + model.OUTPUT_RADIUS[j] * clamp(outputs[j], -1.0, 1.0)
    for knot in range(KNOTS if COASTS else 0):
        remove_dead_band(offset(plan, knot * CONTROLS))
    if FREE_TIME:
        plan[TIME] = max(plan[TIME], CONTROL_PERIOD)
        if plan[TIME] > _SET_BACK * memory[HELD_SPAN] + model.TAIL * model.OUTPUT_RADIUS[TIME]:
            memory[HELD_SPAN] = 0.0
    else:
        _forget_after_a_gap(time_to_go, memory)
    if memory[HELD_SPAN] == 0.0:
        return
    passed = _held_passed(time_to_go, memory)
    _remainder(memory, passed, plan)
    if FREE_TIME:
        plan[TIME] = (1.0 - passed) * memory[HELD_SPAN]


@kernel
def remember(
    recalled: Pointer, plan: Pointer, time_to_go: float, whole: float, memory: Pointer
) -> None:
    """Keep the change, or from the tail of a run that lasts `whole` on, the plan itself."""
    if memory[HELD_SPAN] == 0.0 and time_to_go <= min(model.TAIL * whole, REACH):
        memory[HELD_SPAN], memory[HELD_PASSED] = time_to_go, 0.0
        for j in range(UNKNOWNS):
            memory[_PLAN + j] = recalled[j] = plan[j]
    for j in range(TIME):
        memory[CHANGE + j] = plan[j] - recalled[j]
    if FREE_TIME:
        memory[CHANGE + TIME] = plan[TIME] / recalled[TIME] - 1.0


@kernel
def put_off(miss: float, memory: Pointer) -> None:
    """Far off its target, let the network lead again, and take no less time than it says."""
    if miss > _ASTRAY:
        for j in range(HELD_SPAN, _PLAN if memory[HELD_SPAN] > 0.0 else 0):
            memory[j] = 0.0
        memory[CHANGE + TIME] = max(memory[CHANGE + TIME], 0.0)


@kernel
def keep_in_hand(plan: Pointer, time_to_go: float, memory: Pointer) -> None:
    """For `bridge`, while no plan is held."""
    if memory[HELD_SPAN] == 0.0:
        memory[PLANNED_AT] = time_to_go
        for j in range(TIME):
            memory[_PLAN + j] = plan[j]


@kernel
def bridge(time_to_go: float, memory: Pointer, command: Pointer) -> None:
    """Fly on along the last plan. With none, or past its end, the command is left at zero."""
    if not FREE_TIME:
        _forget_after_a_gap(time_to_go, memory)
    held = memory[HELD_SPAN] > 0.0
    if held:
        passed, left = _held_passed(time_to_go, memory), time_to_go
    else:
        span, flown = min(memory[PLANNED_AT], REACH), memory[PLANNED_AT] - time_to_go
        passed, left = flown / span, span - flown
    if not (time_to_go > 0.0 and 0.0 <= passed < 1.0):
        return
    plan = stack(UNKNOWNS, np.float64)
    _remainder(memory, passed, plan)
    for j in range(TIME if held else 0):
        plan[j] = clamp(plan[j] + memory[CHANGE + j], model.PLAN_LOW[j], model.PLAN_HIGH[j])
    mean_control(plan, left, command)


@kernel
def mean_control(plan: Pointer, span: float, command: Pointer) -> None:
    """Add to `command` the mean over the first period of a plan that lasts `span`."""
    share = min(CONTROL_PERIOD / span, 1.0)
    for knot in range(KNOTS - 1):
        first, last = KNOT_PLACES[knot], min(KNOT_PLACES[knot + 1], share)
        if last <= first:
            break
        weight, later = (
            (last - first) / share,
            0.5 * (last - first) / (KNOT_PLACES[knot + 1] - first),
        )
        here = offset(plan, knot * CONTROLS)
        for i in range(CONTROLS):
            command[i] += weight * (here[i] + later * (here[CONTROLS + i] - here[i]))
