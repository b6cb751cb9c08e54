"""The answers of `solve` and `extremal`, from checked arguments."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mecp_ground.equations.system import compile_system
from mecp_ground.problems import fields
from mecp_ground.problems.problem import Problem
from mecp_ground.solvers.conjugate import check_final_state, cut
from mecp_ground.solvers.shooting import Extremal, cheapest_optimal, find_extremals
from mecp_onboard.errors import BadInput, NoSolution

LISTED = 10  # other extremals; some problems have infinitely many


def _vector(values: Sequence[float], what: str, names: Sequence[object]) -> np.ndarray:
    found = [fields.number(value, what) for value in fields.items(values, what, 10_000)]
    if len(found) != len(names):
        wanted = ", ".join(map(str, names))
        raise BadInput(f"{what}: give {len(names)} numbers, for {wanted:.200}; not {len(found)}.")
    return np.array(found)


def _describe(extremal: Extremal) -> dict[str, Any]:
    system = extremal.system
    horizon = max(extremal.time_to_go, system.problem.final_time)
    return {
        "effort": extremal.effort,
        "control": system.control(np.append(extremal.state, extremal.costate)[None])[0].tolist(),
        "costate": extremal.costate.tolist(),
        "final_state": extremal.final_state.tolist(),
        "multipliers": extremal.multipliers.tolist(),
        "conjugate_time": cut(
            system, extremal.final_state, extremal.multipliers, horizon
        ).conjugate_time,
        "ending": extremal.ending.name.lower(),
    }


def solve(
    problem: Problem, state: Sequence[float], time_to_go: float | None, seed: int
) -> dict[str, Any]:
    """The cheapest conjugate-free extremal through `state`, with the others under `others`."""
    start = _vector(state, "state", problem.states)
    time = fields.number(
        problem.final_time if time_to_go is None else time_to_go, "time to go", True
    )
    if not np.isfinite(compile_system(problem).coast(start[None])).all():
        raise BadInput("The dynamics are not finite at this state. Check it against [dynamics].")
    found = find_extremals(problem, start, time, seed)
    best = cheapest_optimal(found)
    if best is None:
        endings = ", ".join(sorted({extremal.ending.name.lower() for extremal in found}))
        what = (
            f"Each of the {len(found)} extremals found ends early ({endings})"
            if found
            else "No extremal was found"
        )
        raise NoSolution(
            f"{what} from this state. It may be out of reach in a time to go of {time:g}: try "
            "another time, a nearer state or another --seed."
        )
    others = [extremal for extremal in found if extremal is not best]
    return _describe(best) | {
        "extremals_found": len(found),
        "others": list(map(_describe, others[:LISTED])),
    }


def extremal(
    problem: Problem, final_state: Sequence[float], multipliers: Sequence[float]
) -> dict[str, Any]:
    """The extremal with this terminal data, at the earliest point where it is locally optimal."""
    system = compile_system(problem)
    ends = (
        _vector(final_state, "final state", problem.states),
        _vector(multipliers, "multipliers", problem.terminal),
    )
    check_final_state(system, *ends)
    found = cut(system, *ends, problem.final_time)
    return {
        "conjugate_time": found.conjugate_time,
        "ending": found.ending.name.lower(),
        "time_to_go": found.time_to_go,
        "state": found.state.tolist(),
        "costate": found.costate.tolist(),
        "effort": found.effort,
    }
