"""`[settings]`: parameters that may be set at run time, and the two ways to state them.

To the solvers, the network and the flight core a setting is one more state, after the problem's
own. Its rate is zero and its range is its envelope, so one controller is learnt for every value.
"""

import dataclasses
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import sympy

from mecp_ground.problems import fields
from mecp_ground.problems.expressions import normalise, suggestion
from mecp_ground.problems.fields import Box, FieldError
from mecp_onboard.settings import checked_values

if TYPE_CHECKING:
    from mecp_ground.problems.problem import Problem


def named_settings(value: Any, parameters: Mapping[str, float]) -> dict[str, tuple[Any, str]]:
    """The entry and the key of each flat setting, in the order of the table."""
    known = [*fields.grouped(parameters), *parameters]
    found: dict[str, tuple[Any, str]] = {}
    table = value if isinstance(value, Mapping) else fields.table(value, "settings")
    for key, entry in table.items():
        if (name := normalise(str(key))) not in known:
            hint = suggestion(name, known) if parameters else ""
            cause = f"'{name:.70}' is not a parameter. Give it a first value under [parameters]."
            raise FieldError(f"settings.{key}", f"{cause} {hint}".strip())
        found |= fields.ranges_by_part({key: entry}, "settings", parameters)
    fields.ranges_by_part(value, "settings", parameters)  # refuses what is given twice
    return found


def read_settings(value: Any, parameters: Mapping[str, float], room: int) -> dict[str, Any]:
    """The range of each setting, and the value that it has until it is set."""
    ranges = {}
    for name, (written, where) in named_settings(value, parameters).items():
        ranges[name] = low, high = fields.interval(written, where)
        if low == high:
            raise FieldError(where, "write a range, [low, high], or remove the line to fix it.")
        if not low <= parameters[name] <= high:
            cause = f"its value under [parameters], {parameters[name]!r}, is outside this range"
            raise FieldError(where, f"{cause}. Change one of them.")
    if len(ranges) > room:
        cause = f"there are {len(ranges)}, and the states leave room for {room}"
        raise FieldError("settings", f"{cause}. Fix some of them as plain parameters.")
    return {"settings": ranges, "setting_values": {name: parameters[name] for name in ranges}}


def as_states(problem: "Problem") -> dict[str, Any]:
    """The fields that change when the settings become the last states."""
    settings = problem.settings
    return {
        "parameters": {k: v for k, v in problem.parameters.items() if k not in settings},
        **_with_states(problem, settings, lambda phase: phase.extended()),
    }


def as_parameters(problem: "Problem", values: Mapping[str, Any] | None) -> dict[str, Any]:
    """The fields that change when the settings are fixed: at `values`, or else their first."""
    fixed = {**problem.setting_values, **checked_values(problem.settings, values)}
    return {
        "toml": f"{problem.toml}\n# {list(fixed.values())}\n",
        "parameters": {**problem.parameters, **fixed},
        "settings": {},
        "setting_values": {},
        **_with_states(problem, {}, lambda phase: phase.fixed(fixed)),
    }


def _with_states(
    problem: "Problem", added: Box, changed: Callable[["Problem"], "Problem"]
) -> dict[str, Any]:
    own, sampling = problem.own_states, problem.sampling

    def widened(box: Box | None) -> Any:
        return box and {**{name: box[name] for name in own}, **added}

    return {
        "states": (*own, *added),
        "dynamics": (*problem.dynamics[: len(own)], *[sympy.S.Zero] * len(added)),
        "phases": tuple(
            dataclasses.replace(
                phase,
                problem=changed(phase.problem),
                jump=phase.jump and (*phase.jump[: len(own)], *map(sympy.Symbol, added)),
            )
            for phase in problem.phases
        ),
        "envelope": widened(problem.envelope),
        "sampling": dataclasses.replace(
            sampling,
            extra=tuple(map(widened, sampling.extra)),
            final_states=widened(sampling.final_states),
        ),
    }
