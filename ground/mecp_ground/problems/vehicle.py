"""The keys that say how a real vehicle departs from its equations."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from mecp_ground.problems import fields
from mecp_ground.problems.context import Context
from mecp_ground.problems.fields import FieldError
from mecp_ground.problems.sensors import read_sensors, read_sigma

KEYS = ("sensors", "disturbances", "actuators")
MAX_DELAY_PERIODS = 256  # each is a command that the controller must remember
_ACTUATORS = ("delay", "lag", "initial", "minimum_pulse", "rate_limit")
_MOST_LATE = 0.25  # of the flight


@dataclass(frozen=True)
class Actuators:
    """`[actuators]`: each control acts `delay` late, and then through a first-order `lag`."""

    delay: tuple[float, ...]
    lag: tuple[float, ...]
    initial: tuple[float, ...]  # what acts until the first command arrives
    stated: tuple[str, ...] = ()  # the controls whose `initial` is not the default
    minimum_pulse: Mapping[str, float] = field(default_factory=dict)  # of each valve
    rate_limit: Mapping[str, float] = field(default_factory=dict)


def read_vehicle(
    keys: Mapping[str, Any],
    context: Context,
    limits: fields.Box,
    final_time: float,
    period: float | None,
) -> dict[str, Any]:
    """The three tables, with states in the problem's order."""
    actuators = context.numbers(keys.get("actuators", {}), "actuators")
    return {
        **read_sensors(keys.get("sensors", {}), context),
        **_disturbances(context.numbers(keys.get("disturbances", {}), "disturbances"), context),
        "actuators": _actuators(actuators, context.controls, limits, final_time, period),
    }


def _disturbances(value: Any, context: Context) -> dict[str, Any]:
    """Each is one sigma, or `{ sigma, time }`."""
    sigmas, times = {}, {}
    groups = fields.grouped(context.states)
    given = fields.table(value, "disturbances", [*groups, *context.states])
    for name, entry in given.items():
        if isinstance(entry, Mapping):
            where = f"disturbances.{name}"
            if len(entry := fields.table(entry, where, ("sigma", "time"))) < 2:
                raise FieldError(where, "write one sigma, or both of { sigma = ..., time = ... }.")
            sigmas[name], times[name] = entry["sigma"], entry["time"]
    sizes = fields.by_part(given | sigmas, "disturbances", context.states)
    pushes = {x: sigma for x, entry in sizes.items() if (sigma := read_sigma(*entry))}
    lasting = fields.by_part(times, "disturbances", context.states).items()
    durations = {x: fields.number(*entry, positive=True) for x, entry in lasting}
    return {
        "disturbances": pushes,
        "correlation_times": {x: time for x, time in durations.items() if x in pushes},
    }


def _actuators(
    value: Any, controls: Sequence[str], limits: fields.Box, final_time: float, period: float | None
) -> Actuators:
    given = fields.table(value, "actuators", _ACTUATORS)
    delay, lag = (
        _times(given.get(key, 0.0), f"actuators.{key}", controls, final_time)
        for key in ("delay", "lag")
    )
    if period and max(delay) > MAX_DELAY_PERIODS * period:
        cause = f"it is over the limit of {MAX_DELAY_PERIODS} control periods"
        raise FieldError("actuators.delay", f"{cause}. Lengthen control_period.")
    stated = _each_control(given.get("initial", {}), "actuators.initial", controls)
    rates = _each_control(given.get("rate_limit", {}), "actuators.rate_limit", controls, math.inf)
    if min(rates.values(), default=1) <= 0:
        raise FieldError("actuators.rate_limit", "write a rate above 0, or inf for no limit.")
    return Actuators(
        delay,
        lag,
        _initial(stated, controls, limits),
        tuple(stated),
        _pulses(given.get("minimum_pulse", {}), controls, limits, period),
        {name: rate for name, rate in rates.items() if rate < math.inf},
    )


def _each_control(
    value: Any, where: str, controls: Sequence[str], unbounded: float | None = None
) -> dict[str, float]:
    """From one number, a table by name, or a list: by control as declared, or by part."""
    declared = list(dict.fromkeys(name.partition("[")[0] for name in controls))
    if fields.is_list(value):
        listed = fields.items(value, where, 1000)
        if len(listed) not in (len(declared), len(controls)):
            count = f"{len(controls)}, not {len(listed)}"
            raise FieldError(where, f"write one number, or one for each control: {count}.")
        by_name = len(listed) == len(declared)
        value = dict(zip(declared if by_name else controls, listed, strict=True))
    elif not isinstance(value, Mapping):
        value = dict.fromkeys(declared, value)
    return {
        name: entry
        if isinstance(entry, float) and entry == unbounded
        else fields.number(entry, where)
        for name, (entry, _) in fields.by_part(value, where, controls).items()
    }


def _times(value: Any, where: str, controls: Sequence[str], final_time: float) -> tuple[float, ...]:
    times = tuple((dict.fromkeys(controls, 0.0) | _each_control(value, where, controls)).values())
    if not 0 <= min(times) <= max(times) <= _MOST_LATE * final_time:
        longest = f"{_MOST_LATE * final_time:g}, a quarter of final_time"
        raise FieldError(where, f"write a time from 0 to {longest}, in the same unit.")
    return times


def _initial(
    stated: Mapping[str, float], controls: Sequence[str], limits: fields.Box
) -> tuple[float, ...]:
    """By default, the nearest to zero within the limits."""
    found = []
    for name in controls:
        low, high = limits.get(name, (-math.inf, math.inf))
        found.append(stated.get(name, min(max(0.0, low), high)))
        if not low <= found[-1] <= high:
            remedy = f"write a value for {name} within [{low:g}, {high:g}]."
            raise FieldError("actuators.initial", remedy)
    return tuple(found)


def _pulses(
    value: Any, controls: Sequence[str], limits: fields.Box, period: float | None
) -> dict[str, float]:
    where = "actuators.minimum_pulse"
    pulses = {name: time for name, time in _each_control(value, where, controls).items() if time}
    for name, time in pulses.items():
        if not 0 < time <= (period or math.inf):
            raise FieldError(where, "write a time from 0 to control_period, in the same unit.")
        low, high = limits.get(name, (-math.inf, math.inf))
        if not -math.inf < low <= 0 <= high < math.inf:
            cause = f"a valve is shut, or open at its limit, so {name} needs finite [limits]"
            raise FieldError(where, f"{cause} that hold 0. Give them.")
    return pulses
