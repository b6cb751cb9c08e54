"""A mission's keys, and `[[phases]]`, each of which adds to them or replaces some."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import sympy

from mecp_ground.problems import arrays, fields, mission, settings
from mecp_ground.problems.conditions import Condition
from mecp_ground.problems.context import Context, read_parameters
from mecp_ground.problems.expressions import suggestion
from mecp_ground.problems.fields import FieldError
from mecp_ground.problems.scope import rate_of

MAX_PHASES = 16
REQUIRED = ("name", "final_time", "terminal")
KEYS = (*REQUIRED, "tolerances", "constraints", "dynamics", "limits", "parameters", "cost", "jump")


class Leg(NamedTuple):
    """A phase as it is read, or all of a problem that has none."""

    fields: dict[str, Any]  # of a `Problem`
    terminal: list[Condition]
    path: list[Condition]
    name: str = ""
    jump: tuple[sympy.Expr, ...] | None = None
    tolerances: tuple[float, ...] | None = None


def read_mission(keys: Mapping[str, Any], context: Context) -> tuple[Leg, list[Leg]]:
    """The whole, and its phases."""
    if "phases" not in keys:
        whole = _leg(keys, {k: keys[k] for k in REQUIRED[1:]}, "", context, last=True)
        _check_spending([whole], context)
        return whole, []
    for key in REQUIRED[1:]:
        if key in keys:
            raise FieldError(key, "with [[phases]], each phase has its own. Move it to one.")
    if isinstance(keys["phases"], Mapping):
        raise FieldError("phases", "write [[phases]], with two brackets, above each phase.")
    written = fields.items(keys["phases"], "phases", MAX_PHASES, 1)
    legs: list[Leg] = []
    for index, entry in enumerate(written):
        where = f"phases[{index}]"
        legs.append(_phase(keys, entry, where, context, last=index == len(written) - 1))
        if legs[-1].name in [leg.name for leg in legs[:-1]]:
            raise FieldError(f"{where}.name", "an earlier phase has this name. Rename one.")
    _check_spending(legs, context)
    return _whole(keys, legs, context), legs


def _phase(keys: Mapping[str, Any], entry: Any, where: str, context: Context, last: bool) -> Leg:
    own = fields.table(entry, where, KEYS)
    if missing := [key for key in REQUIRED if key not in own]:
        raise FieldError(where, f"add {missing[0]}: each phase has {', '.join(REQUIRED)}.")
    replaced = _parameters(own.get("parameters", {}), f"{where}.parameters", context)
    context = dataclasses.replace(context, parameters={**context.parameters, **replaced})
    leg = _leg(keys, own, f"{where}.", context, last)
    if "tolerances" in own:
        at, counts = f"{where}.tolerances", [len(each.parts) for each in leg.terminal]
        given = context.numbers(own["tolerances"], at)
        leg = leg._replace(tolerances=settings.read_tolerances(given, at, counts))
    if changes := mission.read_by_state(own.get("jump", {}), f"{where}.jump", context):
        if last:
            raise FieldError(f"{where}.jump", "no phase follows the last one. Remove its jump.")
        if any("controls" in context.scope.kinds_in(value) for value in changes.values()):
            cause = "it may use no control: an impulse that is optimised is not offered"
            raise FieldError(f"{where}.jump", f"{cause}. State the burn as a short phase.")
        leg = leg._replace(jump=tuple(changes.get(x, sympy.Symbol(x)) for x in context.states))
    return leg._replace(name=fields.title(own["name"], f"{where}.name"))


def _parameters(value: Any, where: str, context: Context) -> dict[str, float]:
    shapes, values = read_parameters(value, where)
    known = [name for name, key in context.scope.words.declared.items() if key == "parameters"]
    for name, shape in shapes.items():
        if name not in known:
            cause = f"'{name}' is not under [parameters]. {suggestion(name, known)}"
        elif shape != context.shapes[name]:
            here, there = map(arrays.described, (shape, context.shapes[name]))
            cause = f"it is {here} here, and {there} under [parameters]. Give that shape."
        elif context.settings.keys() & {*arrays.part_names(name, shape)}:
            cause = "it is a setting, which has one value in all phases. Use another parameter."
        else:
            continue
        raise FieldError(f"{where}.{name}", cause)
    return values


def _leg(
    keys: Mapping[str, Any], own: Mapping[str, Any], at: str, context: Context, last: bool
) -> Leg:
    """The mission's `keys` with a phase's `own`, whose paths begin with `at`."""

    def merged(key: str, read: Any) -> dict[str, Any]:
        return {
            **read(keys.get(key, {}), key, context),
            **read(own.get(key, {}), at + key, context),
        }

    rates, limits = merged("dynamics", mission.read_by_state), merged("limits", mission.read_limits)
    if missing := [state for state in context.states if state not in rates]:
        key = fields.as_key(missing[0], rates)
        raise FieldError("dynamics", f'add the rate of {key}, as {key} = "...".')
    time = mission.read_time(
        context.numbers(own["final_time"], f"{at}final_time"), f"{at}final_time"
    )
    path = mission.read_constraints(keys.get("constraints", ()), "constraints", context)
    path = mission.read_constraints(own.get("constraints", ()), f"{at}constraints", context, path)
    cost = _cost(keys, context)
    cost["final"] *= int(last)
    cost |= mission.read_cost(own.get("cost", {}), f"{at}cost", context)
    along = sympy.Tuple(*rates.values(), cost["running"], *mission.flat(path)[0]).free_symbols
    continuous = [name for name in context.controls if sympy.Symbol(rate_of(name)) in along]
    terminal = mission.read_terminal(own["terminal"], f"{at}terminal", context, continuous)
    found = {
        **time,
        **mission.condition_fields(terminal, path, context),
        "dynamics": tuple(rates[state] for state in context.states),
        "limits": {name: limits[name] for name in context.controls if name in limits},
        "parameters": context.parameters,
        "running_cost": cost["running"],
        "final_cost": cost["final"],
        "has_cost": "cost" in keys or "cost" in own,
    }
    if time["endless"]:
        if not last:
            raise FieldError(f"{at}final_time", "only the last phase may have no end. Give a time.")
        if not cost["final"].is_zero:
            raise FieldError("cost.final", "with no end, it is never paid. Remove it.")
        check_can_stay(found, f"{at}terminal")
        moving = (*found["dynamics"], *found["terminal"], *mission.flat(path)[0], cost["running"])
        if any("clock" in context.scope.kinds_in(value) for value in moving):
            cause = "a mission with no end that depends on the clock t is not offered"
            raise FieldError(f"{at}final_time", f"{cause}. Put that part in an earlier phase.")
    return Leg(found, terminal, path)


def check_can_stay(found: Mapping[str, Any], where: str) -> None:
    """Refuse terminal conditions that name no state to stay at."""
    if all(found["one_sided"]):
        raise FieldError(where, 'name the state to stay at in terminal, as in ["x = 1", "v"].')


def _cost(keys: Mapping[str, Any], context: Context) -> dict[str, sympy.Expr]:
    """With no table it is the effort; in a table, a missing entry is zero."""
    effort = sympy.Add(*(sympy.Symbol(name) ** 2 for name in context.controls))
    found = {"running": sympy.S.Zero if "cost" in keys else effort, "final": sympy.S.Zero}
    return found | mission.read_cost(keys.get("cost", {}), "cost", context)


def _check_spending(legs: list[Leg], context: Context) -> None:
    for leg in legs:
        varies = context.scope.kinds_in(leg.fields["final_cost"]) - {"parameters"}
        if varies or not leg.fields["running_cost"].is_zero:
            return
    remedy = 'Write running = "..." or final = "...", or remove the table.'
    raise FieldError("cost", f"nothing is spent. {remedy}")


def _whole(keys: Mapping[str, Any], legs: list[Leg], context: Context) -> Leg:
    """What the phases share, with the last one's terminal conditions and the sum of their times."""
    spans = [leg.fields["free_time"] or (leg.fields["final_time"],) * 2 for leg in legs]
    low, high = map(sum, zip(*spans, strict=True))
    path = mission.read_constraints(keys.get("constraints", ()), "constraints", context)
    rates = dict(zip(context.states, legs[0].fields["dynamics"], strict=True))
    rates |= mission.read_by_state(keys.get("dynamics", {}), "dynamics", context)
    cost = _cost(keys, context)
    found = {
        **mission.read_time([low, high] if high < math.inf else high, "phases"),
        **mission.condition_fields(legs[-1].terminal, path, context),
        "dynamics": tuple(rates.values()),
        "limits": mission.read_limits(keys.get("limits", {}), "limits", context),
        "parameters": context.parameters,
        "running_cost": cost["running"],
        "final_cost": cost["final"],
        "has_cost": any(leg.fields["has_cost"] for leg in legs),
    }
    return Leg(found, legs[-1].terminal, path, tolerances=legs[-1].tolerances)
