"""One start solved by the engine that suits it: the result, and the trajectory as a table."""

import numpy as np

from mecp_ground.equations.symbolic import derive, has_control_law
from mecp_ground.equations.system import compile_system
from mecp_ground.io.progress import announce
from mecp_ground.problems.problem import Problem
from mecp_ground.solvers.answer import answer
from mecp_ground.solvers.checks.conditions import KEPT, verdicts
from mecp_ground.solvers.checks.extremals import Examined
from mecp_ground.solvers.conjugate import conjugate_time
from mecp_ground.solvers.doubts import local_optima
from mecp_ground.solvers.extremal import Extremal
from mecp_ground.solvers.relaxation.scales import can_fall
from mecp_ground.workflows.guesses import Guess
from mecp_ground.workflows.solve_result import LISTED, FoundExtremal, SolveSummary, margins_of
from mecp_onboard.errors import BadInput, NoSolution

_EVEN_SAMPLES = 201


def _tabulate(extremal: Extremal, samples: int) -> np.ndarray:
    """Evenly spaced rows, with the solver's own nodes added so that a boundary layer shows."""
    passed = np.linspace(0, 1, samples)
    if extremal.path is not None:
        passed = np.append(passed, 1 - extremal.path.times[0] / extremal.time_to_go)
    passed = np.unique(passed.round(12))
    flown = extremal.trajectory(passed)
    return np.column_stack([extremal.time_to_go * passed, flown.states, flown.controls])


def _describe(problem: Problem, extremal: Extremal) -> FoundExtremal:
    multipliers = np.zeros(len(problem.terminal))
    multipliers[list(derive(problem).independent)] = extremal.multipliers
    z = np.append(extremal.state, extremal.costate)[None]
    return {
        "cost": extremal.effort,
        "effort": extremal.effort,
        "control": extremal.system.control(z)[0].tolist(),
        "costate": extremal.costate.tolist(),
        "final_state": extremal.final_state.tolist(),
        "multipliers": multipliers.tolist(),
        "conjugate_time": conjugate_time(extremal),
        "ending": extremal.ending.name.lower(),
        "residual": float(extremal.residual),
    }


def _least_effort(
    problem: Problem, start: np.ndarray, time: float, seed: int, allow_falls: bool
) -> tuple[SolveSummary, np.ndarray] | str:
    """The optimum with no limits or constraints; or, if that does not stand, what was tried."""
    announce("Compiling the equations")
    system, unbounded = compile_system(problem), "the problem without its limits and constraints"
    if not np.isfinite(system.coast(start[None])).all():
        raise BadInput("The dynamics are not finite at this state. Check it against [dynamics].")
    try:
        found = answer(system, start, time, seed, allow_falls)
    except NoSolution:
        if problem.limits or problem.constraints:  # with them there may be an optimum all the same
            return unbounded
        raise
    best, examined = found.best, Examined(problem, found.best)
    if examined.broken:
        return unbounded
    if examined.skips:
        return f"{found.tried[-1]}, which stepped over a narrow feature of the dynamics"
    checks = {"terminal": not examined.missed} | verdicts(examined.approaches)
    faults = [f"misses '{text:.80}' by {abs(value):.3g}" for text, value in examined.missed]
    faults += [f"breaks {each}" for each in examined.approaches if each.breach > KEPT]
    others = sorted((e for e in found.extremals if e is not best), key=lambda e: e.effort)
    optimal = ["maximum condition", "second variation"] * found.certified
    result: SolveSummary = {
        **_describe(problem, best),
        "final_time": time,
        "terminal": system.stated(best.final_state[None])[0][0].tolist(),
        "switches": [],
        "arcs": [{"start": 0.0, "end": time, "active": [], "singular": False}],
        "phases": [],
        "holding_control": None,
        "margins": margins_of(examined.approaches),
        "conjugate_test": "passed" if found.certified else "not made",
        "checks": [name for name, passed in checks.items() if passed] + optimal,
        "local_optima": local_optima(found.extremals),
        "tried": found.tried,
        "warnings": found.warnings
        + [f"The trajectory {fault}." for fault in faults]
        + examined.cautions,
        "extremals_found": len(found.extremals),
        "others": [_describe(problem, other) for other in others[:LISTED]],
    }
    return result, _tabulate(best, _EVEN_SAMPLES)


def solve(
    problem: Problem,
    start: np.ndarray,
    time_to_go: float | None,
    seed: int,
    allow_falls: bool,
    guess: Guess | None = None,
) -> tuple[SolveSummary, np.ndarray]:
    """The result, and rows of the time since the start, the states and the controls."""
    may_fall, tried = True, []
    if guess is None and has_control_law(problem):
        time = problem.final_time if time_to_go is None else time_to_go
        found = _least_effort(problem, start, time, seed, allow_falls)
        if not isinstance(found, str):
            return found
        may_fall = allow_falls or not can_fall(compile_system(problem), start, time)
        tried = [found]
    from mecp_ground.workflows import collocated  # casadi loads only when it is needed

    result, rows = collocated.solve(
        problem, start, time_to_go, seed, may_fall, _EVEN_SAMPLES, guess
    )
    result["tried"][:0] = tried
    return result, rows
