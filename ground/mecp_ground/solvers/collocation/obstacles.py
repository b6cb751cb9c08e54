"""Why a start has no trajectory: which condition is in the way, and by about how much.

Each figure is the least found by a descent in which that condition gives way and the others hold.
"""

import itertools
from dataclasses import replace

import numpy as np

from mecp_ground.io.progress import announce
from mecp_ground.problems.problem import Problem
from mecp_ground.solvers.checks.conditions import Kind
from mecp_ground.solvers.collocation import ends
from mecp_ground.solvers.collocation.descents import is_runaway
from mecp_ground.solvers.collocation.functions import ONE_AT_A_TIME
from mecp_ground.solvers.collocation.seeds import Seeds
from mecp_ground.solvers.collocation.transcription.collocation import Solution, collocate
from mecp_ground.solvers.collocation.transcription.conditions import Give
from mecp_ground.solvers.collocation.transcription.flight import Flight
from mecp_ground.solvers.collocation.transcription.formulation import Formulation, formulate
from mecp_ground.solvers.collocation.transcription.task import WIDEST, Task
from mecp_onboard.errors import BadInput

_GUESSES = 3
_NONE = 1e-5  # of a condition's size: a give so small is none
_BINDING = 0.01  # of the greatest price: a condition with less is not what is in the way
_FAR_FETCHED = 1.5  # sizes: a give beyond this is not worth naming beside another
_ROUNDINGS = (3e-3, 3e-4)  # of the corners, in turn: a wide one may itself be in the way
_MOST_REMEDIES = 4  # conditions that are tried alone
Group = tuple[int, ...]  # rows that give way together


def _groups(form: Formulation) -> list[Group]:
    """The pieces of each constraint; and each limit, with its opposite if zero lies between."""
    found: dict[tuple, list[int]] = {}
    for index, row in enumerate(form.rows):
        apart = False
        if row.kind is Kind.LIMIT:
            low, high = form.problem.limits[form.problem.controls[row.owner]]
            apart = not low < 0 < high
        found.setdefault((row.kind, row.owner, index * apart), []).append(index)
    return list(map(tuple, found.values()))


def _give(task: Task, groups: list[Group], terminal: bool = False, time: float = 0.0) -> Give:
    rows = np.zeros(len(task.form.rows))
    for group in groups:
        rows[list(group)] = task.output_size[task.form.rows[group[0]].chain[0]]
    return Give(rows, task.end_size[1:] * terminal, time)


def _about(value: float, *limits: float) -> str:
    """To three digits, or to five if that would not tell it from a limit."""
    return f"{value:.{5 if np.isclose(limits, value, 0.02, 0).any() else 3}g}"


def _least(task: Task, flight: Flight, give: Give) -> Solution | None:
    found = collocate(task, flight, warm=False, give=give)
    if not found.converged or is_runaway(found):
        return None
    finer = found.flight.split(np.full(len(flight.arc_of), 2))
    for rounding in _ROUNDINGS if len(task.ranges) else _ROUNDINGS[:1]:
        again = collocate(replace(task, rounding=rounding), finer, warm=True, give=give)
        if not again.converged:
            break
        found, finer = again, again.flight
    return found


def _needs(found: Solution, group: Group) -> str:
    """What one condition would have to allow, in the user's units."""
    task, rows = found.task, [found.task.form.rows[index] for index in group]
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
    broken = found.task.margins(found.flight.z).min(axis=0, initial=0) < -_NONE / 2
    prices = {group: (found.prices * broken)[:, list(group)].sum() for group in groups}
    least = _BINDING * max(prices.values(), default=0)
    return sorted((g for g in groups if prices[g] > least), key=prices.__getitem__, reverse=True)


def _other_time(task: Task, flight: Flight) -> str | None:
    found = _least(task, flight, _give(task, [], time=task.times[1]))
    if found is None or found.give <= _NONE:
        return None
    low, high = task.times
    given = f"outside final_time's [{low:g}, {high:g}]" if task.free else f"not {high:g}"
    return (
        f"the flight would have to last about {_about(found.flight.duration, low, high)}, {given}"
    )


def _miss(found: Solution) -> str:
    task, x = found.task, found.flight.z[-1, : found.task.form.n]
    values, misses = task.form.end.at(x[None], task.widths)[0, 1:], task.misses(x)
    misses *= np.abs(found.multipliers) * task.end_size[1:]  # another may be missed for no reason
    left = [
        f"'{text:.60}' by {abs(value):.3g}"
        for text, value, miss in zip(task.form.problem.terminal_texts, values, misses, strict=True)
        if miss > _BINDING * misses.max()
    ]
    return f"the nearest approach misses {', '.join(left)}"


def examine(seeds: Seeds) -> str | Solution | None:
    """What is in the way; or a flight that shows that nothing is; or None if neither is found."""
    announce("Finding what is in the way")
    guesses = list(itertools.islice(seeds, _GUESSES))
    groups = _groups(seeds.form)
    for terminal in (False, True) if groups else (True,):
        tries = [_least(task, guess, _give(task, groups, terminal)) for task, guess in guesses]
        if loosest := min(filter(None, tries), key=lambda found: found.give, default=None):
            break
    if loosest is None or loosest.give <= _NONE:
        return loosest
    task, binding = replace(loosest.task, rounding=WIDEST), _binding(loosest, groups)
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
    remedies += filter(None, [_other_time(task, flight)])
    return "; or ".join(remedies)


def why_unreachable(
    problem: Problem, state: np.ndarray, time_to_go: float | None = None, seed: int = 0
) -> str | None:
    """What keeps `state` from having any trajectory, as a clause; None if nothing is shown to."""
    with ONE_AT_A_TIME, np.errstate(all="ignore"):
        seeds = Seeds(formulate(problem), *ends.setting(problem, state, time_to_go), seed)
        try:
            ends.check_start(seeds)
            ends.check_consistent(seeds)
        except BadInput as error:
            return str(error)
        found = examine(seeds)
    return found if isinstance(found, str) else None
