"""An optimal control problem."""

import copy
import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import sympy
import tomli_w

from mecp_ground.problems import adjustable, fields, mission, settings, vehicle
from mecp_ground.problems.fields import Box, FieldError, Range
from mecp_ground.problems.scope import Scope, as_text
from mecp_onboard.errors import BadInput

MAX_STATES, MAX_CONTROLS = 16, 8
MAX_NAMES = 500  # parameters, and definitions
MAX_PERIODS = 1_000_000
REQUIRED = ("name", "states", "controls", "final_time", "terminal", "dynamics")
OPTIONAL = (
    *("parameters", "definitions", "control_period", "envelope", "domain", "limits", "monitors"),
    *("constraints", "cost", "reserve", "sampling", "training", "refinement", "acceptance"),
    *vehicle.KEYS,
    *("settings", "stop_when"),
)


@dataclass(frozen=True, init=False)
class Problem:
    """Steer `states` by `dynamics` to the `terminal` conditions, at the least `cost`.

    The keywords are the keys of a problem file. Names may be strings or sympy symbols, and
    expressions strings or sympy expressions. `dynamics` maps each state to its rate, or lists
    the rates in the order of `states`.
    """

    toml: str = field(
        repr=False
    )  # the problem as a file: which, with `states`, is what is compared
    name: str = field(compare=False)
    states: tuple[str, ...]  # `extended()` adds the settings
    own_states: tuple[str, ...] = field(compare=False, repr=False)
    controls: tuple[str, ...] = field(compare=False)
    final_time: float = field(compare=False)  # the latest, if it is free
    free_time: Range | None = field(compare=False)
    clock: sympy.Symbol | None = field(compare=False)  # if an expression uses it
    control_period: float | None = field(compare=False)
    parameters: Mapping[str, float] = field(compare=False)
    dynamics: tuple[sympy.Expr, ...] = field(compare=False)
    terminal: tuple[sympy.Expr, ...] = field(compare=False)
    terminal_texts: tuple[str, ...] = field(compare=False)
    one_sided: tuple[bool, ...] = field(compare=False)  # whether each need only be zero or more
    constraints: tuple[sympy.Expr, ...] = field(compare=False)  # each must stay zero or more
    constraint_texts: tuple[str, ...] = field(compare=False)
    running_cost: sympy.Expr = field(compare=False)
    final_cost: sympy.Expr = field(compare=False)
    has_cost: bool = field(compare=False)  # if not, the cost is the effort
    domain: tuple[sympy.Expr, ...] = field(compare=False)  # each is positive inside
    stop_when: tuple[sympy.Expr, ...] = field(compare=False)  # a run ends as one turns negative
    monitors: Mapping[str, sympy.Expr] = field(compare=False)
    envelope: Box = field(compare=False)
    limits: Box = field(compare=False)
    reserve: float | None = field(compare=False)
    sensors: Mapping[str, float | None] = field(compare=False)  # None: not measured; absent: exact
    disturbances: Mapping[str, float] = field(compare=False)
    actuators: vehicle.Actuators = field(compare=False)
    sampling: settings.Sampling = field(compare=False)
    training: settings.Training = field(compare=False)
    refinement: settings.Refinement = field(compare=False)
    acceptance: settings.Acceptance = field(compare=False)
    settings: Box = field(compare=False)  # last, as it hides the module from here on
    setting_values: Mapping[str, float] = field(compare=False)  # until they are set

    def __init__(self, /, **keys: Any):
        keys = {key: value for key, value in keys.items() if value is not None}
        fields.table(keys, "", REQUIRED + OPTIONAL)
        if missing := [key for key in REQUIRED if key not in keys]:
            raise FieldError(missing[0], "this key is required. Add it; `mecp init` shows how.")
        checked = _check(keys)
        self.__dict__.update(checked, toml=tomli_w.dumps(_plain(keys)))

    @property
    def hash(self) -> str:
        """Of the problem's text, whatever encoding and line ends its file has."""
        return hashlib.sha256(self.toml.encode()).hexdigest()

    @property
    def has_estimator(self) -> bool:
        """Whether a sensor, a disturbance or an actuator is less than ideal."""
        noisy = any(sigma != 0 for sigma in self.sensors.values())
        return noisy or any((*self.disturbances, *self.actuators.delay, *self.actuators.lag))

    @property
    def period(self) -> float:
        """The control period of a problem that has what a controller needs."""
        if self.control_period is None or not self.envelope:
            key = "control_period" if self.control_period is None else "an [envelope] of starts"
            raise BadInput(f"A controller for '{self.name}' needs {key}. Add it to the problem.")
        return self.control_period

    def extended(self) -> "Problem":
        """The problem as mecp solves it: its settings are its last states, and not parameters."""
        return self._changed(adjustable.as_states(self)) if self.settings else self

    def fixed(self, values: Mapping[str, float] | None = None) -> "Problem":
        """The problem with no settings: each is a parameter, at its first value or as given."""
        changes = adjustable.as_parameters(self, values)
        return self._changed(changes) if self.settings else self

    def variant(self, label: str, **changes: Any) -> "Problem":
        """With other fields, for mecp's own use. Variants with the same `label` compare equal."""
        return self._changed({**changes, "toml": f"{self.toml}\n# {label!a}\n"})

    def _changed(self, changes: Mapping[str, Any]) -> "Problem":
        changed = copy.copy(self)
        changed.__dict__.update(changes)
        return changed


def _is_visible(name: str) -> bool:
    """Joiners and tags build emoji, flags and Persian words, but show nothing by themselves."""
    shown = re.sub("[\u200c\u200d\U000e0020-\U000e007f]", "", name).replace("\xa0", " ")
    return bool(shown) and shown.isprintable()


def _check(keys: dict[str, Any]) -> dict[str, Any]:
    name = keys["name"]
    if not isinstance(name, str) or len(name) > 100 or not _is_visible(name):
        raise FieldError("name", "write up to 100 visible characters or spaces, in quotes.")
    states = _names(keys["states"], "states", MAX_STATES)
    controls = _names(keys["controls"], "controls", MAX_CONTROLS)
    tables = {
        k: fields.table(keys.get(k, {}), k) for k in ("parameters", "definitions", "monitors")
    }
    for key, table in tables.items():
        fields.items(list(table), key, MAX_NAMES)
    parameters = {k: fields.number(v, f"parameters.{k}") for k, v in tables["parameters"].items()}
    declared = {"states": states, "controls": controls, "parameters": tuple(parameters)}
    scope = Scope(declared, tables["definitions"])

    if isinstance(keys["dynamics"], Sequence | sympy.MatrixBase):
        rates = fields.items(keys["dynamics"], "dynamics", len(states), len(states))
        keys["dynamics"] = dict(zip(states, rates, strict=True))
    dynamics = fields.table(keys["dynamics"], "dynamics", states)
    if missing := [state for state in states if state not in dynamics]:
        raise FieldError("dynamics", f'add the rate of {missing[0]}, as {missing[0]} = "...".')
    domain = fields.items(keys.get("domain", ()), "domain", 64)

    final_time, free_time = mission.read_time(keys["final_time"])
    period = keys.get("control_period")
    if period is not None:
        period = fields.number(period, "control_period", positive=True)
        if not 2 <= final_time / period <= MAX_PERIODS:
            cause = f"final_time must hold from 2 to {MAX_PERIODS:,} periods. Change one of them."
            raise FieldError("control_period", cause)
    expressions = {
        "dynamics": tuple(scope.expression(dynamics[x], f"dynamics.{x}") for x in states),
        **mission.read_terminal(keys["terminal"], scope, len(states)),
        **mission.read_constraints(keys.get("constraints", ()), scope),
        **mission.read_cost(keys.get("cost"), scope, controls),
        "domain": tuple(scope.inequality(value, "domain") for value in domain),
        "stop_when": mission.read_stop(keys.get("stop_when", ()), scope),
        "monitors": {k: scope.of_state(v, f"monitors.{k}") for k, v in tables["monitors"].items()},
    }
    counts = len(expressions["terminal"]), len(expressions["constraints"])
    return {
        **expressions,
        "clock": scope.clock if scope.clock in _symbols(expressions) else None,
        "name": name,
        "states": states,
        "own_states": states,
        "controls": controls,
        "final_time": final_time,
        "control_period": period,
        "free_time": free_time,
        "parameters": parameters,
        **adjustable.read_settings(keys.get("settings", {}), parameters, MAX_STATES - len(states)),
        "envelope": fields.box(keys["envelope"], "envelope", states) if "envelope" in keys else {},
        "limits": (limits := mission.read_limits(keys.get("limits", {}), controls)),
        "reserve": mission.read_reserve(keys.get("reserve")),
        **vehicle.read_vehicle(keys, states, controls, limits, final_time, period),
        "sampling": settings.read_sampling(keys.get("sampling", {}), states, counts[0]),
        "training": settings.read_training(keys.get("training", {})),
        "refinement": settings.read_refinement(keys.get("refinement", {})),
        "acceptance": settings.read_acceptance(keys.get("acceptance", {}), *counts),
    }


def _symbols(value: Any) -> set[sympy.Symbol]:
    if isinstance(value, Mapping | tuple):
        return set().union(*map(_symbols, value.values() if isinstance(value, Mapping) else value))
    return set(getattr(value, "free_symbols", ()))


def _names(value: Any, where: str, most: int) -> tuple[str, ...]:
    return tuple(fields.name(item, where) for item in fields.items(value, where, most, 1))


def _plain(value: Any) -> Any:
    """Checked keys, in the types that TOML has."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, sympy.Basic) and not isinstance(value, sympy.MatrixBase):
        if isinstance(value, sympy.Equality):
            value = value.lhs - value.rhs
        return float(value) if value.is_number else as_text(value)
    if isinstance(value, str | int):
        return value
    return [_plain(item) for item in value] if hasattr(value, "__len__") else float(value)
