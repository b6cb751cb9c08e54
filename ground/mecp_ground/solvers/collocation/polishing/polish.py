"""From a rough solution to an exact one: corners lifted, arcs placed, and the mesh refined."""

from dataclasses import replace

import numpy as np

from mecp_ground.solvers.checks.conditions import Kind
from mecp_ground.solvers.collocation.polishing import arcs, checks
from mecp_ground.solvers.collocation.polishing.refinement import ROUGH, descend, refine
from mecp_ground.solvers.collocation.transcription.collocation import Solution, collocate
from mecp_ground.solvers.collocation.transcription.flight import Arc, Flight
from mecp_ground.solvers.collocation.transcription.formulation import formulate
from mecp_ground.solvers.collocation.transcription.task import NARROWEST, WIDEST, Task, measure

_CLOSER = (ROUGH, 1e-4, 1e-5)  # a shorter arc shows at each
TOLERANCE = NARROWEST  # of each element; the cost is right to about that, or far better
_MAXIMUM = 1e-6  # what other controls may add to the Hamiltonian, if no arc has been missed
_SINGULAR = 10.0
_BREACH = 10.0  # times its tolerance: what a rough solution may gain between its points


def _lift(solution: Solution) -> tuple[Task, Flight]:
    form, flight = formulate(solution.task.form.problem, lifted=True), solution.flight
    extra = form.lifted.map(len(flight.z))(flight.z.T).full().T
    flight = replace(flight, z=np.hstack([flight.z, extra]))
    return solution.task.fitted(flight, form), flight


def lifted_guess(guess: tuple[Task, Flight]) -> tuple[Task, Flight]:
    """Lifted at once if only the cost has corners. Rounded, they blur one optimum into another."""
    tasks, flights = [], []
    for task, flight in zip(guess[0].phases, guess[1].phases, strict=True):
        form, own = formulate(task.form.problem, lifted=True), len(task.size)
        others = [row.chain[0] for row in form.rows if row.kind is not Kind.LIFTING]
        if form is task.form or form.point.reads[[*range(form.n), *others], own:].any():
            return guess
        extra = form.lifted.map(len(flight.z))(flight.z.T).full().T
        reach = np.abs(form.lifted(flight.z[0] + task.size).full()[:, 0]) + np.abs(extra).max(0)
        flights.append(replace(flight, z=np.hstack([flight.z, extra])))
        size = np.append(task.size, np.where(reach > 0, reach, 1.0))
        wider = measure(form, flights[-1], task.times, size, spread=0.2)
        tasks.append(replace(wider, guessed=task.guessed, boundary=task.boundary))
    return Task.of(tasks), Flight.of(flights)


def _is_as_written(found: Solution) -> bool:
    n = found.task.form.n
    rates = [
        s.task.form.point.at(s.flight.z, NARROWEST * s.task.ranges)[:, : n + 1]
        for s in (found, checks.as_written(found))
    ]
    gaps = found.flight.weights @ np.abs(rates[0] - rates[1])
    return bool((gaps <= ROUGH * np.append(found.task.size[:n], found.task.cost_size)).all())


def lifted(solution: Solution) -> Solution:
    """With its corners lifted, unless the optimum then leaves the expressions they stand for."""
    forms = [task.form for task in solution.task.phases]
    if all(formulate(form.problem, lifted=True) is form for form in forms):
        if not any(form.extra for form in forms) or all(map(_is_as_written, solution.phases)):
            return solution
        written = [checks.as_written(phase) for phase in solution.phases]
        task = Task.of(replace(phase.task, rounding=WIDEST) for phase in written)
        return descend(task, Flight.of(phase.flight for phase in written))
    tasks, flights = zip(*map(_lift, solution.phases), strict=True)
    found = descend(Task.of(tasks), Flight.of(flights))
    return found if found.converged and all(map(_is_as_written, found.phases)) else solution


def _gap(solution: Solution) -> float:
    """Along a singular arc the costates' own error shows in full, so less is asked."""
    return max(
        checks.maximum_gap(checks.as_written(phase))
        / (_SINGULAR if any(arc.singular for arc in phase.flight.arcs) else 1.0)
        for phase in solution.phases
    )


def _repriced(solution: Solution) -> Solution:
    """With the costates of the same optimum when no row is held, but only kept.

    Where two controls switch at one moment the held rows leave the costates undecided, and only
    some of them have the signs that the maximum condition asks for.
    """
    loose = Flight.of(
        replace(flight, arcs=tuple(Arc(singular=arc.singular) for arc in flight.arcs))
        for flight in solution.flight.phases
    )
    found = collocate(solution.task, loose, warm=True)
    if not found.converged or abs(found.cost - solution.cost) > TOLERANCE * found.task.cost_size:
        return solution
    return solution.with_phases(
        replace(
            old, costates=new.costates, first_costate=new.first_costate, multipliers=new.multipliers
        )
        for old, new in zip(solution.phases, found.phases, strict=True)
    )


def polish(solution: Solution, error: float) -> tuple[Solution, float]:
    """The exact solution near one that is refined to `ROUGH`, and the error left in it.

    If its arcs cannot be told, the mesh alone closes in on the switches.
    """
    placed: list[tuple[Solution, float]] = []
    for tolerance in _CLOSER:
        if tolerance < ROUGH:
            if solution.program.is_large:
                break
            solution, error = refine(solution, tolerance)
        guesses = [arcs.read(phase, tolerance) for phase in solution.phases]
        found = arcs.place(solution, Flight.of(filter(None, guesses))) if all(guesses) else None
        if found is None:
            continue
        found, left = refine(found, TOLERANCE)
        dearer = (found.cost - solution.cost) / solution.task.cost_size
        # A brief arc may go untold in a large flight, as its row is kept all the same.
        large = found.program.is_large
        complete = large or all(map(arcs.is_complete, found.phases))
        if left <= checks.KEPT and dearer <= _BREACH * tolerance and complete:
            if not large and _gap(found) > _MAXIMUM:
                found = min(found, _repriced(found), key=_gap)
            if _gap(found) <= (checks.HAMILTONIAN / _SINGULAR if large else _MAXIMUM):
                return found, left
            placed.append((found, left))
    solution, error = refine(solution, TOLERANCE)
    limit = solution.cost + _BREACH * error * solution.task.cost_size
    placed = [pair for pair in placed if pair[0].cost <= limit]
    return min(placed, key=lambda pair: pair[0].cost, default=(solution, error))
