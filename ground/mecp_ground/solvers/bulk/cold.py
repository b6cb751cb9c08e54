"""A course with no neighbour to start from."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import least_squares

from mecp_ground.problems.problem import Problem
from mecp_ground.solvers.bulk.course import Course
from mecp_ground.solvers.bulk.point import along, point_of
from mecp_ground.solvers.bulk.program import Start, optimise
from mecp_ground.solvers.bulk.sizes import Room, Sizes, limits_of, sizes_of, time_range

_DURATIONS = (0.5, 0.2, 0.9, 0.05)  # shares of a free time's range, in the order tried
_BOW = 0.3  # of the move: how far a later guess bends away from the straight line
_NEAR = 1e-3  # the weight that keeps the guessed end near the start


def _arrival(problem: Problem, start: Start, time: float) -> np.ndarray:
    """A state near the start that meets the terminal conditions."""

    def misses(state: np.ndarray) -> np.ndarray:
        values = along(point_of(problem).end, state[None], np.array([time]))[0]
        values = np.where(problem.one_sided, np.minimum(values, 0), values)
        return np.nan_to_num(np.append(values, _NEAR * (state - start.state)))

    return np.array(least_squares(misses, start.state + _NEAR, x_scale="jac", max_nfev=50).x)


def guesses(
    problem: Problem, start: Start, intervals: int, rng: np.random.Generator
) -> Iterator[Course]:
    """A straight line, then bent ones without end."""
    passed = np.linspace(0, 1, intervals + 1)[:, None]
    shortest, longest = time_range(problem, start.time, Room())
    low, high = limits_of(problem)
    spans = np.where(np.isfinite(high - low), high - low, 1.0)
    bottoms = np.where(np.isfinite(high - low), low, np.clip(-0.5, low, high - 1.0))
    for number in range(10**9):
        duration = shortest + (longest - shortest) * _DURATIONS[number % len(_DURATIONS)]
        move = _arrival(problem, start, start.time + duration) - start.state
        width = np.where(
            np.abs(move) > _NEAR * np.abs(move).max(), np.abs(move), np.abs(move).max() * _BOW
        )
        bow = _BOW * width * rng.standard_normal(len(move)) * (1.0 if number else _NEAR)
        states = start.state + passed * move + np.sin(np.pi * passed) * bow
        ends = 0.5 + (0.4 if number else 0.05) * rng.uniform(-1, 1, (2, len(low)))
        controls = bottoms + spans * (ends[0] + passed * (ends[1] - ends[0]))
        yield Course(start.time + duration * passed[:, 0], states, controls)


def solve_cold(
    problem: Problem,
    start: Start,
    intervals: int,
    tries: int,
    rng: np.random.Generator,
    sizes: Sizes | None = None,
) -> list[Course]:
    """What IPOPT reaches from that many guesses, the cheapest first."""
    found = []
    for _, guess in zip(range(tries), guesses(problem, start, intervals, rng), strict=False):
        first = sizes or first_sizes(problem, guess)
        course = optimise(problem, start, guess, first, Room(), warm=False)
        if course and not sizes:  # the guess's sizes may be far off, and the tolerance with them
            course = optimise(problem, start, course, sizes_of(problem, [course], first), Room())
        found += [course] if course else []
    return sorted(found, key=lambda course: course.cost)


def first_sizes(problem: Problem, guess: Course) -> Sizes:
    """A state that a straight line leaves still, such as a speed, gets no size from it."""
    sizes, (low, high) = sizes_of(problem, [guess]), limits_of(problem)
    states = np.where(
        sizes.states > 10 * _NEAR * sizes.states.max(),
        sizes.states,
        np.maximum(sizes.states, min(1.0, sizes.states.max())),
    )
    controls = np.where(np.isfinite(high - low) & (high > low), np.maximum(-low, high), 1.0)
    return Sizes(**{**vars(sizes), "states": states, "controls": controls})
