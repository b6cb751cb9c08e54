"""The optimum from each of many starts, for any problem: the measure of a flight's cost."""

import functools

import numpy as np

from mecp_ground.equations.symbolic import has_control_law
from mecp_ground.problems.problem import Problem
from mecp_ground.solvers.bulk.cold import solve_cold
from mecp_ground.solvers.bulk.course import Course
from mecp_ground.solvers.bulk.program import Start
from mecp_ground.solvers.bulk.sizes import Room, limits_of
from mecp_ground.solvers.bulk.survey import breaks_a_constraint, survey_of
from mecp_ground.solvers.collocation.functions import ONE_AT_A_TIME
from mecp_ground.solvers.collocation.obstacles import why_unreachable
from mecp_ground.solvers.extremal import Extremal
from mecp_ground.solvers.optima import solve_many
from mecp_onboard.errors import NoSolution

Optimum = Extremal | Course
_PROBES = 128  # starts, at and near the envelope's corners, that show whether a limit is reached
_COLD_TRIES = 2
_LIMIT_SAMPLES = 401  # between which a smooth control passes them by about 1e-5 of its range


def _keeps_limits(problem: Problem, extremal: Extremal | None) -> bool:
    """One that was not found is not known to."""
    if not (extremal and problem.limits):
        return not problem.limits
    (low, high), controls = limits_of(problem), extremal.trajectory(_LIMIT_SAMPLES).controls
    return bool(((low <= controls) & (controls <= high)).all())


@functools.lru_cache(maxsize=64)
def needs_planning(problem: Problem) -> bool:
    """Whether extremals of least effort are not the answer somewhere in the envelope."""
    if problem.constraints or not has_control_law(problem):
        return True
    if not (problem.limits and problem.envelope):
        return False
    if problem.reserve is not None:
        return True
    low, high = np.array(list(problem.envelope.values())).T
    shares = np.random.default_rng(2).uniform(-1, 2, (_PROBES, len(low))).clip(0, 1)
    starts = np.unique(low + (high - low) * shares, axis=0)
    free = solve_many(problem, starts, np.full(len(starts), problem.final_time))
    if not all(_keeps_limits(problem, extremal) for extremal in free if extremal):
        return True
    # With no limits a start may have no optimum at all. It counts if it has one within them.
    with ONE_AT_A_TIME:
        unsolved = (start for start, extremal in zip(starts, free, strict=True) if not extremal)
        return any(_course(problem, Start(start, 0.0), []) for start in unsolved)


def optima_of(problem: Problem, starts: np.ndarray, times: np.ndarray) -> list[Optimum | None]:
    """The cheapest trajectory found within the limits and constraints, or None."""
    found: list[Optimum | None] = [None] * len(starts)
    left = list(range(len(starts)))
    if has_control_law(problem) and not problem.constraints:
        free = solve_many(problem, starts, times)
        left = [row for row in left if not _keeps_limits(problem, free[row])]
        found = list(free)
    solved: list[Course] = []
    for row in left:
        elapsed = 0.0 if problem.free_time else problem.final_time - times[row]
        with ONE_AT_A_TIME:
            start = Start(np.array(starts[row], float), elapsed)
            found[row] = course = _course(problem, start, solved)
        solved += [course] if course else []
    return found


def _course(problem: Problem, start: Start, solved: list[Course]) -> Course | None:
    """On a mesh twice as fine as the data's."""
    survey = survey_of(problem)
    course = survey.solve(start, solved, Room(), 2 * survey.intervals)
    if course or not survey.anchors or breaks_a_constraint(problem, start, survey.sizes):
        return course
    rng = np.random.default_rng(0)
    rough = solve_cold(problem, start, survey.intervals, _COLD_TRIES, rng, survey.sizes)[:1]
    return survey.solve(start, rough, Room(), 2 * survey.intervals) or rough[0] if rough else None


def named(problem: Problem, state: np.ndarray) -> str:
    """A state in words."""
    return ", ".join(f"{x} = {value:.4g}" for x, value in zip(problem.states, state, strict=True))


def no_course_found(problem: Problem) -> NoSolution:
    """The error for an envelope in which no start was solved."""
    middle = np.mean(list(problem.envelope.values()), axis=1)
    why = why_unreachable(problem, middle) or "try `mecp solve`, which searches harder"
    return NoSolution(
        "No optimal trajectory was found from any part of the envelope. From its middle, "
        f"{named(problem, middle)}: {why.rstrip('.')}."
    )
