"""`[envelope]`: a range for each state, and for a quaternion the attitudes near one."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from mecp_ground.problems import fields
from mecp_ground.problems.context import Context
from mecp_ground.problems.fields import FieldError
from mecp_ground.problems.quaternions import UNIT_TOLERANCE


class Attitudes(NamedTuple):
    """Those within a rotation by `angle` of the unit quaternion `about`."""

    angle: float
    about: tuple[float, ...]


def read_envelope(value: Any, context: Context) -> dict[str, Any]:
    """The box, in which a quaternion's parts have ranges that hold all its attitudes; and those."""
    if value is None:
        return {"envelope": {}, "attitudes": {}}
    names = [*fields.grouped(context.states), *context.states]
    given, attitudes = fields.table(context.numbers(value, "envelope"), "envelope", names), {}
    for parts in context.turns.quaternions:
        name = parts[0].partition("[")[0]
        angle, about = attitudes[name] = _attitudes(given.get(name), f"envelope.{name}")
        chord = 2 * math.sin(angle / 4)
        given[name] = [[max(part - chord, -1.0), min(part + chord, 1.0)] for part in about]
    return {"envelope": fields.box(given, "envelope", context.states), "attitudes": attitudes}


def _attitudes(value: Any, where: str) -> Attitudes:
    keys = fields.table(value, where, Attitudes._fields) if isinstance(value, Mapping) else {}
    if "angle" not in keys:
        remedy = "write a quaternion's as { angle = 0.2 }, with about = [1, 0, 0, 0] or another."
        raise FieldError(where, remedy)
    if not 0 <= (angle := fields.number(keys["angle"], where)) <= math.pi:
        raise FieldError(where, f"write an angle from 0 to pi, in radians, not {angle:g}.")
    listed = fields.items(keys.get("about", (1, 0, 0, 0)), f"{where}.about", 4, 4)
    about = [fields.number(part, f"{where}.about") for part in listed]
    if abs((length := math.hypot(*about)) - 1) > UNIT_TOLERANCE:
        raise FieldError(f"{where}.about", f"its length is {length:.4g}. Give a unit quaternion.")
    return Attitudes(angle, tuple(part / length for part in about))
