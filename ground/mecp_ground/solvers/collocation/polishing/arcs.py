"""Reading a solution's arcs, and solving again with the times between them as variables."""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mecp_ground.solvers.collocation.polishing.activity import NEAR, active_rows, freedom
from mecp_ground.solvers.collocation.transcription.collocation import Solution, collocate
from mecp_ground.solvers.collocation.transcription.conditions import SHORTEST_ARC
from mecp_ground.solvers.collocation.transcription.flight import STAGES, Arc, Flight
from mecp_ground.solvers.collocation.transcription.task import Task

_PRESSED = 1e-5  # a scaled multiplier that is not merely the barrier's
_JUMP = 0.3  # of a control's size and of a rate's range: more within a moment is a jump
_MOMENT = 5.0  # times the tolerance: the part of the duration over which a jump may be spread
_ELEMENTS = 16  # over the whole duration, to begin with
_LEAST_ELEMENTS = 3  # of an arc
_MOST_ARCS = 60
_LOST = 2e-4  # of a state's size
# Controls that switch together, as by symmetry, leave fewer switching times than terminal
# equations. IPOPT takes those only as inequalities, this far apart.
_SLACK = 1e-10


class _Stretch(NamedTuple):
    active: frozenset[int]
    points: np.ndarray

    @property
    def middle(self) -> int:
        return int(self.points[len(self.points) // 2])


def _runs(values: list) -> list[np.ndarray]:
    groups = itertools.groupby(range(len(values)), values.__getitem__)
    return [np.array(list(places)) for _, places in groups]


def _jumps(solution: Solution, points: np.ndarray, tolerance: float) -> np.ndarray:
    """Between each of these points and the next, whether the rates jump."""
    task, flight = solution.task, solution.flight
    z, later = flight.z[points[:-1]], flight.z[points[:-1]]
    later[:, task.form.n :] = flight.z[points[1:], task.form.n :]
    rates = [task.form.point.at(v, task.widths)[:, : task.form.n] for v in (z, later, flight.z)]
    scale = np.maximum(np.ptp(rates[2], axis=0), task.size[: task.form.n] / flight.duration)
    sudden = np.diff(flight.times[points]) < 2 * _MOMENT * tolerance * flight.duration
    sudden &= (np.abs(later - z) > _JUMP * task.size).any(axis=1)
    return sudden & (np.abs(rates[1] - rates[0]) > _JUMP * scale).any(axis=1)


def _stretches(solution: Solution, tolerance: float) -> list[_Stretch]:
    """Those with one active set and no jump. What is no longer than a jump is left out."""
    flight = solution.flight
    sets = [frozenset(np.flatnonzero(rows).tolist()) for rows in active_rows(solution, tolerance)]
    weights, moment = flight.weights / flight.duration, _MOMENT * tolerance

    def lasting(runs: list[np.ndarray]) -> list[np.ndarray]:
        return [run for run in runs if len(run) >= STAGES and weights[run].sum() > moment]

    found = []
    for active, runs in itertools.groupby(lasting(_runs(sets)), lambda run: sets[run[0]]):
        points = np.concatenate(list(runs))
        parts = lasting(np.split(points, 1 + np.flatnonzero(_jumps(solution, points, tolerance))))
        found += [_Stretch(active, part) for part in parts or [points]]
    return found


def _with_brief_arcs(
    solution: Solution, stretches: list[_Stretch], tolerance: float
) -> list[_Stretch]:
    """With one of a single point wherever a row of the first order presses and shows no arc.

    Such a row is not merely grazed. As an arc of its own, a narrow dip carries its mesh with it.
    """
    margins = solution.task.margins(solution.flight.z)
    for index, row in enumerate(solution.task.form.rows):
        for run in _runs(list(margins[:, index] < tolerance)) if row.order == 1 else ():
            prices = solution.prices[run, index]
            point = run[prices.argmax()]
            held = any(index in s.active and np.isin(run, s.points).any() for s in stretches)
            before = [_Stretch(a, p[p < point]) for a, p in stretches if p[0] < point]
            after = [_Stretch(a, p[p > point]) for a, p in stretches if p[-1] > point]
            if prices.sum() > _PRESSED and before and after and not held:
                brief = _Stretch(before[-1].active & after[0].active | {index}, np.array([point]))
                before[-1] = before[-1]._replace(points=np.union1d(before[-1].points, point - 1))
                after[0] = after[0]._replace(points=np.union1d(after[0].points, point + 1))
                stretches = [*before, brief, *after]
    return stretches


def _joining(solution: Solution, *sides: _Stretch) -> int | None:
    """The row that is met between two stretches, if the control must be continuous there."""
    fewer, more = sorted(sides, key=lambda side: len(side.active))
    if not fewer.active < more.active:
        return None
    row = min(freedom(solution, more.middle, more.active).held - fewer.active, default=None)
    loose = freedom(solution, fewer.middle, fewer.active)
    return None if row is None or np.linalg.norm(loose.normals[row] @ loose.flat) > NEAR else row


def _touches(solution: Solution, arcs: list[Arc], tolerance: float) -> list[tuple[float, int]]:
    """When and which rows are grazed, away from the ends and from `arcs` along them, by point."""
    found, times = [], solution.flight.times
    margins = solution.task.margins(solution.flight.z)
    for index, row in enumerate(solution.task.form.rows):
        for run in _runs(list(margins[:, index] < tolerance)) if row.order > 1 else ():
            prices = solution.prices[run, index]
            inside = run[0] > 0 and run[-1] < len(times) - 1
            if inside and prices.sum() > _PRESSED and not any(index in arcs[i].held for i in run):
                found.append((float(prices @ times[run] / prices.sum()), index))
    return found


def _meshed(old: Flight, arcs: list[Arc], junctions: list[float], size: np.ndarray) -> Flight:
    """An even mesh on each arc, halved wherever it loses the old one's states."""
    counts = (
        np.ceil(_ELEMENTS * np.diff(junctions) / old.duration).clip(_LEAST_ELEMENTS).astype(int)
    )
    edges = np.interp(np.arange(counts.sum() + 1), np.append(0, counts.cumsum()), junctions)
    new, n = old.on(edges, np.arange(len(arcs)).repeat(counts)), len(old.start)
    while len(new.arc_of) < len(old.arc_of):
        lost = (np.abs(new.at(old.times) - old.z)[:, :n] > _LOST * size[:n]).any(axis=1)
        pieces = np.ones(len(new.arc_of), int)
        pieces[new.edges[1:-1].searchsorted(old.times[lost])] = 2
        pieces[np.array([arc.singular for arc in arcs])[new.arc_of]] = 1  # the old one chattered
        if pieces.max() == 1:
            break
        finer = new.split(pieces)
        new = old.on(finer.edges, finer.arc_of)
    return replace(new, arcs=tuple(arcs))


def read(solution: Solution, tolerance: float) -> Flight | None:
    """The flight on a mesh of the arcs that show at this tolerance; None if they are too many."""
    flight = solution.flight
    stretches = _with_brief_arcs(solution, _stretches(solution, tolerance), tolerance)
    if not 0 < len(stretches) <= _MOST_ARCS:
        return None
    times, arcs, starts = flight.times, [], []
    for before, stretch in zip([None, *stretches], stretches, strict=False):
        left = freedom(solution, stretch.middle, stretch.active)
        joins = _joining(solution, before, stretch) if before else None
        arcs.append(Arc(left.held, left.implied, bool(left.flat.size), joins=joins))
        starts.append((times[before.points[-1]] + times[stretch.points[0]]) / 2 if before else 0.0)
    by_point = [arcs[place - 1] for place in np.searchsorted(starts, times)]
    for time, row in _touches(solution, by_point, tolerance):
        place = int(np.searchsorted(starts, time))
        arcs.insert(place, replace(arcs[place - 1], touches=frozenset([row]), joins=None))
        starts.insert(place, time)
    return _meshed(flight, arcs, [*starts, flight.duration], solution.task.size)


def place(solution: Solution, guess: Flight) -> Solution | None:
    """The optimum with the arcs of `guess`, less those that turn out not to be there."""
    found = collocate(solution.task, guess, warm=True)
    if not (found.converged or found.task.slack or found.program.is_large):
        eased = Task.of(replace(task, slack=_SLACK) for task in solution.task.phases)
        found = collocate(eased, guess, warm=True)
    stays = [
        np.diff(new.junctions) > 2 * SHORTEST_ARC * np.diff(old.junctions)
        for new, old in zip(found.flight.phases, guess.phases, strict=True)
    ]
    if not (found.converged and all(map(np.any, stays))):
        return None
    if all(map(np.all, stays)):
        return found
    return place(solution, Flight.of(map(_with_only, found.phases, stays)))


def _with_only(solution: Solution, stays: np.ndarray) -> Flight:
    """Those of its arcs that stay."""
    flight, junctions = solution.flight, solution.flight.junctions
    arcs: list[Arc] = []
    starts = []
    for i in np.flatnonzero(stays):
        arc = flight.arcs[i]
        if i and not stays[i - 1]:
            arc = replace(arc, joins=None, touches=frozenset())
            if arcs and arcs[-1].held == arc.held:
                continue
        starts.append(junctions[i] if arcs else 0.0)
        arcs.append(arc)
    return _meshed(flight, arcs, [*starts, junctions[-1]], solution.task.size)


def is_complete(solution: Solution) -> bool:
    """Whether no row is active for long, other than those that its arcs hold."""
    flight = solution.flight
    active = active_rows(solution, _PRESSED) & (solution.densities > _PRESSED)
    for arc, rows in zip(flight.arcs, np.split(active, STAGES * flight.firsts[1:]), strict=True):
        rows[:, list(arc.held | arc.implied)] = False
        if (rows.sum(axis=0) > STAGES).any():
            return False
    return True
