"""A problem's keys, checked and read into its flat fields."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import sympy

from mecp_ground.problems import adjustable, fields, mission, settings, unoffered, vehicle
from mecp_ground.problems.context import (
    MAX_NAMES,
    Context,
    flat_names,
    read_parameters,
    read_turns,
    read_variables,
)
from mecp_ground.problems.envelope import read_envelope
from mecp_ground.problems.fields import FieldError
from mecp_ground.problems.phases import Leg, check_can_stay, read_mission
from mecp_ground.problems.scope import Scope, rate_of
from mecp_ground.problems.spelling import as_condition, as_declaration, as_lists
from mecp_ground.problems.table_keys import read_tables
from mecp_ground.problems.tables import inputs_of

MAX_STATES, MAX_CONTROLS = 32, 12
MAX_PERIODS = 1_000_000
REQUIRED = ("name", "states", "controls", "final_time", "terminal", "dynamics")
LATER_KEYS = ("quaternions", "angles", "tables", "phases", "hold")  # a released file's own names
OPTIONAL = (
    *("parameters", "definitions", "control_period", "envelope", "domain", "limits", "monitors"),
    *("constraints", "cost", "reserve", "sampling", "training", "refinement", "acceptance"),
    *vehicle.KEYS,
    *("settings", "stop_when", *LATER_KEYS),
)


def required(keys: Mapping[str, Any]) -> tuple[str, ...]:
    """Phases have their own times and ends, and may have their own dynamics."""
    return REQUIRED[:3] if "phases" in keys else REQUIRED


def read_problem(keys: dict[str, Any]) -> tuple[dict[str, Any], list[Leg]]:
    """The fields, and what each phase changes of them. `keys` become those of a file."""
    for key in keys:
        if words := unoffered.KEYS.get(key.lower()):
            raise FieldError(key, words)
    fields.table(keys, "", REQUIRED + OPTIONAL)
    if missing := [key for key in required(keys) if key not in keys]:
        raise FieldError(missing[0], "this key is required. Add it; `mecp init` shows how.")
    found: dict[str, Any] = {"name": fields.title(keys["name"], "name")}
    found["tables"], copies, found["doubts"] = read_tables(keys.get("tables", {}))
    keys |= {"tables": copies} if copies else {}
    context = _context(keys, found)
    _as_in_a_file(keys, context)
    whole, legs = read_mission(keys, context)
    found |= whole.fields | _observed(keys, context) | read_envelope(keys.get("envelope"), context)
    found |= _optional_tables(keys, context, whole, legs)
    found |= _table_inputs(found, context)
    found |= _implied(context, found, legs)
    return found, [_with_acceptance(leg, found["acceptance"], leg is legs[-1]) for leg in legs]


def _context(keys: Mapping[str, Any], found: dict[str, Any]) -> Context:
    """Read the declarations, and add their fields to `found`."""
    shapes = {
        "states": read_variables(keys["states"], "states", MAX_STATES),
        "controls": read_variables(keys["controls"], "controls", MAX_CONTROLS),
    }
    shapes["parameters"], parameters = read_parameters(keys.get("parameters", {}), "parameters")
    definitions = fields.table(keys.get("definitions", {}), "definitions")
    fields.items(list(definitions), "definitions", MAX_NAMES)
    states, controls = flat_names(shapes["states"]), flat_names(shapes["controls"])
    every = {name: shape for group in shapes.values() for name, shape in group.items()}
    scope, turns = Scope(shapes, definitions, found["tables"]), read_turns(keys, shapes["states"])
    named = adjustable.named_settings(keys.get("settings", {}), parameters)
    unknown = dict.fromkeys(named, (-math.inf, math.inf))
    context = Context(scope, every, states, controls, parameters, turns, unknown)
    ranges = context.numbers(keys.get("settings", {}), "settings")
    found |= adjustable.read_settings(ranges, parameters, MAX_STATES - len(states))
    found |= {
        "states": states,
        "own_states": states,
        "controls": controls,
        "vectors": {name: flat_names({name: shape}) for name, shape in every.items() if shape},
        "quaternions": tuple(tuple(map(states.index, parts)) for parts in turns.quaternions),
        "angles": tuple(sorted(map(states.index, turns.angles))),
    }
    return dataclasses.replace(context, settings=found["settings"])


def _as_in_a_file(keys: dict[str, Any], context: Context) -> None:
    """Respell what Python may give, and a file could not."""
    for key in ("states", "controls"):
        keys[key] = [as_declaration(item) for item in keys[key]]
    if fields.is_list(rates := as_lists(keys.get("dynamics"))):
        declared = list(dict.fromkeys(name.partition("[")[0] for name in context.states))
        names = context.states if len(rates := list(rates)) == len(context.states) else declared
        rates = fields.items(rates, "dynamics", len(names), len(names))
        keys["dynamics"] = dict(zip(names, rates, strict=True))

    def respelt(table: Any) -> Any:
        if not (isinstance(table, Mapping) and fields.is_list(table.get("constraints"))):
            return table
        return {**table, "constraints": [as_condition(item) for item in table["constraints"]]}

    keys |= respelt(keys)
    if fields.is_list(keys.get("phases")):
        keys["phases"] = [respelt(phase) for phase in keys["phases"]]


def _observed(keys: Mapping[str, Any], context: Context) -> dict[str, Any]:
    """What a run is watched for."""
    stops = keys.get("stop_when", ())
    stops = stops if isinstance(stops, list | tuple) else [stops]
    domain, texts = mission.flat(
        mission.read_comparisons(keys.get("domain", ()), "domain", context)
    )
    ends = mission.flat(mission.read_comparisons(stops, "stop_when", context))[0]
    monitors = mission.read_monitors(fields.table(keys.get("monitors", {}), "monitors"), context)
    stop_when = tuple(-part for part in ends)
    return {"domain": domain, "domain_texts": texts, "stop_when": stop_when, "monitors": monitors}


def _table_inputs(found: Mapping[str, Any], context: Context) -> dict[str, Any]:
    """Those of the state are monitored, so that a run which leaves a table's range is noticed."""
    stated = (*found["dynamics"], *found["constraints"], *found["terminal"], *found["domain"])
    inputs = inputs_of((*stated, found["running_cost"], found["final_cost"]))
    scope = context.scope
    watched = {
        k: value for k, (value, _) in inputs.items() if "controls" not in scope.kinds_in(value)
    }
    return {"table_inputs": inputs, "monitors": found["monitors"] | watched}


def _optional_tables(
    keys: Mapping[str, Any], context: Context, whole: Leg, legs: list[Leg]
) -> dict[str, Any]:
    def given(key: str, *words: str) -> Any:
        return context.numbers(keys.get(key, {}), key, words)

    final_time, endless = whole.fields["final_time"], whole.fields["endless"]
    if hold := fields.flag(keys.get("hold", False), "hold"):
        if endless:
            raise FieldError(
                "hold", "a mission with no end stays at its target already. Remove it."
            )
        check_can_stay(whole.fields, "hold")
    ends = [len(each.parts) for each in whole.terminal]
    bounds = [len(each.parts) for each in whole.path if each.one_sided]
    acceptance = settings.read_acceptance(given("acceptance"), ends, bounds)
    if acceptance.duration and not (endless or hold):
        cause = "it is for a mission that stays at its target"
        raise FieldError("acceptance.duration", f"{cause}. Add hold = true, or remove it.")
    if whole.tolerances is not None:
        if acceptance.tolerances is not None:
            raise FieldError("acceptance.tolerances", "the last phase has its own. Keep one.")
        acceptance = dataclasses.replace(acceptance, tolerances=whole.tolerances)
    period = None
    if "control_period" in keys:
        period = fields.number(given("control_period"), "control_period", positive=True)
        spans = [("final_time", leg.fields["final_time"]) for leg in (whole, *legs)]
        for key, span in (*spans, ("acceptance.duration", acceptance.duration or math.inf)):
            if span < math.inf and not 2 <= span / period <= MAX_PERIODS:
                cause = f"{key} must hold from 2 to {MAX_PERIODS:,} periods. Change one of them."
                raise FieldError("control_period", cause)
    return {
        "hold": hold,
        "control_period": period,
        "reserve": mission.read_reserve(given("reserve") if "reserve" in keys else None),
        **vehicle.read_vehicle(keys, context, whole.fields["limits"], final_time, period),
        "sampling": settings.read_sampling(given("sampling", "method"), context.states, sum(ends)),
        "training": settings.read_training(given("training", "inputs")),
        "refinement": settings.read_refinement(given("refinement")),
        "acceptance": acceptance,
    }


def _with_acceptance(leg: Leg, shared: settings.Acceptance, last: bool) -> Leg:
    """A phase's own constraints have no tolerance."""
    if (kept := shared.constraint_tolerances) is not None:
        kept += (0.0,) * (len(leg.fields["constraints"]) - len(kept))
    tolerances = shared.tolerances if last else leg.tolerances
    own = dataclasses.replace(shared, tolerances=tolerances, constraint_tolerances=kept)
    return leg._replace(fields={**leg.fields, "acceptance": own})


def _implied(context: Context, found: Mapping[str, Any], legs: list[Leg]) -> dict[str, Any]:
    """The clock, the integrals and the controls' rates, where an expression uses them."""
    scope = context.scope
    used = _symbols((found, *((leg.fields, leg.jump) for leg in legs)))
    used |= _symbols(tuple((each.measures, each.valid) for each in found["named_sensors"].values()))
    for rate, symbol in reversed(scope.integrals.items()):  # an inner one was read first
        used |= rate.free_symbols if symbol in used else set()
    return {
        "clock": scope.clock if scope.clock in used else None,
        "integrals": {each.name: rate for rate, each in scope.integrals.items() if each in used},
        "differentiated": tuple(u for u in context.controls if sympy.Symbol(rate_of(u)) in used),
        "hidden_starts": (),
    }


def _symbols(value: Any) -> set[sympy.Symbol]:
    if isinstance(value, Mapping | tuple):
        return set().union(*map(_symbols, value.values() if isinstance(value, Mapping) else value))
    return set(getattr(value, "free_symbols", ()))
