"""One start, searched well: the best trajectory, the others met, and the grounds for doubt."""

import contextlib
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from mecp_ground.equations import corners
from mecp_ground.equations.system import System
from mecp_ground.integrator.sweep import Ending
from mecp_ground.io.progress import announce
from mecp_ground.solvers import regularity, rounding
from mecp_ground.solvers.checks.extremals import Examined, stands, within_domain
from mecp_ground.solvers.doubts import (
    SAME,
    about_optimum,
    failure,
    local_optima,
    runaways,
    undercut,
)
from mecp_ground.solvers.extremal import Extremal, cheapest_optimal, extremals_of
from mecp_ground.solvers.newton import shoot
from mecp_ground.solvers.optima import TRUSTED, solve_linear, suits_shooting
from mecp_ground.solvers.relaxation import Relaxed, scales
from mecp_ground.solvers.relaxation.exact import exact_path
from mecp_ground.solvers.shooting import GUESSES, find_extremals
from mecp_onboard.errors import BadInput, NoSolution

if TYPE_CHECKING:
    from mecp_ground.solvers.direct.program import Solution
    from mecp_ground.solvers.direct.search import Search

_TOLERANCE = 1e-7  # of the paths; their efforts are then right to about its square
_LINEAR_TOLERANCES = (1e-9, 1e-6, 1e-4)  # round-off forbids the first if barely controllable
# Times the expected effort. Beyond the first, the solver's round-off may be what moves some state;
# beyond the second, that of the problem's own numbers.
_SUSPECT, _ABSURD = 1e10, 1e24
_PATIENCE = 8  # seeds in a row that bring nothing cheaper
_RIVAL = 2.0  # an optimum within this factor of the best suggests that there are more
_ROUGHEST = 0.01  # the most that an unpolished cost may change as its mesh is halved


@dataclass
class Answer:
    """`best` is the cheapest trajectory found, and `extremals` holds it with every other.

    It alone may break a limit or a constraint, or step over a narrow feature of the dynamics.
    """

    best: Extremal
    certified: bool  # whether it meets the necessary conditions and passed the conjugate test
    extremals: list[Extremal]
    tried: list[str]
    warnings: list[str] = field(default_factory=list)


def _is_settled(extremals: list[Extremal]) -> bool:
    best = cheapest_optimal(extremals)
    if best is None or best.residual > TRUSTED or undercut(extremals, best):
        return False
    return all(effort > _RIVAL * best.effort for effort in local_optima(extremals)[1:])


def answer(system: System, start: np.ndarray, time: float, seed: int, allow_falls: bool) -> Answer:
    """Try the quickest method that suits the problem, then collocation if any doubt is left."""
    starts, times = start[None], np.array([time])
    extremals: list[Extremal] = []
    tried: list[str] = []
    search = None
    if system.linear:
        announce("Solving the linear problem")
        extremals = _linear(system, start, time, tried)
    elif suits_shooting(system, starts, times):
        announce("Shooting from many guesses")
        tried = [f"shooting from {GUESSES} guesses"]
        with contextlib.suppress(BadInput):  # raised again below, unless collocation disproves it
            extremals = find_extremals(system, start, time, seed)
    extremals = within_domain(system.problem, extremals)
    best = cheapest_optimal(extremals)
    settled = bool(best) if system.linear else _is_settled(extremals)
    if best and settled and not system.linear and not _coasting_leads_to(best):
        tried += ["collocation from a straight line"]
        settled = _survives_a_line(best)
    if not settled:
        announce("Collocating from many seeds")
        search = _collocate(system, start, time, seed, allow_falls)
        tried += [f"collocation from {search.tried} seeds, of which {search.converged} converged"]
        extremals = _merged(extremals, within_domain(system.problem, search.extremals))

    best, rival = (
        cheapest_optimal(extremals),
        search.cheaper_unpolished(extremals) if search else None,
    )
    if best is None:
        regularity.check_starts(system, starts, times)
        assert search is not None
        if not rival or rival[0].constrained or rival[1] > _ROUGHEST:
            raise NoSolution(failure(system, time, tried, extremals, search))
        rough = _unpolished(search.system, *rival)
        if Examined(system.problem, rough).outside:
            raise NoSolution(failure(system, time, tried, [*extremals, rough], search))
        warning = (
            "This is collocation's answer on a refined mesh. The necessary conditions could not be "
            "solved from it, so it has had no conjugate test, and the optimum may be far cheaper."
        )
        return Answer(
            rough,
            False,
            [rough, *(e for e in extremals if stands(system.problem, e))],
            tried,
            [warning],
        )
    extremals = [each for each in extremals if each is best or stands(system.problem, each)]
    found = Answer(best, True, extremals, tried, about_optimum(extremals, best))
    if system.linear:
        found.warnings += runaways(best)
    if rival:
        how = (
            "along the edge of the domain" if rival[0].constrained else "that it could not confirm"
        )
        found.warnings.append(f"Collocation met a trajectory {how}, at only {rival[0].cost:.6g}.")
    if search and search.cheapest_unfinished < best.effort * (1 - _ROUGHEST):
        found.warnings.append(
            f"One descent ran out of iterations at a cost of {search.cheapest_unfinished:.3g}, so "
            "there may be a cheaper optimum. Compare with another --seed."
        )
    if search and search.cheapest_fall < best.effort * (1 - _ROUGHEST):
        found.warnings.append(
            "This trajectory keeps the plant from falling. One that lets it fall far away, and "
            f"catches it as it swings back, costs about {search.cheapest_fall:.3g}: see "
            "--allow-falls."
        )
    return found


def _linear(system: System, start: np.ndarray, time: float, tried: list[str]) -> list[Extremal]:
    """The one extremal, if it is found. Each method is added to `tried`."""
    starts, times = start[None], np.array([time])
    expected = scales.manoeuvre(system, start, time).size ** 2
    tried.append("relaxation from a straight line")
    for tolerance in _LINEAR_TOLERANCES:
        found = solve_linear(system, starts, times, tolerance)[0]
        doubtful = not found or found.effort > _SUSPECT * expected
        if doubtful and tolerance == _LINEAR_TOLERANCES[0] and not system.problem.domain:
            exact = exact_path(system, start, time)
            if exact and regularity.meets_all(system, exact.paths)[0]:
                tried.append("the transition matrix, in extended precision")
                if exact.efforts[0] <= _ABSURD * expected:
                    return extremals_of(system, exact)
        if found:
            if doubtful:
                regularity.check_starts(system, starts, times)
            return [found if tolerance < TRUSTED else replace(found, residual=tolerance)]
    return []


def _coasting_leads_to(best: Extremal) -> bool:
    start = best.state[None], np.array([best.time_to_go])
    shot = shoot(best.system, *start, 0 * best.costate[None], best.unit[None])
    return bool(shot.converged[0] and abs(shot.efforts[0] - best.effort) <= SAME * best.effort)


def _survives_a_line(best: Extremal) -> bool:
    """Whether one descent finds nothing cheaper. Random costates can all miss a narrow basin."""
    from mecp_ground.solvers.direct.search import cost_from_a_line

    cost = cost_from_a_line(best.system, best.state, best.time_to_go)
    return cost > best.effort * (1 - _ROUGHEST / 10)


def _collocate(
    system: System, start: np.ndarray, time: float, seed: int, allow_falls: bool
) -> "Search":
    from mecp_ground.solvers.direct.search import search  # casadi loads only when it is needed

    rough = corners.breaks(system.problem)
    smooth = rounding.rounded_system(system, start[None], np.array([time])) if rough else system
    rng = np.random.default_rng(seed)
    found = search(smooth, start, time, rng, _PATIENCE, _TOLERANCE, allow_falls)
    if not allow_falls:
        with np.errstate(all="ignore"):
            found.seek_falls()
    if rough:
        found.extremals = rounding.sharpen(system, found.extremals)
    return found


def _merged(shot: list[Extremal], relaxed: list[Extremal]) -> list[Extremal]:
    """Both methods' extremals. One that shooting has not pinned down gives way to relaxation's."""
    kept = [found for found in shot if found.residual <= TRUSTED or not relaxed]
    return kept + [
        new
        for new in relaxed
        if not any(
            abs(new.effort - old.effort) <= SAME * old.effort and new.ending == old.ending
            for old in kept
        )
    ]


def _unpolished(system: System, solution: "Solution", error: float) -> Extremal:
    found = Relaxed(
        solution.path,
        converged=np.array([True]),
        efforts=np.array([solution.cost]),
        endings=np.array([Ending.COMPLETE]),
        residuals=np.array([error]),
        unit=solution.path.scales(system).unit,
    )
    return extremals_of(system, found)[0]
