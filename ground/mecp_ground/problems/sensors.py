"""`[sensors]`: the noise on each state, or named sensors of any expressions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy

from mecp_ground.problems import arrays, conditions, fields
from mecp_ground.problems.context import Context
from mecp_ground.problems.fields import FieldError

MAX_READINGS = 64  # of all the named sensors
KEYS = ("measures", "sigma", "rate", "delay", "bias", "drift", "angle", "valid")
_SIGMAS = 1e-100, 1e100  # their squares are ordinary numbers


@dataclass(frozen=True)
class Sensor:
    """`[sensors.NAME]`. `sigma`, `bias`, `drift` and `angle` have an entry for each reading."""

    measures: tuple[sympy.Expr, ...]
    sigma: tuple[float, ...]
    bias: tuple[float, ...]
    drift: tuple[float, ...]
    angle: tuple[bool, ...]
    rate: float | None  # None: one sample a period
    delay: float
    valid: tuple[sympy.Expr, ...]  # it reads where each is positive


def read_sensors(value: Any, context: Context) -> dict[str, Any]:
    """The states' noise, and the named sensors. With one of those, no state is measured."""
    entries = value.values() if isinstance(value, Mapping) else ()
    if not any(isinstance(entry, Mapping) for entry in entries):
        given = fields.by_part(value, "sensors", context.states)
        noise = {name: _noise(*entry, context) for name, entry in given.items()}
        return {"sensors": noise, "named_sensors": {}}
    named = {}
    for name, entry in fields.table(value, "sensors").items():
        if not isinstance(entry, Mapping):
            cause = "with a named sensor, nothing else is measured"
            remedy = f'Write [sensors.{name}], with measures = "{name}" and its sigma.'
            raise FieldError(f"sensors.{name}", f"{cause}. {remedy}")
        named[name] = _sensor(entry, f"sensors.{name}", context)
        if sum(len(sensor.measures) for sensor in named.values()) > MAX_READINGS:
            raise FieldError("sensors", f"they pass the limit of {MAX_READINGS} readings.")
    return {"sensors": dict.fromkeys(context.states), "named_sensors": named}


def read_sigma(value: Any, where: str) -> float:
    """A standard deviation."""
    sigma = fields.number(value, where)
    if sigma and not _SIGMAS[0] <= sigma <= _SIGMAS[1]:
        raise FieldError(where, f"write one sigma: 0, or from 1e-100 to 1e100; not {value}.")
    return sigma


def _noise(value: Any, where: str, context: Context) -> float | None:
    if isinstance(value, str) and value.strip().lower() == "none":
        return None
    try:
        value = context.numbers(value, where)
    except FieldError:
        remedy = 'write one sigma, without quotes or a unit, or "none" if it is not measured'
        raise FieldError(where, f"{remedy}; not {value!r:.40}.") from None
    return read_sigma(value, where)


def _sensor(value: Any, where: str, context: Context) -> Sensor:
    keys, scope = fields.table(value, where, KEYS), context.scope
    if missing := [key for key in KEYS[:2] if key not in keys]:
        raise FieldError(where, f"add {missing[0]}: a sensor says what it measures, and how well.")

    def listed(key: str) -> list[Any]:
        entry = keys.get(key, [])
        return (
            fields.items(entry, f"{where}.{key}", MAX_READINGS)
            if fields.is_list(entry)
            else [entry]
        )

    def number(key: str, default: float = 0.0) -> Any:
        return context.numbers(keys.get(key, default), f"{where}.{key}")

    at = f"{where}.measures"
    measures = [
        part for item in listed("measures") for part in arrays.parts_of(scope.value(item, at))
    ]
    if not any(scope.kinds_in(part) & {"states", "controls"} for part in measures):
        raise FieldError(at, "it must use a state or a control.")
    sigma, bias, drift = (
        tuple(
            read_sigma(item, f"{where}.{key}")
            for item in fields.for_each(number(key), f"{where}.{key}", len(measures))
        )
        for key in ("sigma", "bias", "drift")
    )
    wraps = fields.for_each(keys.get("angle", False), f"{where}.angle", len(measures))
    rate = fields.number(number("rate"), f"{where}.rate", True) if "rate" in keys else None
    if (delay := fields.number(number("delay"), f"{where}.delay")) < 0:
        raise FieldError(f"{where}.delay", f"write zero or more, not {delay:g}.")
    valid = []
    for item in conditions.halves(listed("valid")):
        valid += (parts := conditions.inequality(item, f"{where}.valid", scope).parts)
        if not all(scope.kinds_in(part) - {"parameters"} for part in parts):
            raise FieldError(f"{where}.valid", "it must use a state, a control or the clock.")
    angle = tuple(fields.flag(item, f"{where}.angle") for item in wraps)
    return Sensor(tuple(measures), sigma, bias, drift, angle, rate, delay, tuple(valid))
