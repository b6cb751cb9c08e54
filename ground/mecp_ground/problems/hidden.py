"""Integrals and controls' rates, written out as states that the user does not see."""

import dataclasses
import math
from typing import TYPE_CHECKING, Any

import sympy

from mecp_ground.problems.scope import rate_of

if TYPE_CHECKING:
    from mecp_ground.problems.problem import Problem


def as_states(problem: "Problem") -> dict[str, Any]:
    """The fields that change. The integrals come first, and then the controls that have a rate."""
    held, actuators = problem.differentiated, problem.actuators
    added = (*problem.integrals, *held)
    first = dict(zip(problem.controls, actuators.initial, strict=True))
    bounds = {
        f"{name} {'>=' if sign > 0 else '<='} {end:.10g}": sign * (sympy.Symbol(name) - end)
        for name in held
        for end, sign in zip(problem.limits.get(name, ()), (1, -1), strict=False)
        if math.isfinite(end)
    }
    if (tolerances := problem.acceptance.constraint_tolerances) is not None:
        tolerances += (0.0,) * len(bounds)
    rates = (*problem.integrals.values(), *(sympy.Symbol(rate_of(name)) for name in held))
    ranges = {name: (first.get(name, 0.0),) * 2 for name in added}
    return {
        "states": (*problem.states, *added),
        "controls": tuple(rate_of(name) if name in held else name for name in problem.controls),
        "dynamics": (*problem.dynamics, *rates),
        "limits": {name: ends for name, ends in problem.limits.items() if name not in held},
        "constraints": (*problem.constraints, *bounds.values()),
        "constraint_texts": (*problem.constraint_texts, *bounds),
        "acceptance": dataclasses.replace(problem.acceptance, constraint_tolerances=tolerances),
        "envelope": problem.envelope and {**problem.envelope, **ranges},
        "integrals": {},
        "differentiated": (),
        "hidden_starts": (
            *[0.0] * len(problem.integrals),
            *(first[name] if name in actuators.stated else None for name in held),
        ),
        "phases": tuple(
            dataclasses.replace(
                phase,
                problem=phase.problem.written_out(),
                jump=phase.jump and (*phase.jump, *map(sympy.Symbol, added)),
            )
            for phase in problem.phases
        ),
    }
