"""The answer of collocation with limits and constraints, as `solve` reports it."""

import itertools

import numpy as np

from mecp_ground.problems.problem import Problem
from mecp_ground.solvers.checks.conditions import Kind, cautions
from mecp_ground.solvers.checks.curve import variables_of
from mecp_ground.solvers.collocation import staying
from mecp_ground.solvers.collocation.functions import ONE_AT_A_TIME
from mecp_ground.solvers.collocation.search import Given, optimum
from mecp_ground.solvers.collocation.sizes import SHARP
from mecp_ground.solvers.collocation.transcription.collocation import Solution
from mecp_ground.workflows.solve_result import (
    LISTED,
    FoundArc,
    FoundExtremal,
    FoundPhase,
    SolveSummary,
    margins_of,
)

_AFTER = 1e-9  # of the duration: the row that follows a switch's has the new control
_CONJUGATE_TEST = {True: "passed", False: "not passed", None: "not made"}


def _shown(problem: Problem, phase: Solution, z: np.ndarray) -> np.ndarray:
    """The user's states and controls, without those that are hidden."""
    names = [symbol.name for symbol in variables_of(phase.task.form.problem)]
    return z[:, list(map(names.index, problem.states + problem.controls))]


def _tabulate(problem: Problem, phase: Solution, samples: int, begun: float = 0.0) -> np.ndarray:
    """Evenly spaced rows, with the solver's own points, and one on each side of a switch."""
    form, flight = phase.task.form, phase.flight
    after = _AFTER * (begun + flight.duration)
    switches = flight.junctions[1:-1]
    ends = np.r_[0.0, switches, switches + after, flight.duration]
    inner = np.sort(np.append(np.linspace(0, flight.duration, samples), flight.times))
    inner = inner[
        (np.diff(inner, prepend=0) > after) & (np.abs(inner[:, None] - ends).min(1) > after)
    ]
    times = np.unique(np.append(ends, inner))
    z = flight.tamed(times)
    z[0, : form.n] = flight.start
    clipped = np.clip(z, *form.box)
    z[:, len(problem.states) :] = clipped[:, len(problem.states) :]
    return np.column_stack([begun + times, _shown(problem, phase, z)])


def _describe(problem: Problem, solution: Solution, error: float) -> FoundExtremal:
    n, first, last = len(problem.states), solution.phases[0], solution.phases[-1]
    squares = [
        s.flight.weights @ _shown(problem, s, s.flight.z)[:, n:] ** 2 for s in solution.phases
    ]
    return {
        "cost": solution.cost,
        "effort": float(np.sum(squares)),
        "control": _tabulate(problem, first, 2)[0, 1 + n :].tolist(),
        "costate": first.first_costate[:n].tolist(),
        "final_state": last.flight.z[-1, :n].tolist(),
        "multipliers": last.multipliers.tolist(),
        "conjugate_time": None,
        "ending": "complete",
        "residual": error,
    }


def _arcs(solution: Solution, begun: float) -> list[FoundArc]:
    """A graze of a constraint parts two arcs of the solver's, but switches nothing."""
    flight, rows = solution.flight, solution.task.form.rows
    found: list[FoundArc] = []
    spans = itertools.pairwise((begun + flight.junctions).tolist())
    for arc, (start, end) in zip(flight.arcs, spans, strict=False):
        if arc.touches:
            found[-1]["end"] = end
        else:
            active = [rows[i].text for i in sorted(arc.held) if rows[i].kind is not Kind.LIFTING]
            found.append({"start": start, "end": end, "active": active, "singular": arc.singular})
    return found


def _phase(problem: Problem, phase: Solution, name: str, begun: float) -> FoundPhase:
    task, last = phase.task, phase.flight.z[-1:, : phase.task.form.n]
    return {
        "name": name,
        "start": begun,
        "end": begun + float(phase.flight.duration if task.free else task.times[1]),
        "final_state": last[0, : len(problem.states)].tolist(),
        "terminal": task.form.end.at(last, SHARP * task.ranges)[0, 1:].tolist(),
        "cost": phase.cost,
    }


def _holding_control(problem: Problem, last: Solution) -> list[float] | None:
    if not (problem.endless or problem.hold):
        return None
    form = last.task.form
    z = staying.target(form.problem, last.flight.z[-1, : form.n])
    return _shown(problem, last, z[None])[0, len(problem.states) :].tolist()


def solve(
    problem: Problem,
    start: np.ndarray,
    time_to_go: float | None,
    seed: int,
    allow_falls: bool,
    samples: int,
    guess: Given | None = None,
) -> tuple[SolveSummary, np.ndarray]:
    """The result, and a table with at least that many rows for each phase."""
    found = optimum(problem, start, time_to_go, seed, allow_falls, guess)
    best, phases, arcs, rows, begun = found.best, [], [], [], 0.0
    with ONE_AT_A_TIME, np.errstate(all="ignore"):
        for phase, name in zip(best.phases, found.names, strict=True):
            task, curve = phase.task, phase.flight.tamed_curve
            phases.append(_phase(problem, phase, name or "flight", begun))
            arcs += _arcs(phase, begun)
            rows.append(_tabulate(problem, phase, samples, begun))
            found.warnings.extend(cautions(task.form.problem, curve, task.size, begun))
            begun = phases[-1]["end"]
        holding = _holding_control(problem, best.phases[-1])
    result: SolveSummary = {
        **_describe(problem, best, found.error),
        "final_time": begun,
        "terminal": phases[-1]["terminal"],
        "switches": [arc["start"] for arc in arcs[1:]],
        "arcs": arcs,
        "phases": phases if any(found.names) else [],
        "holding_control": holding,
        "margins": margins_of(found.approaches),
        "conjugate_test": _CONJUGATE_TEST[found.checks.get("second variation")],
        "checks": [name for name, passed in found.checks.items() if passed],
        "local_optima": [best.cost, *(other.cost for other, _ in found.others)],
        "tried": found.tried,
        "warnings": list(dict.fromkeys(found.warnings)),
        "extremals_found": 1 + len(found.others),
        "others": [_describe(problem, *other) for other in found.others[:LISTED]],
    }
    return result, np.vstack(rows)
