"""The answer of collocation with limits and constraints, as `solve` reports it."""

import itertools

import numpy as np

from mecp_ground.problems.problem import Problem
from mecp_ground.solvers.checks.conditions import Kind
from mecp_ground.solvers.collocation.functions import ONE_AT_A_TIME
from mecp_ground.solvers.collocation.search import optimum
from mecp_ground.solvers.collocation.sizes import SHARP
from mecp_ground.solvers.collocation.transcription.collocation import Solution
from mecp_ground.workflows.solve_result import (
    LISTED,
    FoundArc,
    FoundExtremal,
    SolveSummary,
    margins_of,
)

_AFTER = 1e-9  # of the duration: the row that follows a switch's has the new control
_CONJUGATE_TEST = {True: "passed", False: "not passed", None: "not made"}


def _tabulate(solution: Solution, samples: int) -> np.ndarray:
    """Evenly spaced rows, with the solver's own points, and one on each side of a switch."""
    form, flight = solution.task.form, solution.flight
    problem, after = form.problem, _AFTER * flight.duration
    switches = flight.junctions[1:-1]
    ends = np.r_[0.0, switches, switches + after, flight.duration]
    inner = np.sort(np.append(np.linspace(0, flight.duration, samples), flight.times))
    inner = inner[
        (np.diff(inner, prepend=0) > after) & (np.abs(inner[:, None] - ends).min(1) > after)
    ]
    times = np.unique(np.append(ends, inner))
    z = flight.tamed(times)
    z[0, : form.n] = flight.start
    controls = np.clip(z, *form.box)[:, form.n :][:, : len(problem.controls)]
    return np.column_stack([times, z[:, : len(problem.states)], controls])


def _describe(solution: Solution, error: float) -> FoundExtremal:
    form, flight = solution.task.form, solution.flight
    n, m = len(form.problem.states), len(form.problem.controls)
    return {
        "cost": solution.cost,
        "effort": float(flight.weights @ (flight.z[:, form.n :][:, :m] ** 2).sum(axis=1)),
        "control": _tabulate(solution, 2)[0, 1 + n :].tolist(),
        "costate": solution.first_costate[:n].tolist(),
        "final_state": flight.z[-1, :n].tolist(),
        "multipliers": solution.multipliers.tolist(),
        "conjugate_time": None,
        "ending": "complete",
        "residual": error,
    }


def _arcs(solution: Solution) -> list[FoundArc]:
    """A graze of a constraint parts two arcs of the solver's, but switches nothing."""
    flight, rows = solution.flight, solution.task.form.rows
    found: list[FoundArc] = []
    spans = itertools.pairwise(flight.junctions.tolist())
    for arc, (start, end) in zip(flight.arcs, spans, strict=False):
        if arc.touches:
            found[-1]["end"] = end
        else:
            active = [rows[i].text for i in sorted(arc.held) if rows[i].kind is not Kind.LIFTING]
            found.append({"start": start, "end": end, "active": active, "singular": arc.singular})
    return found


def solve(
    problem: Problem,
    start: np.ndarray,
    time_to_go: float | None,
    seed: int,
    allow_falls: bool,
    samples: int,
) -> tuple[SolveSummary, np.ndarray]:
    """The result, and a table with at least that many rows."""
    found = optimum(problem, start, time_to_go, seed, allow_falls)
    best, arcs, form = found.best, _arcs(found.best), found.best.task.form
    with ONE_AT_A_TIME:
        ends = form.end.at(best.flight.z[-1:, : form.n], SHARP * best.task.ranges)[0]
    result: SolveSummary = {
        **_describe(best, found.error),
        "final_time": best.flight.duration if best.task.free else best.task.times[1],
        "terminal": ends[1:].tolist(),
        "switches": [arc["start"] for arc in arcs[1:]],
        "arcs": arcs,
        "margins": margins_of(found.approaches),
        "conjugate_test": _CONJUGATE_TEST[found.checks.get("second variation")],
        "checks": [name for name, passed in found.checks.items() if passed],
        "local_optima": [best.cost, *(other.cost for other, _ in found.others)],
        "tried": found.tried,
        "warnings": found.warnings,
        "extremals_found": 1 + len(found.others),
        "others": [_describe(*other) for other in found.others[:LISTED]],
    }
    return result, _tabulate(best, samples)
