"""The optimum in hindsight: of a vehicle that knows its own parameters, gains and disturbances.

Its controls are what the actuators deliver, with no delay or lag. So a gain scales a control's
limits, and divides it in a constraint, which is on the command.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np
import sympy

from mecp_ground.problems.problem import Problem
from mecp_ground.solvers.bulk.cold import first_sizes, guesses
from mecp_ground.solvers.bulk.course import Course
from mecp_ground.solvers.bulk.program import Start, optimise
from mecp_ground.solvers.bulk.sizes import Room, Sizes, limits_of, sizes_of
from mecp_ground.solvers.bulk.survey import (
    FEWEST_INTERVALS,
    MOST_INTERVALS,
    breaks_a_constraint,
    start_of,
    survey_of,
)
from mecp_ground.solvers.collocation.functions import ONE_AT_A_TIME
from mecp_ground.solvers.optima import solve_many
from mecp_ground.solvers.references import Optimum, needs_planning

_PROBES = 8  # starts whose extremals give the sizes, and the dearest of them the mesh
_MESH_ERROR = 1e-5  # of the cost: a thousandth of the default limit on its excess
# Symbols of our own have a space in their names, which no user's has.
_CLOCK, _BEGAN = sympy.Symbol("the clock"), sympy.Symbol("the start")


@dataclass(frozen=True)
class Vehicle:
    """One run's plant. A disturbance is `a cos + b sin` of the time flown over `final_time`."""

    parameters: np.ndarray
    gains: np.ndarray  # of each control
    waves: np.ndarray  # a row of `a`, and one of `b`, with a column for each state


def optimum_in_hindsight(
    problem: Problem, start: Start, vehicle: Vehicle, nominal: Optimum | None
) -> Optimum | None:
    """The local optimum nearest to the `nominal` one; that itself, if nothing differs."""
    if _as_flown(problem, start, vehicle)[1] is start:
        return nominal
    with ONE_AT_A_TIME:
        if nominal:
            guess = _as_course(nominal, start.time, _mesh_of(problem)[1])
        elif breaks_a_constraint(problem, start):
            return None
        else:
            guess = next(guesses(problem, start, _mesh_of(problem)[1], np.random.default_rng(0)))
        return optimum_from(problem, start, vehicle, guess)


def optimum_from(problem: Problem, start: Start, vehicle: Vehicle, guess: Course) -> Course | None:
    """The vehicle's local optimum that IPOPT reaches from a guess on any even mesh."""
    flown, start = _as_flown(problem, start, vehicle)
    with ONE_AT_A_TIME:
        sizes, intervals = _mesh_of(problem)
        guess = guess.rest(0, intervals)
        found = sizes and optimise(flown, start, guess, sizes, Room())
        return found or optimise(flown, start, guess, first_sizes(problem, guess), Room(), False)


def _as_flown(problem: Problem, start: Start, vehicle: Vehicle) -> tuple[Problem, Start]:
    """The problem with the vehicle's departures as parameters, and the start with their values."""
    pairs = zip(problem.parameters.items(), vehicle.parameters.tolist(), strict=True)
    values = {name: own for (name, nominal), own in pairs if own != nominal}
    pushed = np.flatnonzero(vehicle.waves.any(axis=0)).tolist()
    values |= {f"wave {row} {i}": vehicle.waves[row, i] for i in pushed for row in (0, 1)}
    values |= {_BEGAN.name: start.time} if pushed else {}
    constrained = sympy.Tuple(*problem.constraints).free_symbols
    gains = dict(zip(problem.controls, vehicle.gains.tolist(), strict=True))
    scaled = [u for u, gain in gains.items() if gain != 1 and sympy.Symbol(u) in constrained]
    values |= {f"gain {name}": gains[name] for name in scaled}
    with np.errstate(invalid="ignore"):  # a dead actuator delivers nothing, whatever its limits
        limits = np.sort(np.where(vehicle.gains, vehicle.gains * limits_of(problem), 0.0), axis=0)
    if not values and np.array_equal(limits, limits_of(problem)):
        return problem, start
    flown = _with_departures(problem, tuple(pushed), tuple(scaled))
    return flown, replace(start, parameters=values, limits=(limits[0], limits[1]))


@functools.lru_cache(maxsize=32)
def _with_departures(problem: Problem, pushed: tuple[int, ...], scaled: tuple[str, ...]) -> Problem:
    clock = problem.clock or (_CLOCK if pushed else None)
    dynamics, added = list(problem.dynamics), [_BEGAN]
    for i in pushed:
        a, b = sympy.Symbol(f"wave 0 {i}"), sympy.Symbol(f"wave 1 {i}")
        angle = (clock - _BEGAN) / problem.final_time
        dynamics[i] += a * sympy.cos(angle) + b * sympy.sin(angle)
        added += [a, b]
    gains = {sympy.Symbol(name): sympy.Symbol(f"gain {name}") for name in scaled}
    commands = {control: control / gain for control, gain in gains.items()}
    return problem.variant(
        f"in hindsight: {pushed} {scaled}",
        clock=clock,
        dynamics=tuple(dynamics),
        constraints=tuple(each.xreplace(commands) for each in problem.constraints),
        parameters={**problem.parameters, **{k.name: 1.0 for k in (*added, *gains.values())}},
    )


def _as_course(optimum: Optimum, began: float, intervals: int) -> Course:
    path = optimum.trajectory(intervals + 1)
    times = began + optimum.time_to_go - path.time_to_go
    return Course(times, path.states, path.controls, optimum.cost, optimum.effort)


@functools.lru_cache(maxsize=32)
def _mesh_of(problem: Problem) -> tuple[Sizes | None, int]:
    """Sizes and intervals: those with which collocation repeats an extremal, or the survey's."""
    low, high = np.array(list(problem.envelope.values())).T
    starts = np.random.default_rng(4).uniform(low, high, (_PROBES, len(low)))
    times = np.full(_PROBES, problem.final_time)
    solved = [] if needs_planning(problem) else solve_many(problem, starts, times)
    if not (free := [extremal for extremal in solved if extremal]):
        survey = survey_of(problem)
        return survey.sizes, 2 * survey.intervals
    sizes = sizes_of(problem, [_as_course(each, 0.0, FEWEST_INTERVALS) for each in free])
    dearest, intervals = max(free, key=lambda each: each.cost), FEWEST_INTERVALS
    while intervals < 2 * MOST_INTERVALS:
        guess = _as_course(dearest, 0.0, intervals)
        found = optimise(problem, start_of(guess), guess, sizes, Room())
        if found and abs(found.cost - dearest.cost) <= _MESH_ERROR * dearest.cost:
            break
        intervals *= 2
    return sizes, intervals
