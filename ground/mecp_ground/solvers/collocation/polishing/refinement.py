"""Finer meshes and sharper corners, until a solution's error is within a tolerance."""

from dataclasses import replace

import numpy as np

from mecp_ground.solvers.checks.conditions import KEPT, Kind, search
from mecp_ground.solvers.collocation.polishing.integration import local_errors
from mecp_ground.solvers.collocation.transcription.collocation import Solution, collocate
from mecp_ground.solvers.collocation.transcription.flight import STAGES, Flight
from mecp_ground.solvers.collocation.transcription.task import NARROWEST, Task

_ROUNDS = 14
_MOST_ELEMENTS = 600  # some seconds for each descent
_MOST_PIECES = 4
ROUGH = 1e-3  # the first tolerance, at which most arcs show
_LEGS = (30, 60, 120)  # iterations
_SHARPEST = 2e-6  # of the duration: a jump placed so nearly moves the cost by its square
_SHORTEST = 1e-9  # likewise: points any closer are lost in its round-off
_NARROWING = 0.1  # of the rounded corners, in each round


def breaches(solution: Solution) -> np.ndarray:
    """By element and row, the worst breach anywhere in it."""
    task, curve = solution.task, solution.flight.curve
    margins, found = (
        task.form.margins_along(task.widths),
        np.zeros((len(curve), len(task.form.rows))),
    )
    for index, row in enumerate(task.form.rows):
        if row.kind is Kind.EQUALITY:  # a control strays most where no point holds it
            found[:, index] = np.abs(
                task.margins(solution.flight.within(np.zeros(1))[:, 0])[:, index]
            )
        elif row.kind is not Kind.IDENTITY:
            found[:, index] = search(margins, index, curve, task.size, ceiling=0.0)[2]
    return found


def errors(solution: Solution, by_cost: bool = False) -> np.ndarray:
    """For each element the worst of three: in its integration, its rows, and its control.

    A control that is well resolved meets the next element's, unless a new arc starts there. A
    switch that is out of place costs only its error's square, which is what counts `by_cost`.
    """
    task, flight, n = solution.task, solution.flight, solution.task.form.n
    ends = flight.within(np.array([0.0, 1.0]))
    rates = task.form.point.at(ends.reshape(-1, ends.shape[2]), task.widths)[:, : n + 1]
    # A quick state is measured by its rate's range, which tells how nearly a jump is timed.
    swings = np.ptp(task.form.point.at(flight.z, task.widths)[:, : n + 1], axis=0) / STAGES
    swings *= solution.program.is_large or not flight.arcs
    sizes = np.fmax(np.append(task.size[:n], task.cost_size), flight.duration * swings)
    rates = rates.reshape(-1, 2, n + 1) / sizes
    jumps = np.nan_to_num(np.abs(rates[1:, 0] - rates[:-1, 1]))
    jumps = np.pad(jumps * (np.diff(flight.arc_of) == 0)[:, None], [(1, 1), (0, 0)])
    slopes = task.form.point.slopes(ends[:, 1], task.widths)[:, :n, :n]
    decay = np.pad(np.abs(np.nan_to_num(slopes.diagonal(axis1=1, axis2=2))), [(0, 0), (0, 1)])
    spans = 1 / (1 / flight.lengths[:, None] + decay)  # a fast state soon forgets a jump
    control = (spans * np.maximum(jumps[:-1], jumps[1:])).max(axis=1) / STAGES
    control *= flight.lengths > _SHARPEST * flight.duration
    # Until the arcs are placed a control overshoots at each jump, and only for as long as that is.
    # After that a limit cuts it off.
    lasting = [
        row.on_states or bool(flight.arcs and row.kind is not Kind.LIMIT) for row in task.form.rows
    ]
    shares = np.where(np.array(lasting, bool), 1.0, flight.lengths[:, None] / flight.duration)
    rows = breaches(solution) * shares
    if by_cost:
        control, rows = control**2, rows ** np.where(lasting, 1, 2)
    return np.max([local_errors(solution), control, rows.max(axis=1, initial=0)], axis=0)


def from_afar(task: Task, flight: Flight, priced: bool) -> Solution:
    """From a guess. Its sizes are guesses too, so a slow descent starts again in those it shows.

    Unless it is `priced`, the multipliers start at zero: fitted to a poor guess they are vast.
    """
    work, options = 0, {} if priced else {"constr_mult_init_max": 0}
    for iterations in _LEGS:
        found = collocate(task, flight, False, (), max_iter=iterations, **options)
        work += found.result.work
        if not found.result.cut_short:
            break
        task, flight = task.fitted(found.flight), found.flight
    return replace(found, result=found.result._replace(work=work))


def descend(task: Task, flight: Flight) -> Solution:
    """From near a solution. If staying by its active set fails, start afresh from it."""
    found = collocate(task, flight, warm=True)
    return found if found.converged or flight.arcs else collocate(task, flight, warm=False)


def _sharper(solution: Solution, tolerance: float) -> Task:
    """By a step; or at once, if the flight comes near no corner."""
    task, z = solution.task, solution.flight.z
    switching = task.form.switching.map(len(z))(z.T).full().T
    if (np.abs(switching) > task.widths / _NARROWING).all() and (
        switching * switching[0] > 0
    ).all():
        return replace(task, rounding=NARROWEST)
    return replace(task, rounding=min(task.rounding, max(_NARROWING * task.rounding, tolerance)))


def _pieces(solution: Solution, tolerance: float) -> tuple[float, np.ndarray]:
    """One phase's error, and into how many to cut each of its elements."""
    task, flight = solution.task, solution.flight
    found = errors(solution, solution.program.is_large and not flight.arcs and tolerance <= KEPT)
    divisible = flight.lengths > _SHORTEST * flight.duration
    error = max(found[divisible].max(), task.rounding if len(task.ranges) else 0.0)
    wanted = np.ceil((2 * found / tolerance) ** (1 / STAGES)).clip(2, _MOST_PIECES)
    return error, np.where(divisible & (found > tolerance / 2), wanted, 1).astype(int)


def refine(solution: Solution, tolerance: float) -> tuple[Solution, float]:
    """The last solution reached, and its error: within `tolerance`, unless a descent failed.

    A large one with no arcs is left once it can be used, and a round no longer halves its error.
    """
    before, usable = np.inf, max(ROUGH, 10 * tolerance)
    for left in range(_ROUNDS)[::-1]:
        enough = max(tolerance, KEPT * solution.program.is_large)
        found, pieces = zip(*(_pieces(phase, enough) for phase in solution.phases), strict=True)
        if max(found) <= enough or not left or max(map(sum, pieces)) > _MOST_ELEMENTS:
            break
        stalled, before = before / 2 < max(found) < usable, max(found)
        if stalled and solution.program.is_large and not solution.flight.arcs:
            break
        task = Task.of(_sharper(phase, tolerance) for phase in solution.phases)
        finer = descend(task, Flight.of(map(Flight.split, solution.flight.phases, pieces)))
        if not finer.converged:
            break
        solution = finer
    return solution, float(max(found))
