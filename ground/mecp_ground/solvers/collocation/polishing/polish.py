"""From a rough solution to an exact one: corners lifted, arcs placed, and the mesh refined."""

from dataclasses import replace

import numpy as np

from mecp_ground.solvers.collocation.polishing import arcs, checks
from mecp_ground.solvers.collocation.polishing.refinement import descend, refine
from mecp_ground.solvers.collocation.transcription.collocation import Solution, collocate
from mecp_ground.solvers.collocation.transcription.flight import Arc
from mecp_ground.solvers.collocation.transcription.formulation import formulate
from mecp_ground.solvers.collocation.transcription.task import NARROWEST

ROUGH = 1e-3  # the first tolerance, at which most arcs show
_CLOSER = (ROUGH, 1e-4, 1e-5)  # a shorter arc shows at each
TOLERANCE = NARROWEST  # of each element; the cost is right to about that, or far better
_MAXIMUM = 1e-6  # what other controls may add to the Hamiltonian, if no arc has been missed
_SINGULAR = 10.0
_BREACH = 10.0  # times its tolerance: what a rough solution may gain between its points


def lifted(solution: Solution) -> Solution:
    """With its corners lifted, unless the optimum then leaves the expressions they stand for."""
    form, flight = formulate(solution.task.form.problem, lifted=True), solution.flight
    if form is solution.task.form:
        return solution
    extra = form.lifted.map(len(flight.z))(flight.z.T).full().T
    flight = replace(flight, z=np.hstack([flight.z, extra]))
    found = descend(solution.task.fitted(flight, form), flight)
    if not found.converged:
        return solution
    written, n = checks.as_written(found), form.n
    rates = [
        s.task.form.point.at(s.flight.z, NARROWEST * s.task.ranges)[:, : n + 1]
        for s in (found, written)
    ]
    gaps = found.flight.weights @ np.abs(rates[0] - rates[1])
    sizes = np.append(found.task.size[:n], found.task.cost_size)
    return found if (gaps <= ROUGH * sizes).all() else solution


def _gap(solution: Solution) -> float:
    """Along a singular arc the costates' own error shows in full, so less is asked."""
    singular = any(arc.singular for arc in solution.flight.arcs)
    return checks.maximum_gap(checks.as_written(solution)) / (_SINGULAR if singular else 1.0)


def _repriced(solution: Solution) -> Solution:
    """With the costates of the same optimum when no row is held, but only kept.

    Where two controls switch at one moment the held rows leave the costates undecided, and only
    some of them have the signs that the maximum condition asks for.
    """
    task, flight = solution.task, solution.flight
    loose = tuple(Arc(singular=arc.singular) for arc in flight.arcs)
    found = collocate(task, replace(flight, arcs=loose), warm=True)
    if not found.converged or abs(found.cost - solution.cost) > TOLERANCE * task.cost_size:
        return solution
    prices = found.costates, found.first_costate, found.multipliers
    return replace(solution, costates=prices[0], first_costate=prices[1], multipliers=prices[2])


def polish(solution: Solution, error: float) -> tuple[Solution, float]:
    """The exact solution near one that is refined to `ROUGH`, and the error left in it.

    If its arcs cannot be told, the mesh alone closes in on the switches.
    """
    placed: list[tuple[Solution, float]] = []
    for tolerance in _CLOSER:
        if tolerance < ROUGH:
            solution, error = refine(solution, tolerance)
        guess = arcs.read(solution, tolerance)
        found = arcs.place(solution, guess) if guess else None
        if found is None:
            continue
        found, left = refine(found, TOLERANCE)
        dearer = (found.cost - solution.cost) / solution.task.cost_size
        if left <= checks.KEPT and dearer <= _BREACH * tolerance and arcs.is_complete(found):
            if _gap(found) > _MAXIMUM:
                found = min(found, _repriced(found), key=_gap)
            if _gap(found) <= _MAXIMUM:
                return found, left
            placed.append((found, left))
    solution, error = refine(solution, TOLERANCE)
    limit = solution.cost + _BREACH * error * solution.task.cost_size
    placed = [pair for pair in placed if pair[0].cost <= limit]
    return min(placed, key=lambda pair: pair[0].cost, default=(solution, error))
