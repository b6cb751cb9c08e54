"""How much room plans leave to feedback: as much as a small share of the allowed excess buys."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mecp_ground.problems.problem import Problem
from mecp_ground.problems.settings import DEFAULT_EXCESS
from mecp_ground.solvers.bulk.point import along, point_of
from mecp_ground.solvers.bulk.program import Start, optimise
from mecp_ground.solvers.bulk.sizes import Room
from mecp_ground.solvers.bulk.survey import Survey, start_of, survey_of

PRICE = 0.25  # of the allowed excess, for the reserve, and again for the clearances
MOST_RESERVE, MOST_CLEARANCE = 0.02, 0.01  # of half a control's range, and of a margin's size
_LEAST = 0.02  # of those, whatever it costs: with no room at all, any error breaks something
_PROBES, _HARDEST = 200, 8
_ROUNDS = 4  # the price is nearly in proportion to the room
_NUDGE = 1e-6


@functools.lru_cache(maxsize=32)
def room_of(problem: Problem) -> Room:
    """Priced where it is dearest. A `reserve` in the problem is taken as it is."""
    survey, point = _with_hardest(problem), point_of(problem)
    assert survey.sizes
    budget = PRICE * (problem.acceptance.effort_excess or DEFAULT_EXCESS)
    levers = _levers(survey)
    reserving = functools.partial(_reserving, levers)
    none = reserving(0.0)
    reserve = problem.reserve
    if reserve is None:
        reserve = _affordable(survey, reserving, MOST_RESERVE, budget)
    clearances, tapered = list(reserving(reserve).clearances), list(none.tapered)
    margins = [along(point.margins, c.states, c.controls, c.times) for c in survey.anchors]
    near = np.vstack(margins).min(axis=0) < MOST_CLEARANCE * survey.sizes.margins
    for i in np.flatnonzero(~point.steered):
        own = np.arange(len(levers)) == i
        most = MOST_CLEARANCE * survey.sizes.margins[i]

        def clearing(size: float, own: np.ndarray = own) -> Room:
            return replace(none, clearances=tuple(size * own), tapered=tuple(tapered))

        if min(own[-1, i] for own in margins) < most:
            tapered[i] = _price(survey, clearing(most)) == np.inf
        share = budget / max(int(np.sum(near & ~point.steered)), 1)
        clearances[i] = _affordable(survey, clearing, most, share) if near[i] else most
    return Room(reserve, tuple(map(float, clearances)), tuple(map(bool, tapered)))


@functools.lru_cache(maxsize=32)
def price_of_reserve(problem: Problem) -> float:
    """The excess of cost that the problem's own `reserve` alone brings, from the hardest starts."""
    if not problem.reserve:
        return 0.0
    survey = _with_hardest(problem)
    return _price(survey, _reserving(_levers(survey), problem.reserve))


def _reserving(levers: np.ndarray, share: float) -> Room:
    return Room(share, tuple(share * levers), (False,) * len(levers))


@functools.lru_cache(maxsize=32)
def _with_hardest(problem: Problem) -> Survey:
    """Its survey, with more anchors: of many starts, those nearest their limits and constraints."""
    survey = survey_of(problem)
    assert survey.sizes
    sizes = survey.sizes
    if not (problem.limits or len(sizes.margins)):
        return survey
    low, high = np.array(list(problem.envelope.values())).T
    trial = Room(MOST_RESERVE, tuple(MOST_CLEARANCE * sizes.margins), (True,) * len(sizes.margins))
    priced = []
    for state in np.random.default_rng(3).uniform(low, high, (_PROBES, len(low))):
        if course := survey.solve(Start(state, 0.0), (), Room(), survey.intervals):
            priced.append((_price(replace(survey, anchors=(course,)), trial), course))
    hardest = [course for _, course in sorted(priced, key=lambda pair: -pair[0])[:_HARDEST]]
    return replace(survey, anchors=(*survey.anchors, *hardest))


def _levers(survey: Survey) -> np.ndarray:
    """How far each margin moves as all the controls grow by their own size."""
    assert survey.sizes
    point = point_of(survey.problem)
    changes = [
        along(point.margins, c.states, c.controls * (1 + _NUDGE), c.times)
        - along(point.margins, c.states, c.controls, c.times)
        for c in survey.anchors
    ]
    return np.abs(np.vstack(changes)).max(axis=0) / _NUDGE


def _price(survey: Survey, room: Room) -> float:
    """The rise in cost of the second dearest anchor, as one may be at the very edge of reach."""
    assert survey.sizes
    rises = []
    for anchor in survey.anchors:
        found = optimise(survey.problem, start_of(anchor), anchor, survey.sizes, room)
        size = max(abs(anchor.cost), 0.1 * survey.sizes.cost)
        rises.append((found.cost - anchor.cost) / size if found else np.inf)
    return sorted(rises)[-2:][0]


def _affordable(survey: Survey, room: Callable[[float], Room], most: float, budget: float) -> float:
    amount = most
    for _ in range(_ROUNDS):
        if (price := _price(survey, room(amount))) <= 1.1 * budget:
            break
        amount = max(amount * max(budget / price, 0.2), _LEAST * most)
    return float(f"{amount:.2g}")
