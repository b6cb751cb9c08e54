"""The answers of `solve` and `extremal`, from checked arguments."""

import numbers
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypedDict

import numpy as np

from mecp_ground.equations.sampled import range_warnings
from mecp_ground.equations.symbolic import derive
from mecp_ground.equations.system import System, compile_system
from mecp_ground.problems import fields
from mecp_ground.problems.problem import Problem
from mecp_ground.problems.quaternions import UNIT_TOLERANCE
from mecp_ground.simulation.trajectory import Trajectory, from_rows
from mecp_ground.solvers.checks.extremals import followed_back
from mecp_ground.solvers.conjugate import Cut, check_final_state, retrace
from mecp_ground.workflows import solutions
from mecp_ground.workflows.guesses import read_guess
from mecp_ground.workflows.solve_result import SolveSummary
from mecp_onboard.errors import BadInput

Vector = Sequence[float] | np.ndarray
State = Vector | Mapping[str, float]
_ROWS = 4001  # of an extremal's table


class ExtremalSummary(TypedDict):
    """The earliest point at which an extremal is still locally optimal."""

    conjugate_time: float | None
    ending: str  # "complete" if it lasts the whole final time, or else the test that ends it
    time_to_go: float
    state: list[float]
    costate: list[float]
    effort: float


def _vector(values: Vector, what: str, names: Sequence[object]) -> np.ndarray:
    if isinstance(values, numbers.Real | np.ndarray) and np.squeeze(values).ndim <= 1:
        values = np.ravel(values)  # a lone number, or a column
    found = [fields.number(value, what) for value in fields.items(values, what, 10_000)]
    if len(found) != len(names):
        wanted = ", ".join(map(str, names))
        raise BadInput(f"{what}: give {len(names)} numbers, for {wanted:.200}; not {len(found)}.")
    return np.array(found)


def _state(values: State, what: str, names: Sequence[str]) -> np.ndarray:
    """In the order of the states, or by their names."""
    if isinstance(values, Mapping):
        table = {name: entry for name, (entry, _) in fields.by_part(values, what, names).items()}
        if lacking := [name for name in names if name not in table]:
            raise BadInput(f"{what}: give a number for {lacking[0]} too.")
        values = [table[name] for name in names]
    elif isinstance(values, list | tuple):  # such as [r, v, q]
        nested = list | tuple | np.ndarray
        values = [x for v in values for x in (v if isinstance(v, nested) and np.ndim(v) else [v])]
    return _vector(values, what, names)


def _with_unit_quaternions(problem: Problem, start: np.ndarray) -> np.ndarray:
    for places in map(list, problem.quaternions):
        length, names = np.linalg.norm(start[places]), [problem.states[i] for i in places]
        if not abs(length - 1) <= UNIT_TOLERANCE:
            raise BadInput(
                f"state: the quaternion {', '.join(names)} has a length of {length:.4g}. Give one "
                "of unit length, with its scalar part first."
            )
        start[places] /= length
    return start


def solve(
    problem: Problem,
    state: State,
    time_to_go: float | None,
    seed: int,
    allow_falls: bool = False,
    guess: Path | Trajectory | None = None,
) -> tuple[SolveSummary, Trajectory]:
    """The cheapest locally optimal trajectory from `state`, with the others under `others`."""
    start = _with_unit_quaternions(problem, _state(state, "state", problem.states))
    time = None if time_to_go is None else fields.number(time_to_go, "time to go", True)
    given, warnings = (None, []) if guess is None else read_guess(guess, problem)
    result, rows = solutions.solve(problem, start, time, seed, allow_falls, given)
    solved = from_rows(problem, rows, [phase["end"] for phase in result["phases"]])
    result["warnings"] += warnings + range_warnings(problem, rows, solved.phase)
    return result, solved


def _tabulate(system: System, end: np.ndarray, multipliers: np.ndarray, found: Cut) -> np.ndarray:
    """Rows of the time, the states and the controls, from the point `found` to the end."""
    passed = np.linspace(0, 1, _ROWS if found.time_to_go else 1)
    z = retrace(system, end, multipliers, found, passed)
    return np.column_stack([found.time_to_go * passed, z[:, : system.n], system.control(z)])


def extremal(
    problem: Problem, final_state: State, multipliers: Vector
) -> tuple[ExtremalSummary, Trajectory]:
    """The extremal with this terminal data, at the earliest point where it is locally optimal."""
    system, independent = compile_system(problem), list(derive(problem).independent)
    end = _state(final_state, "final state", problem.states)
    given = _vector(multipliers, "multipliers", problem.terminal)
    for place in np.setdiff1d(np.flatnonzero(given), independent):
        raise BadInput(
            f"multipliers: give 0 for {problem.terminal[place]}, which follows from the other "
            "terminal expressions."
        )
    check_final_state(system, end, given[independent])
    found, broken = followed_back(system, end, given[independent])
    rows = _tabulate(system, end, given[independent], found)
    if broken:
        raise BadInput(
            f"This extremal breaks '{broken[0].condition.text:.80}', and `extremal` follows only "
            "those on which no limit or constraint is active. Give smaller multipliers, or use "
            "`mecp solve`."
        )
    return {
        "conjugate_time": found.conjugate_time,
        "ending": found.ending.name.lower(),
        "time_to_go": found.time_to_go,
        "state": found.state.tolist(),
        "costate": found.costate.tolist(),
        "effort": found.effort,
    }, from_rows(problem, rows)
