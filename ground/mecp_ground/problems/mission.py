"""The keys that say how a vehicle moves, what it spends, how long it has, and what it keeps to."""

import itertools
import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import sympy

from mecp_ground.problems import arrays, conditions, fields
from mecp_ground.problems.conditions import Condition
from mecp_ground.problems.context import MAX_NAMES, Context
from mecp_ground.problems.fields import Box, FieldError, Range
from mecp_ground.problems.scope import at_values
from mecp_ground.problems.spelling import as_text

MAX_CONSTRAINTS = 64
MAX_RESERVE = 0.5


def read_time(value: Any, where: str) -> dict[str, Any]:
    """The latest final time, its range if it is free, and whether there is none."""
    if isinstance(value, float | sympy.Expr) and value == math.inf:
        return {"final_time": math.inf, "free_time": None, "endless": True}
    if fields.is_list(value):
        low, high = fields.interval(value, where)
        if low < 0 or high == 0:
            raise FieldError(where, "write [low, high], with low from 0 up and high above 0.")
    else:
        low = high = fields.number(value, where, positive=True)
    return {"final_time": high, "free_time": (low, high) if low < high else None, "endless": False}


def read_by_state(value: Any, where: str, context: Context) -> dict[str, sympy.Expr]:
    """An expression for each of the flat states that a table gives, by their vectors or singly."""
    found: dict[str, sympy.Expr] = {}
    names = [*fields.grouped(context.states), *context.states]
    for name, entry in fields.table(value, where, names).items():
        shape, path = context.shapes.get(name, ()), f"{where}.{name}"
        parts = arrays.part_names(name, shape)
        if twice := [part for part in parts if part in found]:
            raise FieldError(path, f"{twice[0]} is given twice. Remove one.")
        found |= zip(parts, context.scope.parts(entry, path, shape), strict=True)
    return found


def _equation(value: Any, where: str, context: Context) -> Condition:
    return conditions.equation(value, where, context.scope, context.turns, context.parameters)


def _counted(found: Iterable[Condition], where: str, most: int) -> list[Condition]:
    kept: list[Condition] = []
    for condition in found:
        kept.append(condition)
        if sum(len(each.parts) for each in kept) > most:
            raise FieldError(where, f"with each part counted, it passes the limit of {most}.")
    return kept


def flat(found: Iterable[Condition]) -> tuple[tuple[sympy.Expr, ...], tuple[str, ...]]:
    """Every part, and its text."""
    pairs = [pair for each in found for pair in zip(each.parts, each.texts, strict=True)]
    return tuple(part for part, _ in pairs), tuple(text for _, text in pairs)


def _of_state(
    value: Any, where: str, context: Context, compared: bool = True, continuous: Iterable[str] = ()
) -> Condition:
    scope = context.scope
    found = (
        conditions.inequality(value, where, scope) if compared else _equation(value, where, context)
    )
    scope.check_of_state(found.parts, value, where, continuous)
    return found


def read_terminal(
    value: Any, where: str, context: Context, continuous: list[str]
) -> list[Condition]:
    """The terminal conditions as written; a range is two. A `continuous` control may be in one."""
    written = conditions.halves(fields.items(value, where, 2 * len(context.states)))
    found = (
        _of_state(item, where, context, conditions.is_comparison(item), continuous)
        for item in written
    )
    return _counted(found, where, 4 * len(context.states))


def read_comparisons(value: Any, where: str, context: Context) -> list[Condition]:
    """A list of comparisons of the state."""
    written = fields.items(value, where, MAX_CONSTRAINTS)
    return _counted((_of_state(item, where, context) for item in written), where, MAX_CONSTRAINTS)


def read_constraints(
    value: Any, where: str, context: Context, inherited: Iterable[Condition] = ()
) -> list[Condition]:
    """Inequalities and path equalities, after those that are `inherited`."""
    scope = context.scope

    def read(item: Any) -> Condition:
        text = as_text(item)
        is_equation = "=" in text and "!=" not in text and not conditions.is_comparison(item)
        found = (
            _equation(item, where, context)
            if is_equation
            else conditions.inequality(item, where, scope)
        )
        at_start = {
            **context.parameters,
            **{symbol.name: 0.0 for symbol in scope.integrals.values()},
        }
        for part in found.parts:
            if not scope.kinds_in(part) & {"states", "controls"}:
                raise FieldError(where, f"'{text:.60}' must use a state or a control.")
            first = at_values(part, at_start)
            if where == "constraints" and first.is_number and (is_equation or first.is_negative):
                cause = f"'{text:.60}' would hold at every moment, and an integral starts at 0"
                raise FieldError(where, f"{cause}. For its total, move this to terminal.")
        return found

    written = conditions.halves(fields.items(value, where, MAX_CONSTRAINTS))
    return _counted(itertools.chain(inherited, map(read, written)), where, MAX_CONSTRAINTS)


def condition_fields(
    terminal: list[Condition], path: list[Condition], context: Context
) -> dict[str, Any]:
    """The problem's fields for its terminal conditions, and for those along its path."""
    found: dict[str, Any] = {}
    found["terminal"], found["terminal_texts"] = flat(terminal)
    found["one_sided"] = tuple(each.one_sided for each in terminal for _ in each.parts)
    found["constraints"], found["constraint_texts"] = flat(c for c in path if c.one_sided)
    found["equalities"], found["equality_texts"] = flat(c for c in path if not c.one_sided)
    norms = context.scope.words.norms
    signs = context.signs() if norms else {}
    pairs = [(each, conditions.smoothed(each, norms, signs)) for each in found["constraints"]]
    return {**found, "smoothed": {margin: form for margin, form in pairs if form != margin}}


def read_cost(value: Any, where: str, context: Context) -> dict[str, sympy.Expr]:
    """Those of the running and the final cost that the table has."""
    table, scope = fields.table(value, where, ("running", "final")), context.scope
    found = {key: scope.parts(entry, f"{where}.{key}")[0] for key, entry in table.items()}
    if "controls" in scope.kinds_in(found.get("final", sympy.S.Zero)):
        raise FieldError(f"{where}.final", "it may use no control. Move that term to cost.running.")
    return found


def read_monitors(value: Mapping[str, Any], context: Context) -> dict[str, sympy.Expr]:
    """A vector is monitored part by part."""
    found: dict[str, sympy.Expr] = {}
    for name, entry in value.items():
        watched = context.scope.value(entry, f"monitors.{name}")
        context.scope.check_of_state(parts := arrays.parts_of(watched), entry, f"monitors.{name}")
        found |= zip(arrays.part_names(name, arrays.shape_of(watched)), parts, strict=True)
        fields.items(found.keys(), "monitors", MAX_NAMES)
    return found


def read_limits(value: Any, where: str, context: Context) -> Box:
    """The range of each control that has one. An end may be `inf`."""
    given = fields.ranges_by_part(context.numbers(value, where), where, context.controls)
    return {name: _limit(*entry) for name, entry in given.items()}


def _limit(value: Any, where: str) -> Range:
    if isinstance(value, numbers.Real):
        return fields.interval(value, where)
    given = fields.ends(value, where)
    low, high = (
        outer if isinstance(end, float) and end == outer else fields.number(end, where)
        for end, outer in zip(given, (-math.inf, math.inf), strict=True)
    )
    if low > high:
        cause = f"the bounds contradict each other: no value is from {low:g} up to {high:g}"
        raise FieldError(where, f"{cause}; write the lower end first: [{high:g}, {low:g}].")
    return low, high


def read_reserve(value: Any) -> float | None:
    """The share of each limit that plans leave to feedback."""
    if value is not None and not 0 <= fields.number(value, "reserve") <= MAX_RESERVE:
        raise FieldError("reserve", f"write a fraction from 0 to {MAX_RESERVE}, not {value}.")
    return None if value is None else float(value)
