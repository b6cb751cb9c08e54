"""One Gauss-Newton step that moves a plan onto its terminal conditions and constraints."""

import math

import numpy as np

from mecp_onboard.jit.pointers import Pointer, inlined, kernel, offset, stack
from mecp_onboard.jit.quads import LANES, floats, opaque, quads, rolled

from . import model, watch
from .adjoint import GROUPS, ROWS, SEEDS, pull_back
from .coasting import COASTS, burn
from .escape import escape, gains_of, most_gains
from .model import (
    CARRIED,
    CONDITIONS,
    CONTROLS,
    FREE_TIME,
    MARGINS,
    REACH,
    UNKNOWNS,
    WATCHED,
)
from .projection import project
from .rollout import PATH, POINT, RECORD, STEPS, TIME, point_at, roll_out

TIME_UNIT = 0.5  # of the time to go: stretching by a tenth changes an acceleration by a fifth
LONGEST_STRETCH = 0.3  # of the time to go, in one correction
STICKY = 0.2  # of its unit, for a control at its limit or coasting: leaving that costs at once
YIELD = 0.05  # of a clearance: the shortfall that is worth no more than a change of 1
BROKEN = 1e-4  # of a margin's size: less than this below zero is not yet called unsafe

_PER_RADIUS, _PER_MISS, _PER_MARGIN = (
    1 / model.OUTPUT_RADIUS,
    1 / model.TERMINAL_SIZES,
    1 / model.MARGIN_SIZES,
)
_YIELDS = YIELD * model.CLEARANCES * _PER_MARGIN + 1e-9
_MATRIX, _GOAL = GROUPS * UNKNOWNS, CONDITIONS * (1 + CARRIED)
_PLACES, _GRADIENTS = WATCHED * watch.PLACE, MARGINS * POINT


@kernel
def correct(
    state: Pointer, plan: Pointer, time_to_go: float, shortest: float, longest: float, k: Pointer
) -> tuple[bool, float, float]:
    """Change the plan in place. A free time to go stays from `shortest` to `longest`.

    Returns whether the constraints are known to be kept, the size of the change, and the miss that
    it is far from mending, over that expression's size. A change that is not finite is not made.
    """
    span, arrives = min(time_to_go, REACH), time_to_go <= REACH
    if not (MARGINS or (CONDITIONS and arrives)):
        return True, 0.0, 0.0
    path, places = stack(PATH, np.float64), stack(_PLACES, np.float64)
    roll_out(state, plan, span, k, path)
    watched, safe = watch.tightest(path, span, time_to_go, k, places) if MARGINS else (0, True)
    count = CONDITIONS + watched

    seeds, moments, rows = quads(SEEDS), stack(ROWS, np.float32), quads(_MATRIX)
    needs, softness = stack(ROWS, np.float64), stack(ROWS, np.float64)
    for i in range(SEEDS):
        seeds[i] = 0.0
    for r in range(ROWS):
        moments[r] = STEPS if arrives and r < CONDITIONS else 0
        needs[r], softness[r] = 0.0, 1.0
    _ask_of_end(path, k, floats(seeds), needs, softness)
    for number in range(watched):
        place, r = offset(places, number * watch.PLACE), CONDITIONS + number
        moments[r], needs[r] = place[watch.MOMENT], -place[watch.SLACK]
        softness[r] = _YIELDS[np.int32(place[watch.MARGIN])]
        _seed_margin(path, place, k, offset(floats(seeds), r))

    units, change = stack(UNKNOWNS, np.float32), stack(UNKNOWNS, np.float32)
    low, high = stack(UNKNOWNS, np.float32), stack(UNKNOWNS, np.float32)
    for j in range(TIME):
        below, above = plan[j] - model.PLAN_LOW[j], model.PLAN_HIGH[j] - plan[j]
        room = min(below, above)
        if COASTS:
            room = min(room, burn(offset(plan, j - j % CONTROLS), j % CONTROLS))
        unit = model.PLAN_UNITS[j] * min(STICKY + room * _PER_RADIUS[j], 1.0)
        per_unit = 1.0 / unit
        units[j], low[j], high[j] = unit, -below * per_unit, above * per_unit
    if FREE_TIME:
        units[TIME] = TIME_UNIT * time_to_go if arrives else 0.0
        low[TIME] = max(shortest / time_to_go - 1.0, -LONGEST_STRETCH) * (1.0 / TIME_UNIT)
        high[TIME] = min(longest / time_to_go - 1.0, LONGEST_STRETCH) * (1.0 / TIME_UNIT)
    for group in rolled(GROUPS):
        own = offset(seeds, group), offset(moments, group * LANES), units
        if group * LANES < count:
            pull_back(path, span, *own, k, offset(rows, group))
        else:
            for j in range(UNKNOWNS):
                rows[j * GROUPS + group] = 0.0

    deepest, gains = 0.0, quads(GROUPS)
    for number in range(watched):
        deepest = max(deepest, _shortfall(places, number))
    if deepest > BROKEN:
        most_gains(rows, low, high, gains)
        for number in range(watched):
            if _shortfall(places, number) > BROKEN + opaque(floats(gains)[CONDITIONS + number]):
                escape(offset(floats(rows), CONDITIONS + number), units, plan)
                return False, math.inf, 0.0
    square, miss = project(rows, needs, softness, low, high, change)
    if not math.isfinite(square):
        return safe and deepest <= watch.DEEP, math.inf, 0.0
    for j in range(UNKNOWNS):
        plan[j] += units[j] * change[j]
    if deepest > watch.DEEP:
        gains_of(rows, change, gains)
        for number in range(watched):
            left = _shortfall(places, number) - floats(gains)[CONDITIONS + number]
            safe &= min(left, _shortfall(places, number)) <= watch.DEEP
    return safe, math.sqrt(square), miss if arrives else 0.0


@inlined
def _shortfall(places: Pointer, number: int) -> float:
    """By how much of its size the plan breaks a constraint at a watched place."""
    place = offset(places, number * watch.PLACE)
    return float(-place[watch.SLACK] - place[watch.FLOOR])


@inlined
def _ask_of_end(
    path: Pointer, k: Pointer, seeds: Pointer, needs: Pointer, softness: Pointer
) -> None:
    goal = stack(_GOAL, np.float64)
    model.goal(offset(path, STEPS * RECORD), k, goal)
    for r in range(CONDITIONS):
        needs[r], softness[r] = -goal[r] * _PER_MISS[r], model.SOFTNESS[r]
        for i in range(CARRIED):
            seeds[i * ROWS + r] = goal[CONDITIONS + r * CARRIED + i] * _PER_MISS[r]


@kernel
def _seed_margin(path: Pointer, place: Pointer, k: Pointer, seed: Pointer) -> None:
    point, gradients = stack(POINT, np.float64), stack(_GRADIENTS, np.float64)
    point_at(path, place[watch.MOMENT], point)
    model.margin_slopes(point, offset(point, CARRIED), k, gradients)
    margin = np.int32(place[watch.MARGIN])
    for i in range(POINT):
        seed[i * ROWS] = gradients[margin * POINT + i] * _PER_MARGIN[margin]
