"""The last commands of a run. `mecp_ground.model.last_steps` has the method."""

import math

import numpy as np

from mecp_onboard.jit.linear import solve_symmetric
from mecp_onboard.jit.pointers import Pointer, kernel, offset, stack
from mecp_onboard.layout import HELD, PEAK

from . import model
from .guard import clamp
from .model import (
    CONDITIONS,
    CONTROL_PERIOD,
    CONTROLS,
    LAST_MATRICES,
    LAST_PERIODS,
    MISS_WEIGHTS,
    OUTPUT_CENTRE,
    OUTPUT_RADIUS,
    STATES,
    SURGE,
)

# The largest control is not spent on less than this share of a miss's size over the flight. That
# is a hundredth of the default tolerance, and keeps the pivots above round-off.
NEGLIGIBLE = 1e-6
# The price on a miss falls tenfold until the commands fit the guard's cap, or until even a miss as
# large as the flight's is hardly worth the largest control.
_PRICES = 13
NUDGE = 1e-6  # of a state's or a control's size: the step of its finite difference
_LARGEST = np.abs(OUTPUT_CENTRE[:CONTROLS]) + OUTPUT_RADIUS[:CONTROLS]
_SOFTNESS = float(NEGLIGIBLE / _LARGEST.max()) ** 2
_NUDGES = NUDGE * np.append(np.abs(model.STATE_LOW) + np.abs(model.STATE_HIGH), _LARGEST)
_POINT = STATES + CONTROLS
_SLOPES, _GRADIENT, _GRAMIAN = _POINT * STATES, CONDITIONS * STATES, CONDITIONS * CONDITIONS
_EFFECTS = CONTROLS * max(LAST_PERIODS, 1) * CONDITIONS


@kernel
def remember(command: Pointer, memory: Pointer) -> None:
    """Keep the command that goes out, about which the next step is linearised."""
    for j in range(CONTROLS):
        memory[HELD + j] = command[j] - OUTPUT_CENTRE[j]


@kernel
def _advance(point: Pointer, k: Pointer, share: float, out: Pointer) -> None:
    """The state after this `share` of a period, from a `point`: a state, then a control."""
    middle, first, second = (
        stack(STATES, np.float64),
        stack(STATES, np.float64),
        stack(STATES, np.float64),
    )
    model.plant(point, offset(point, STATES), k, first)
    for i in range(STATES):
        middle[i] = point[i]
        for j in range(STATES):
            middle[i] += share * LAST_MATRICES[0, i, j] * first[j]
    model.plant(middle, offset(point, STATES), k, second)
    for i in range(STATES):
        change = 0.0
        for j in range(STATES):
            change += LAST_MATRICES[1, i, j] * first[j] + LAST_MATRICES[2, i, j] * second[j]
        out[i] = point[i] + share * change


@kernel
def _linearise(point: Pointer, k: Pointer, share: float, slopes: Pointer) -> None:
    """A row for each part of `point`: how the next state changes with it."""
    plain = stack(STATES, np.float64)
    _advance(point, k, share, plain)
    for j in range(_POINT):
        row, kept = offset(slopes, j * STATES), point[j]
        point[j] += _NUDGES[j]
        _advance(point, k, share, row)
        point[j] = kept
        for i in range(STATES):
            row[i] = (row[i] - plain[i]) / _NUDGES[j]


@kernel
def _carry(slopes: Pointer, change: Pointer) -> None:
    """Take a change of the state one period on."""
    before = stack(STATES, np.float64)
    for i in range(STATES):
        before[i], change[i] = change[i], 0.0
    for j in range(STATES):
        for i in range(STATES):
            change[i] += slopes[j * STATES + i] * before[j]


@kernel
def _planned(effect: Pointer, multipliers: Pointer) -> float:
    """The command that has this `effect` on the misses."""
    command = 0.0
    for i in range(CONDITIONS):
        command -= effect[i] * multipliers[i]
    return command


@kernel
def _afford(
    gramian: Pointer, misses: Pointer, effects: Pointer, periods: int, peak: float, out: Pointer
) -> None:
    """The multipliers at the highest price on the misses whose commands can all be given.

    A plan that the guard cuts chases the miss that is hardest to move, and spoils the easy ones.
    """
    matrix, softness = stack(_GRAMIAN, np.float64), _SOFTNESS
    for _ in range(_PRICES):
        for i in range(CONDITIONS):
            out[i] = misses[i]
            for at in range(i * CONDITIONS, i * CONDITIONS + i + 1):
                matrix[at] = gramian[at]
            matrix[i * CONDITIONS + i] += softness
        solve_symmetric(matrix, out, CONDITIONS)
        fits = True
        for j in range(CONTROLS):
            cap = min(SURGE * peak * OUTPUT_RADIUS[j], _LARGEST[j]) if peak > 0.0 else _LARGEST[j]
            for row in range(j * periods, (j + 1) * periods):
                fits &= abs(_planned(offset(effects, row * CONDITIONS), out)) <= cap
        if fits:
            break
        softness *= 10.0


@kernel
def solve(time_to_go: float, state: Pointer, k: Pointer, memory: Pointer, command: Pointer) -> bool:
    """The first of the held commands that end the run for the least effort.

    Returns whether that is finite. Where it is not, the last command is held.
    """
    periods = int(clamp(time_to_go / CONTROL_PERIOD + 0.5, 1.0, LAST_PERIODS))
    share = max(time_to_go / (periods * CONTROL_PERIOD), 0.5)  # any less would ask for a spike
    point, slopes = stack(_POINT, np.float64), stack(_SLOPES, np.float64)
    for i in range(STATES):
        point[i] = state[i]
    for j in range(CONTROLS):
        # The memory is the caller's, so it may hold anything.
        held = clamp(memory[HELD + j], -OUTPUT_RADIUS[j], OUTPUT_RADIUS[j])
        point[STATES + j] = OUTPUT_CENTRE[j] + held
    _linearise(point, k, share, slopes)
    for _ in range(periods):
        _advance(point, k, share, point)
    misses, gradient = stack(CONDITIONS, np.float64), stack(_GRADIENT, np.float64)
    model.terminal(point, k, misses)
    model.gradient(point, k, gradient)

    gramian, effects = stack(_GRAMIAN, np.float64), stack(_EFFECTS, np.float64)
    for i in range(CONDITIONS):
        misses[i] *= MISS_WEIGHTS[i]
        for other in range(i + 1):
            gramian[i * CONDITIONS + other] = 0.0
    for j in range(CONTROLS):
        change = offset(slopes, (STATES + j) * STATES)
        for earlier in range(periods):
            effect = offset(effects, (j * periods + earlier) * CONDITIONS)
            if earlier:
                _carry(slopes, change)
            for i in range(CONDITIONS):
                effect[i] = 0.0
                for part in range(STATES):
                    effect[i] += gradient[i * STATES + part] * change[part]
                effect[i] *= MISS_WEIGHTS[i]
                misses[i] -= effect[i] * point[STATES + j]
                for other in range(i + 1):
                    gramian[i * CONDITIONS + other] += effect[i] * effect[other]
    multipliers = stack(CONDITIONS, np.float64)
    _afford(gramian, misses, effects, periods, memory[PEAK], multipliers)
    solved = True
    for j in range(CONTROLS):
        best = _planned(offset(effects, ((j + 1) * periods - 1) * CONDITIONS), multipliers)
        command[j] = best if math.isfinite(best) else point[STATES + j]
        solved &= math.isfinite(best)
    return solved
