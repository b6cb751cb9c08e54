"""One start of any problem, searched well: the best trajectory, and the grounds for doubt."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from mecp_ground.io.progress import announce
from mecp_ground.problems.problem import Problem
from mecp_ground.solvers.checks.conditions import KEPT, Approach
from mecp_ground.solvers.collocation import doubts, ends, obstacles
from mecp_ground.solvers.collocation.descents import Descents, is_shrinking
from mecp_ground.solvers.collocation.drifts import is_fall
from mecp_ground.solvers.collocation.flown import flown
from mecp_ground.solvers.collocation.functions import ONE_AT_A_TIME
from mecp_ground.solvers.collocation.given import as_guess
from mecp_ground.solvers.collocation.missions import Mission
from mecp_ground.solvers.collocation.polishing import checks, polish
from mecp_ground.solvers.collocation.polishing.integration import local_errors
from mecp_ground.solvers.collocation.polishing.refinement import ROUGH, descend, refine
from mecp_ground.solvers.collocation.transcription.collocation import Solution
from mecp_ground.solvers.collocation.transcription.task import NARROWEST
from mecp_onboard.errors import NoSolution

_FIRST, _PATIENCE, _MOST = 2, 6, 24  # guesses: before doubting the problem; idle in a row; in all
# With an optimum in hand the guessing ends after some seconds: after this many iterations times
# variables times the square of those of one point, which is how a banded factorisation grows.
_WORK = 1e8
_CONTENDER = 0.05  # of the cost's size: a rough optimum further above the best stays unrefined
_MOST_REFINED = 4
_SAME = 1e-4  # likewise: optima refined to `ROUGH` that are no further apart are one
_USABLE = 1e-3  # the most error that an answer may be given with
_UNSOUND = 30 * _USABLE  # with more, a rough optimum may be its mesh's own making
_IMPULSE = 20.0  # times: a control that grows so as the mesh is refined has no bound
_STRETCHES = 4.0 ** np.arange(5)  # of the horizon of a flight with no end
Given = tuple[np.ndarray, Mapping[str, np.ndarray]]  # a user's times, and columns by name


@dataclass(frozen=True)
class Optimum:
    """The cheapest trajectory found."""

    best: Solution
    error: float  # of its worst element, as a part of the manoeuvre's size
    checks: dict[str, bool]
    approaches: list[Approach]  # from which the checks of those conditions were made
    others: list[tuple[Solution, float]]  # dearer local optima, with their errors
    tried: list[str]
    warnings: list[str]
    names: list[str]  # of its phases


def _instant(descents: Descents) -> Solution | None:
    """The flight of no duration, if it is allowed, descents led towards it, and none is cheaper."""
    for solution in filter(is_shrinking, descents.unbounded):
        task, flight = solution.task, solution.flight
        if task.then:
            break
        cost = float(task.form.end.at(task.start[None], NARROWEST * task.ranges)[0, 0])
        if not (task.times[0] or task.misses(task.start).any()) and cost <= descents.least:
            z = np.tile(np.append(task.start, flight.z[0, task.form.n :]), (len(flight.z), 1))
            return replace(solution, flight=replace(flight, edges=0 * flight.edges, z=z), cost=cost)
    return None


def _descents(mission: Mission, given: Given | None) -> Descents:
    """At least one optimum, or else the reason that there is none."""
    found, guesses, obstacle = Descents(), map(polish.lifted_guess, mission), None
    form = mission.seeds[0].form
    if given and found.attempt(*polish.lifted_guess(as_guess(mission, *given))):
        return found
    found.run(guesses, _FIRST, _FIRST)
    if not (found.optima or found.unbounded):
        found.attempt(*flown(*next(iter(mission))))
    if not found.optima:
        ends.check_consistent(mission)
        obstacle = None if found.unbounded else obstacles.examine(mission)
    if isinstance(obstacle, Solution):
        found.attempt(obstacle.task.fitted(obstacle.flight), obstacle.flight)
    if not found.optima and (found.unbounded or isinstance(obstacle, str)):
        found.run(guesses, _FIRST, _FIRST)
    if found.optima or not (found.unbounded or isinstance(obstacle, str)):
        found.run(guesses, _PATIENCE, _MOST, _WORK / (form.n + form.m) ** 2)
    if found.optima or _instant(found):
        return found
    if found.unbounded:
        runaway = found.unbounded[0]
        if runaway.parts and is_shrinking(runaway):
            raise doubts.needless(runaway, mission.names)
        raise doubts.unbounded(runaway, impulse=runaway.cost >= 0)
    if isinstance(obstacle, str):
        raise NoSolution(f"The problem is infeasible from this state: {obstacle}.")
    raise NoSolution(
        f"No optimal trajectory was found by collocation from {found.tried} guesses. That is no "
        "evidence that there is none. Try another --seed, a --guess of your own, or a shorter "
        "time; and add constraints that keep the dynamics and the cost finite on the way."
    )


def _is_fall(solution: Solution, direct: Solution) -> bool:
    return is_fall(solution.flight, direct.task.size[: direct.task.form.n])


def _refined(optima: list[Solution]) -> list[tuple[Solution, float]]:
    """Those that may be the cheapest on a finer mesh, the cheapest first. A coarse one can lie."""
    found: list[tuple[Solution, float]] = []
    for rough in sorted(optima, key=lambda optimum: optimum.cost):
        sound = [solution for solution, error in found if error <= ROUGH]
        hopeless = any(rough.cost > s.cost + _CONTENDER * s.task.cost_size for s in sound)
        if hopeless or len(sound) >= _MOST_REFINED:
            found.append((rough, refine(rough, np.inf)[1]))
            continue
        fitted = descend(rough.task.fitted(rough.flight), rough.flight)
        new, error = refine(polish.lifted(fitted if fitted.converged else rough), ROUGH)
        if all(abs(new.cost - old.cost) > _SAME * new.task.cost_size for old in sound):
            found.append((new, error))
    return sorted(found, key=lambda pair: (pair[1] > _UNSOUND, pair[0].cost))


def _grows(rough: Solution, fine: Solution) -> bool:
    n, m = rough.task.form.n, len(rough.task.form.problem.controls)
    peaks = np.abs(fine.flight.z[:, n : n + m]).max(axis=0)
    unlimited = np.isinf(rough.task.form.box[:, n : n + m]).any(axis=0)
    return bool((unlimited & (peaks > _IMPULSE * rough.task.size[n : n + m])).any())


def _breach(solution: Solution, nearest: list[Approach]) -> float:
    """The worst, leaving out those of controls that may only be passing through a jump."""
    judged = [each for each in nearest if solution.flight.arcs or not each.on_controls]
    return max((each.breach for each in judged), default=0.0)


def optimum(
    problem: Problem,
    state: np.ndarray,
    time_to_go: float | None,
    seed: int = 0,
    allow_falls: bool = True,
    given: Given | None = None,
) -> Optimum:
    """The cheapest local optimum that the guesses lead to, exact and checked.

    Raises:
        BadInput: If the start breaks a constraint, or the conditions contradict each other.
        NoSolution: If the problem is infeasible or unbounded, or nothing is found.
    """
    with ONE_AT_A_TIME, np.errstate(all="ignore"):
        for stretch in _STRETCHES:
            mission = Mission(problem, state, time_to_go, seed, stretch)
            ends.check_start(mission)
            descents = _descents(mission, given)
            if not mission.endless:
                break
            least = min(descents.optima, key=lambda found: found.cost)
            if least.phases[-1].misses.max() <= KEPT:
                break
        else:
            raise doubts.unsettled(least)
        tried = [
            f"collocation from {descents.tried} guesses, of which {descents.converged} converged"
        ]
        tried = ["collocation from the given guess"] if given and descents.tried == 1 else tried
        if instant := _instant(descents):
            nearest = checks.approaches(instant)
            return Optimum(instant, 0.0, {"terminal": True}, nearest, [], tried, [], mission.names)
        falls = [
            s for s in descents.optima[1:] if not allow_falls and _is_fall(s, descents.optima[0])
        ]
        announce("Refining the meshes")
        (rough, error), *others = _refined(
            [s for s in descents.optima if all(s is not f for f in falls)]
        )
        announce("Polishing and checking the optimum")
        best, error = polish.polish(rough, error)
        for before, after in zip(rough.phases, best.phases, strict=True):
            if not after.flight.arcs and _grows(before, after):
                raise doubts.unbounded(replace(after, cost=best.cost), impulse=True)
            if after.misses.max(initial=0) > _USABLE:
                raise doubts.unsteerable(after)
        nearest = checks.approaches(best)
        if not max(error, _breach(best, nearest)) <= _USABLE:
            broken = [each for each in nearest if _breach(best, [each]) > _USABLE]
            raise doubts.unusable(best, broken, obstacles.examine(mission))
        others = [
            (other, left)
            for other, left in others
            if other.cost > best.cost + _SAME * best.task.cost_size
            and all(local_errors(phase).max() <= _USABLE for phase in other.phases)
            and _breach(other, checks.approaches(other)) <= _UNSOUND
        ]
        passed = checks.passed(best, nearest)
    warnings = doubts.about_checks(best, error, passed, nearest)
    warnings += doubts.about_search(best, len(others), descents)
    if given and descents.tried > 1:
        warnings.append("The given guess led to no optimum, so mecp's own guesses were used.")
    if (fall := min((s.cost for s in falls), default=np.inf)) < best.cost:
        warnings.append(
            f"This trajectory keeps the plant from falling. One that lets it fall costs about "
            f"{fall:.3g}: see --allow-falls."
        )
    return Optimum(best, error, passed, nearest, others, tried, warnings, mission.names)
