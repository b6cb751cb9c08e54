"""The answers of `solve` and `extremal`, from checked arguments."""

from collections.abc import Sequence
from pathlib import Path
from typing import TypedDict

import numpy as np

from mecp_ground.equations.symbolic import derive
from mecp_ground.equations.system import compile_system
from mecp_ground.problems import fields
from mecp_ground.problems.problem import Problem
from mecp_ground.solvers.answer import answer, local_optima
from mecp_ground.solvers.conjugate import check_final_state, conjugate_time, cut
from mecp_ground.solvers.extremal import Extremal
from mecp_ground.workflows import trajectory_files
from mecp_onboard.errors import BadInput

Vector = Sequence[float] | np.ndarray
LISTED = 10  # other extremals; some problems have infinitely many


class FoundExtremal(TypedDict):
    """An extremal through the state that was asked for."""

    cost: float
    effort: float  # the integral of the squared control
    control: list[float]  # at the start
    costate: list[float]  # at the start
    final_state: list[float]
    multipliers: list[float]  # one for each terminal expression; 0 for a redundant one
    conjugate_time: float | None  # the time to go of its first conjugate point, if it has one
    ending: str  # "complete", or the test that it failed
    residual: float  # the error left in its equations, as a part of the manoeuvre's size


class SolveResult(FoundExtremal):
    """The cheapest trajectory found, and how far to trust it."""

    final_time: float  # how long it lasts
    terminal: list[float]  # the value of each terminal expression at its end
    conjugate_test: str  # "passed", or "not made" for an answer from collocation alone
    local_optima: list[float]  # the cost of each one met, the least first
    tried: list[str]  # the methods, in order
    warnings: list[str]
    extremals_found: int
    others: list[FoundExtremal]  # the cheapest ten


class ExtremalResult(TypedDict):
    """The earliest point at which an extremal is still locally optimal."""

    conjugate_time: float | None
    ending: str  # "complete" if it lasts the whole final time, or else the test that ends it
    time_to_go: float
    state: list[float]
    costate: list[float]
    effort: float


def _vector(values: Vector, what: str, names: Sequence[object]) -> np.ndarray:
    found = [fields.number(value, what) for value in fields.items(values, what, 10_000)]
    if len(found) != len(names):
        wanted = ", ".join(map(str, names))
        raise BadInput(f"{what}: give {len(names)} numbers, for {wanted:.200}; not {len(found)}.")
    return np.array(found)


def _describe(problem: Problem, extremal: Extremal) -> FoundExtremal:
    multipliers = np.zeros(len(problem.terminal))
    multipliers[list(derive(problem).independent)] = extremal.multipliers
    z = np.append(extremal.state, extremal.costate)[None]
    return {
        "cost": extremal.effort,
        "effort": extremal.effort,
        "control": extremal.system.control(z)[0].tolist(),
        "costate": extremal.costate.tolist(),
        "final_state": extremal.final_state.tolist(),
        "multipliers": multipliers.tolist(),
        "conjugate_time": conjugate_time(extremal),
        "ending": extremal.ending.name.lower(),
        "residual": float(extremal.residual),
    }


def _beyond_limits(problem: Problem, rows: np.ndarray) -> list[str]:
    flown = dict(zip(problem.controls, rows[:, -len(problem.controls) :].T, strict=True))
    return [
        f"{name} runs from {flown[name].min():.4g} to {flown[name].max():.4g}, beyond its "
        "[limits], which trajectories are not planned around."
        for name, (low, high) in problem.limits.items()
        if flown[name].min() < low or flown[name].max() > high
    ]


def solve(
    problem: Problem,
    state: Vector,
    time_to_go: float | None,
    seed: int,
    allow_falls: bool = False,
    out: Path | None = None,
    plot: Path | None = None,
) -> SolveResult:
    """The cheapest locally optimal trajectory from `state`, with the others under `others`."""
    system, start = compile_system(problem), _vector(state, "state", problem.states)
    time = fields.number(
        problem.final_time if time_to_go is None else time_to_go, "time to go", True
    )
    if not np.isfinite(system.coast(start[None])).all():
        raise BadInput("The dynamics are not finite at this state. Check it against [dynamics].")
    trajectory_files.check_names(out, plot)
    found = answer(system, start, time, seed, allow_falls)
    best, rows = found.best, trajectory_files.tabulate(found.best)
    if out:
        trajectory_files.write_table(problem, rows, out)
    if plot:
        trajectory_files.draw(problem, rows, best.effort, plot)
    others = sorted((e for e in found.extremals if e is not best), key=lambda e: e.effort)
    return {
        **_describe(problem, best),
        "final_time": time,
        "terminal": system.stated(best.final_state[None])[0][0].tolist(),
        "conjugate_test": "passed" if found.certified else "not made",
        "local_optima": local_optima(found.extremals),
        "tried": found.tried,
        "warnings": found.warnings + _beyond_limits(problem, rows),
        "extremals_found": len(found.extremals),
        "others": [_describe(problem, other) for other in others[:LISTED]],
    }


def extremal(problem: Problem, final_state: Vector, multipliers: Vector) -> ExtremalResult:
    """The extremal with this terminal data, at the earliest point where it is locally optimal."""
    system, independent = compile_system(problem), list(derive(problem).independent)
    end = _vector(final_state, "final state", problem.states)
    given = _vector(multipliers, "multipliers", problem.terminal)
    for place in np.setdiff1d(np.flatnonzero(given), independent):
        raise BadInput(
            f"multipliers: give 0 for {problem.terminal[place]}, which follows from the other "
            "terminal expressions."
        )
    check_final_state(system, end, given[independent])
    found = cut(system, end, given[independent], problem.final_time)
    return {
        "conjugate_time": found.conjugate_time,
        "ending": found.ending.name.lower(),
        "time_to_go": found.time_to_go,
        "state": found.state.tolist(),
        "costate": found.costate.tolist(),
        "effort": found.effort,
    }
