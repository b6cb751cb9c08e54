"""Why a start has no trajectory: which condition is in the way, and by about how much.

Each figure is the least found by a descent in which that condition gives way and the others hold.
"""

import itertools
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from mecp_ground.io.progress import announce
from mecp_ground.problems.problem import Problem
from mecp_ground.solvers.checks.conditions import Kind
from mecp_ground.solvers.collocation import ends
from mecp_ground.solvers.collocation.descents import is_runaway
from mecp_ground.solvers.collocation.functions import ONE_AT_A_TIME
from mecp_ground.solvers.collocation.missions import Mission
from mecp_ground.solvers.collocation.polishing.integration import local_errors
from mecp_ground.solvers.collocation.transcription.collocation import Solution, collocate
from mecp_ground.solvers.collocation.transcription.conditions import Give
from mecp_ground.solvers.collocation.transcription.flight import Flight
from mecp_ground.solvers.collocation.transcription.task import WIDEST, Task
from mecp_onboard.errors import BadInput

_GUESSES = 3
_NONE = 1e-5  # of a condition's size: a give so small is none
_BINDING = 0.01  # of the greatest price: a condition with less is not what is in the way
_FAR_FETCHED = 1.5  # sizes: a give beyond this is not worth naming beside another
_ROUNDINGS = (3e-3, 3e-4)  # of the corners, in turn: a wide one may itself be in the way
_MOST_REMEDIES = 4  # conditions that are tried alone
Group = tuple[tuple[int, int], ...]  # the phases and the places of rows that give way together


def _groups(task: Task) -> list[Group]:
    """The pieces of each constraint; and each limit, with its opposite if zero lies between."""
    found: dict[tuple, list[tuple[int, int]]] = {}
    for phase, form in enumerate(own.form for own in task.phases):
        for index, row in enumerate(form.rows):
            key: tuple = row.kind, row.text
            if row.kind is Kind.LIMIT:
                low, high = form.problem.limits[form.problem.controls[row.owner]]
                key = (row.owner, low, high) if low < 0 < high else key
            if not row.always_zero:
                found.setdefault(key, []).append((phase, index))
    return list(map(tuple, found.values()))


def _give(
    task: Task, groups: list[Group], terminal: bool = False, time: bool = False
) -> list[Give]:
    phases = task.phases
    rows = [np.zeros(len(own.form.rows)) for own in phases]
    for group in groups:
        first, place = phases[group[0][0]], group[0][1]
        for phase, index in group:
            rows[phase][index] = first.output_size[first.form.rows[place].chain[0]]
    return [
        Give(
            each,
            own.end_size[1:] * terminal,
            own.times[1] * (time and not own.form.problem.endless),
        )
        for each, own in zip(rows, phases, strict=True)
    ]


def _rounded(task: Task, rounding: float) -> Task:
    return Task.of(replace(own, rounding=rounding) for own in task.phases)


def _about(value: float, *limits: float) -> str:
    """To three digits, or to five if that would not tell it from a limit."""
    return f"{value:.{5 if np.isclose(limits, value, 0.02, 0).any() else 3}g}"


def _least(task: Task, flight: Flight, give: list[Give]) -> Solution | None:
    found = collocate(task, flight, warm=False, give=give)
    if not found.converged or is_runaway(found):
        return None
    finer = Flight.of(own.split(np.full(len(own.arc_of), 2)) for own in found.flight.phases)
    for rounding in _ROUNDINGS if len(task.ranges) else _ROUNDINGS[:1]:
        again = collocate(_rounded(task, rounding), finer, warm=True, give=give)
        if not again.converged:
            break
        found, finer = again, again.flight
    return found


def _least_margin(found: Solution, phase: int, index: int) -> float:
    own = found.phases[phase]
    return float(own.task.margins(own.flight.z)[:, index].min())


def _needs(found: Solution, group: Group) -> str:
    """What one condition would have to allow, in the user's units."""
    phase, _ = min(group, key=lambda pair: _least_margin(found, *pair))
    found = found.phases[phase]
    task, rows = found.task, [found.task.form.rows[i] for own, i in group if own == phase]
    problem, first = task.form.problem, rows[0]
    if first.kind is Kind.LIMIT:
        name, u = problem.controls[first.owner], found.flight.z[:, task.form.n + first.owner]
        low, high = problem.limits[name]
        sides = (u.min(), low - u.min()), (u.max(), u.max() - high)
        slack = _BINDING * max(excess for _, excess in sides)
        reach = " and ".join(_about(end, low, high) for end, excess in sides if excess > slack)
        limits = f"[{low:g}, {high:g}]"
        return f"{name} would have to reach about {reach}, beyond its [limits] of {limits}"
    by = -task.form.point.at(found.flight.z, task.widths)[:, [row.chain[0] for row in rows]].min()
    what = "constraint" if first.kind is Kind.CONSTRAINT else "domain"
    return f"the {what} '{first.text:.80}' would have to give way by about {by:.3g}"


def _binding(found: Solution, groups: list[Group]) -> list[Group]:
    """The conditions that are broken and hold the give up, the dearest first."""
    prices = {
        group: sum(
            found.phases[phase].prices[:, index].sum()
            for phase, index in group
            if _least_margin(found, phase, index) < -_NONE / 2
        )
        for group in groups
    }
    least = _BINDING * max(prices.values(), default=0)
    return sorted((g for g in groups if prices[g] > least), key=prices.__getitem__, reverse=True)


def _other_times(task: Task, flight: Flight, names: list[str]) -> str:
    found, needs = _least(task, flight, _give(task, [], time=True)), []
    for own, name in zip(found.phases if found else (), names, strict=False):
        (low, high), what = own.task.times, f"the phase '{name}'" if name else "the flight"
        given = f"outside final_time's [{low:g}, {high:g}]" if own.task.free else f"not {high:g}"
        if own.give > _NONE:
            lasting = _about(own.flight.duration, low, high)
            needs.append(f"{what} would have to last about {lasting}, {given}")
    return ", and ".join(needs)


def _miss(found: Solution) -> str:
    found = max(found.phases, key=lambda phase: phase.give)
    task, x = found.task, found.flight.z[-1, : found.task.form.n]
    values, misses = task.form.end.at(x[None], task.widths)[0, 1:], task.misses(x)
    misses *= np.abs(found.multipliers) * task.end_size[1:]  # another may be missed for no reason
    left = [
        f"'{text:.60}' by {abs(value):.3g}"
        for text, value, miss in zip(task.form.problem.terminal_texts, values, misses, strict=True)
        if miss > _BINDING * misses.max()
    ]
    return f"the nearest approach misses {', '.join(left)}"


def _loosest(
    guesses: Iterable[tuple[Task, Flight]], groups: list[Group], terminal: bool
) -> Solution | None:
    tries = [_least(task, guess, _give(task, groups, terminal)) for task, guess in guesses]
    return min(filter(None, tries), key=lambda found: found.give, default=None)


def _confirmed(
    guesses: list[tuple[Task, Flight]], groups: list[Group], terminal: bool
) -> Solution | None:
    """The least give, if it is none; or if two guesses lead to it, by true trajectories."""
    found: list[Solution] = []
    for count, (task, guess) in enumerate(guesses, 1):
        new = _least(task, guess, _give(task, groups, terminal))
        if new and new.give <= _NONE:
            return new
        if new and all(local_errors(phase).max() <= _BINDING for phase in new.phases):
            found.append(new)
        # Each guess has sizes of its own, so the gives are compared in one of them.
        found.sort(key=lambda each: _breach(each, guesses[0][0]))
        least, second, *_ = [_breach(each, guesses[0][0]) for each in found] + [np.inf] * 2
        if count >= _GUESSES and second < _FAR_FETCHED**2 * least:
            return found[0]
    return None


def _breach(found: Solution, task: Task) -> float:
    """The worst of any row or terminal condition, in the sizes of `task`."""
    breaches = [0.0]
    for phase, own in zip(found.phases, task.phases, strict=True):
        z, sizes = phase.flight.z, replace(own, rounding=phase.task.rounding)
        breaches += [*-sizes.margins(z).min(axis=0), *sizes.misses(z[-1, : own.form.n])]
    return max(breaches)


def nearest_approach(guesses: Iterable[tuple[Task, Flight]]) -> Solution | None:
    """The flight that least misses the terminal conditions, if no effort brings it nearer.

    In sizes that were guessed too small, a miss is cheaper than the control that would close it.
    So the descent is made again in the sizes of what it found.
    """
    first = _loosest(itertools.islice(guesses, _GUESSES), [], terminal=True)
    if not first or first.give <= _NONE:
        return None
    again = _loosest([(first.task.fitted(first.flight), first.flight)], [], terminal=True)
    left = replace(again, task=first.task).misses.max() if again else 0.0
    return first if left > first.give / 2 else None


def examine(mission: Mission) -> str | Solution | None:
    """What is in the way; or a flight that shows that nothing is; or None if neither is found."""
    announce("Finding what is in the way")
    guesses = list(itertools.islice(mission, 2 * _GUESSES))
    groups = _groups(guesses[0][0])
    for terminal in (False, True) if groups else (True,):
        if loosest := _confirmed(guesses, groups, terminal):
            break
    if loosest is None or loosest.give <= _NONE:
        return loosest
    task, binding = _rounded(loosest.task, WIDEST), _binding(loosest, groups)
    flight = loosest.flight
    remedies: list[str] = []
    for group in binding[:_MOST_REMEDIES]:
        if alone := _least(task, flight, _give(task, [group])):
            if alone.give <= _NONE:
                return alone
            if alone.give < _FAR_FETCHED or not remedies:
                remedies.append(_needs(alone, group))
    if not remedies and not terminal:
        remedies.append(", and ".join(_needs(loosest, group) for group in binding))
    if terminal:
        remedies.insert(0, _miss(_least(task, flight, _give(task, [], True)) or loosest))
    remedies += filter(None, [_other_times(task, flight, mission.names)])
    return "; or ".join(remedies)


def why_unreachable(
    problem: Problem, state: np.ndarray, time_to_go: float | None = None, seed: int = 0
) -> str | None:
    """What keeps `state` from having any trajectory, as a clause; None if nothing is shown to."""
    with ONE_AT_A_TIME, np.errstate(all="ignore"):
        mission = Mission(problem, state, time_to_go, seed)
        try:
            ends.check_start(mission)
            ends.check_consistent(mission)
        except BadInput as error:
            return str(error)
        found = examine(mission)
    return found if isinstance(found, str) else None
