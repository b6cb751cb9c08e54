"""One start, searched well: the best trajectory, the others met, and the grounds for doubt."""

import contextlib
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from mecp_ground.equations import corners
from mecp_ground.equations.system import System
from mecp_ground.integrator.sweep import Ending
from mecp_ground.io.progress import announce
from mecp_ground.solvers import doubts, regularity
from mecp_ground.solvers.checks.extremals import Examined, stands, within_domain
from mecp_ground.solvers.extremal import COMPETING, SAME, Extremal, cheapest_optimal, extremals_of
from mecp_ground.solvers.newton import shoot
from mecp_ground.solvers.optima import solve_linear, suits_shooting
from mecp_ground.solvers.relaxation import TOLERANCE, scales
from mecp_ground.solvers.relaxation.exact import exact_path
from mecp_ground.solvers.shooting import GUESSES, find_extremals
from mecp_onboard.errors import BadInput, NoSolution

if TYPE_CHECKING:
    from mecp_ground.solvers.multistart import Multistart

_TOLERANCE = 1e-7  # of the paths; their efforts are then right to about its square
_LINEAR_TOLERANCES = (1e-9, 1e-6, 1e-4)  # round-off forbids the first if barely controllable
# Times the expected effort. Beyond the first, the solver's round-off may be what moves some state;
# beyond the second, that of the problem's own numbers.
_SUSPECT, _ABSURD = 1e10, 1e24
_PATIENCE = 8  # guesses in a row that bring nothing cheaper


@dataclass
class Answer:
    """`best` is the cheapest trajectory found, and `extremals` holds it with every other.

    It alone may break a limit or a constraint, or step over a narrow feature of the dynamics.
    """

    best: Extremal
    certified: bool  # whether it meets the necessary conditions and passed the conjugate test
    extremals: list[Extremal]
    tried: list[str]
    warnings: list[str]


def _is_settled(extremals: list[Extremal]) -> bool:
    best = cheapest_optimal(extremals)
    if best is None or best.residual > TOLERANCE or doubts.undercut(extremals, best):
        return False
    return all(effort > COMPETING * best.effort for effort in doubts.local_optima(extremals)[1:])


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
        search = _collocate(system, start, time, seed, allow_falls)
        count, converged = search.descents.tried, search.descents.converged
        tried += [f"collocation from {count} guesses, of which {converged} converged"]
        extremals = _merged(extremals, within_domain(system.problem, search.extremals))
        best = cheapest_optimal(extremals)

    standing = [each for each in extremals if each is best or stands(system.problem, each)]
    if best is None:
        regularity.check_starts(system, starts, times)
        assert search is not None
        rough = _unpolished(system, time, tried, extremals, search)
        warning = (
            "This is collocation's answer on a refined mesh. The necessary conditions could not be "
            "solved from it, so it has had no conjugate test, and the optimum may be far cheaper."
        )
        return Answer(rough, False, [rough, *standing], tried, [warning])
    warnings = doubts.about_optimum(standing, best)
    warnings += doubts.runaways(best) if system.linear else []
    warnings += doubts.about_search(search, best) if search else []
    return Answer(best, True, standing, tried, warnings)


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
            return [found if tolerance < TOLERANCE else replace(found, residual=tolerance)]
    return []


def _coasting_leads_to(best: Extremal) -> bool:
    start = best.state[None], np.array([best.time_to_go])
    shot = shoot(best.system, *start, 0 * best.costate[None], best.unit[None])
    return bool(shot.converged[0] and abs(shot.efforts[0] - best.effort) <= SAME * best.effort)


def _survives_a_line(best: Extremal) -> bool:
    """Whether one descent finds nothing cheaper. Random costates can all miss a narrow basin."""
    from mecp_ground.solvers.multistart import cost_from_a_line

    cost = cost_from_a_line(best.system, best.state, best.time_to_go)
    return cost > best.effort * (1 - doubts.ROUGHEST / 10)


def _collocate(
    system: System, start: np.ndarray, time: float, seed: int, allow_falls: bool
) -> "Multistart":
    from mecp_ground.solvers import multistart, rounding  # casadi loads only when it is needed

    rough = corners.breaks(system.problem)
    smooth = rounding.rounded_system(system, start[None], np.array([time])) if rough else system
    found = multistart.Multistart(smooth, start, time, seed, _TOLERANCE, allow_falls)
    found.run(_PATIENCE, seek_falls=True)
    if rough:
        found.extremals = rounding.sharpen(system, found.extremals)
    return found


def _merged(shot: list[Extremal], relaxed: list[Extremal]) -> list[Extremal]:
    """Both methods' extremals. One that shooting has not pinned down gives way to relaxation's."""
    kept = [found for found in shot if found.residual <= TOLERANCE or not relaxed]
    return kept + [
        new
        for new in relaxed
        if not any(
            abs(new.effort - old.effort) <= SAME * old.effort and new.ending == old.ending
            for old in kept
        )
    ]


def _unpolished(
    system: System, time: float, tried: list[str], extremals: list[Extremal], search: "Multistart"
) -> Extremal:
    """Collocation's own answer, if it has a sound one inside the domain."""
    rough = search.cheaper_unpolished(None)
    if rough and rough.ending != Ending.DOMAIN and rough.residual <= doubts.ROUGHEST:
        if not Examined(system.problem, rough).outside:
            return rough
        extremals = [*extremals, rough]
    raise NoSolution(doubts.failure(system, time, tried, extremals, search))
