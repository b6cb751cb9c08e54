"""The shards of a planned model's dataset: optimal courses, found by collocation.

Half of the courses begin in the envelope. The others begin a kick away from a point on an earlier
one, so that the network also learns the way back from an error.
"""

import numpy as np
import pyarrow as pa

from mecp_ground.datasets.dataset import Dataset, Plan, encode_columns, state_columns
from mecp_ground.problems.problem import Problem
from mecp_ground.solvers.bulk.course import Course
from mecp_ground.solvers.bulk.program import Start, optimise
from mecp_ground.solvers.bulk.room import room_of
from mecp_ground.solvers.bulk.sizes import Room
from mecp_ground.solvers.bulk.survey import Survey, breaks_a_constraint, survey_of
from mecp_ground.solvers.collocation.functions import ONE_AT_A_TIME

_NEAR = 0.1  # of the envelope's width
_NEIGHBOURHOOD = 250  # the latest courses, among which a start looks for its guess
_FEWEST_INTERVALS = 4
_LATEST_KICK = 0.8  # of a course
_KICKS = (0.005, 0.15)  # of each state's range over the rest of the course
# A kick past the last moment to brake is answered by overshooting and coming back. A network that
# learnt this would do it a little too early, so a course that takes this much longer is not used.
_DETOUR = 0.1
_KICK_TRIES = (
    3  # each half the last, and the other way: off a saturated arc, one way is out of reach
)


def _names(problem: Problem) -> list[list[str]]:
    controls = [f"control.{name}" for name in problem.controls]
    return [["extremal"], ["time_to_go"], ["time"], state_columns(problem), controls]


def make_course_shard(
    problem: Problem, plan: Plan, index: int
) -> tuple[int, pa.Buffer, dict[str, int]]:
    """The shard's index, its file, and what became of its starts."""
    first = index * plan.shard_extremals
    count = min(plan.shard_extremals, plan.extremals - first)
    rng = np.random.default_rng([plan.seed, 2, index])
    starts, inside = _starts(problem, -(-count // 2), rng)
    with ONE_AT_A_TIME:
        courses = _solved(problem, plan, starts, inside, count // 2, rng)
    low, high = np.array(list(problem.envelope.values())).T
    firsts = [course.states[0] for course in courses if course.times[0] == 0]
    rows = [
        np.column_stack(
            [np.full(len(c.times), first + i), c.times[-1] - c.times, c.times, c.states, c.controls]
        )
        for i, c in enumerate(courses)
    ]
    names = [name for group in _names(problem) for name in group]
    table = np.vstack([np.empty((0, len(names))), *rows])
    counts = {"extremals": count, "samples": len(table), "unsolved": len(starts) - len(firsts)}
    counts["hits"] = sum(bool(((low <= x) & (x <= high)).all()) for x in firsts)
    counts["strays"] = count // 2 - (len(courses) - len(firsts))  # kicks that led nowhere
    columns = [table[:, 0].astype(np.int64), *table[:, 1:].T]
    return (
        index,
        encode_columns(plan, index, dict(zip(names, columns, strict=True)), counts),
        counts,
    )


def read_courses(dataset: Dataset, index: int) -> list[Course]:
    """A shard's courses. Their costs are not kept."""
    numbers, _, times, states, controls = dataset.columns(index, lambda _: _names(dataset.problem))[
        0
    ]
    edges = np.flatnonzero(np.diff(numbers[:, 0])) + 1
    parts = (np.split(part, edges) for part in (times[:, 0], states, controls))
    return [Course(*course) for course in zip(*parts, strict=True)] if len(times) else []


def courses_near(dataset: Dataset, starts: np.ndarray, count: int, seed: int) -> list[Course]:
    """More courses, from around some `starts`."""
    rng, (low, high) = (
        np.random.default_rng([seed, 8]),
        np.array(list(dataset.problem.envelope.values())).T,
    )
    chosen = starts[rng.integers(len(starts), size=-(-count // 2))]
    with ONE_AT_A_TIME:
        near = chosen + _NEAR * (high - low) * rng.standard_normal(chosen.shape)
        return _solved(dataset.problem, dataset.plan, near, near.clip(low, high), count // 2, rng)


def _starts(
    problem: Problem, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Starts that may lie a little past the edges, and the nearest to each that does not."""
    boxes = np.array([list(box.values()) for box in (problem.envelope, *problem.sampling.extra)])
    chosen = rng.integers(len(boxes), size=count) * (rng.random(count) < 0.5)
    low, high, margin = boxes[chosen, :, 0], boxes[chosen, :, 1], problem.sampling.margin
    starts = low + (high - low) * rng.uniform(-margin, 1 + margin, low.shape)
    return starts, starts.clip(low, high)


def _solved(
    problem: Problem,
    plan: Plan,
    starts: np.ndarray,
    inside: np.ndarray,
    kicks: int,
    rng: np.random.Generator,
) -> list[Course]:
    """A start that is out of reach is moved `inside`, and then gives up its room."""
    survey, room = survey_of(problem), room_of(problem)
    assert survey.sizes
    intervals = max(round(survey.sizes.time / plan.step), _FEWEST_INTERVALS)
    whole: list[Course] = []
    # No flight has a setting outside its range, where the equations may have no meaning.
    starts = np.where(np.arange(len(problem.states)) < len(problem.own_states), starts, inside)
    for start, nearer in zip(starts, inside, strict=True):
        tries = [(start, room)] if (start != nearer).any() else []
        for state, kept in (*tries, (nearer, room), (nearer, Room())):
            if course := survey.solve(Start(state, 0.0), whole[-_NEIGHBOURHOOD:], kept, intervals):
                whole.append(course)
                break
    parents = rng.integers(len(whole), size=kicks) if whole else ()
    return whole + [c for i in parents if (c := _kicked(survey, room, whole[i], rng))]


def _kicked(survey: Survey, room: Room, course: Course, rng: np.random.Generator) -> Course | None:
    assert survey.sizes
    intervals = len(course.times) - 1
    rest = course.rest(1 + int(_LATEST_KICK * intervals * rng.random()), intervals)
    size = np.exp(rng.uniform(*np.log(_KICKS)))
    kick = size * np.ptp(rest.states, axis=0) * rng.standard_normal(rest.states.shape[1])
    for attempt in range(_KICK_TRIES):
        start = Start(rest.states[0] + kick * (-0.5) ** attempt, float(rest.times[0]))
        if breaks_a_constraint(survey.problem, start, survey.sizes):
            continue
        found = optimise(survey.problem, start, rest, survey.sizes, room)
        if found and found.time_to_go < (1 + _DETOUR + size) * rest.time_to_go:
            return found
    return None
