"""The places along a path where a constraint is closest to breaking."""

import math

import numpy as np

from mecp_onboard.jit.pointers import Pointer, inlined, kernel, offset, stack
from mecp_onboard.jit.quads import rolled

from . import model
from .model import CARRIED, MARGINS, WATCHED
from .rollout import MIDDLE, PLACES, RECORD, STEPS

# A plan must keep a share of the learnt clearance that grows with the distance ahead. So what
# was only just kept a moment ago now has some slack.
NEAR_SHARE, FAR_SHARE = 0.4, 0.8
# From nearer than that, a plan may lose a little, and must regain it over this much of its span.
KEPT, REGAIN = 0.8, 0.15
BAND = 0.1  # of the clearance: a place with less slack is watched, lest a correction spend it
# A constraint that is broken by this share of its size is left at once, whatever becomes of the
# target: it asks for more than any plan can gain, early in the first step. Less may be noise.
DEEP, _AT_ONCE, _HOPELESS = 0.01, 0.25, -1e30

SLACK, FLOOR, MARGIN, MOMENT = range(4)  # a place's fields; values are over the margin's size
PLACE = 4
_PER_SIZE = 1 / model.MARGIN_SIZES
_AHEAD = np.interp(np.arange(2 * STEPS + 1) / 2, np.arange(STEPS + 1), PLACES)  # each half step
_SHARES, _REGAINED = NEAR_SHARE + (FAR_SHARE - NEAR_SHARE) * _AHEAD, (_AHEAD / REGAIN) ** 2


@inlined
def _floor(i: int, kept: float, half_step: int, span: float, time_to_go: float) -> float:
    floor = model.CLEARANCES[i] * _SHARES[half_step]
    taper = (time_to_go - span * _AHEAD[half_step]) * model.TAPERS[i]
    if model.TAPERS[i] and taper < 1.0:
        floor *= taper * taper
    regained = kept + model.CLEARANCES[i] * _REGAINED[half_step]
    return regained if regained < floor and not model.STEERED[i] else floor


@kernel
def tightest(
    path: Pointer, span: float, time_to_go: float, k: Pointer, places: Pointer
) -> tuple[int, bool]:
    """Fill `places`. Return how many there are, and whether every margin was finite."""
    kept, before = stack(MARGINS, np.float64), stack(MARGINS, np.float64)
    middle, after = stack(MARGINS, np.float64), stack(MARGINS, np.float64)
    model.margins(path, offset(path, CARRIED), k, before)
    count, slacks = 0, 0.0  # a margin that is not finite is never passed over, and spoils the sum
    for i in range(MARGINS):
        kept[i] = KEPT * max(before[i], 0.0)
        if model.STEERED[i]:
            floor = _floor(i, 0.0, 0, span, time_to_go)
            count = _note(places, count, i, 0.0, before[i] - floor, floor)
        elif before[i] < -DEEP * model.MARGIN_SIZES[i]:
            count = _note(places, count, i, _AT_ONCE, _HOPELESS, 0.0)
    for step in rolled(STEPS):
        half, there = offset(path, step * RECORD + MIDDLE), offset(path, (step + 1) * RECORD)
        model.margins(half, offset(half, CARRIED), k, middle)
        model.margins(there, offset(there, CARRIED), k, after)
        for i in range(MARGINS):
            a, b, c = before[i], middle[i], after[i]
            before[i] = c
            if b - 0.5 * (abs(a - c) + abs(a - 2.0 * b + c)) > model.CLEARANCES[i]:
                continue  # the parabola through the three is nowhere near
            start = _floor(i, kept[i], 2 * step, span, time_to_go)
            end = _floor(i, kept[i], 2 * step + 2, span, time_to_go)
            a, b, c = a - start, b - _floor(i, kept[i], 2 * step + 1, span, time_to_go), c - end
            slope, bend = 4.0 * b - 3.0 * a - c, 2.0 * (a - 2.0 * b + c)
            part = -0.5 * slope / bend if 0.0 < -slope < 2.0 * bend else 1.0
            slack, floor = a + part * (slope + part * bend), start + part * (end - start)
            count = _note(places, count, i, np.float64(np.int32(step)) + part, slack, floor)
            slacks += slack
    return count, math.isfinite(slacks)


@inlined
def _note(places: Pointer, count: int, i: int, moment: float, slack: float, floor: float) -> int:
    """Keep a place that is tight, if need be instead of the slackest so far."""
    if slack < BAND * floor:
        place = offset(places, count * PLACE if count < WATCHED else 0)
        for other in range(1, WATCHED if count == WATCHED else 0):
            if places[other * PLACE + SLACK] > place[SLACK]:
                place = offset(places, other * PLACE)
        if count < WATCHED or slack * _PER_SIZE[i] < place[SLACK]:
            place[SLACK], place[FLOOR] = slack * _PER_SIZE[i], floor * _PER_SIZE[i]
            place[MARGIN], place[MOMENT] = np.int32(i), moment
            count = min(count + 1, WATCHED)
    return count
