"""The keys that say what a mission spends, how long it has, and what it must keep to."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import sympy

from mecp_ground.problems import fields
from mecp_ground.problems.fields import Box, FieldError, Range
from mecp_ground.problems.scope import Scope, as_text, comparisons, is_comparison

MAX_CONSTRAINTS = 32
MAX_RESERVE = 0.5


def read_time(value: Any) -> tuple[float, Range | None]:
    """The latest final time, and its range if it is free."""
    if isinstance(value, str) or not hasattr(value, "__len__") or getattr(value, "ndim", 1) == 0:
        return fields.number(value, "final_time", positive=True), None
    low, high = fields.interval(value, "final_time")
    if low < 0 or high == 0:
        raise FieldError("final_time", "write [low, high], with low from 0 up and high above 0.")
    return high, (low, high) if low < high else None


def read_terminal(value: Any, scope: Scope, states: int) -> dict[str, Any]:
    """The terminal expressions, their texts, and which of them are inequalities."""
    written = _split(fields.items(value, "terminal", 2 * states))
    sided = tuple(map(is_comparison, written))
    return {
        "terminal": tuple(
            scope.inequality(item, "terminal") if one else scope.equation(item, "terminal")
            for item, one in zip(written, sided, strict=True)
        ),
        "terminal_texts": tuple(map(as_text, written)),
        "one_sided": sided,
    }


def read_constraints(value: Any, scope: Scope) -> dict[str, Any]:
    """The constraints and their texts."""
    written = _split(fields.items(value, "constraints", MAX_CONSTRAINTS))
    return {
        "constraints": tuple(scope.constraint(item, "constraints") for item in written),
        "constraint_texts": tuple(map(as_text, written)),
    }


def read_stop(value: Any, scope: Scope) -> tuple[sympy.Expr, ...]:
    """What stays positive for as long as a run goes on: one for each comparison that ends it."""
    listed = isinstance(value, list | tuple)
    written = fields.items(value, "stop_when", MAX_CONSTRAINTS) if listed else [value]
    return tuple(-scope.inequality(item, "stop_when") for item in written)


def _split(values: Sequence[Any]) -> list[Any]:
    return [half for value in values for half in comparisons(value)]


def read_cost(value: Any, scope: Scope, controls: Sequence[str]) -> dict[str, Any]:
    """The running and the final cost. `None` stands for the effort."""
    effort = sympy.Add(*(sympy.Symbol(name) ** 2 for name in controls))
    if value is None:
        return {"running_cost": effort, "final_cost": sympy.S.Zero, "has_cost": False}
    table = fields.table(value, "cost", ("running", "final"))
    running, final = (scope.expression(table.get(k, 0), f"cost.{k}") for k in ("running", "final"))
    if "controls" in scope.kinds_in(final):
        raise FieldError("cost.final", "it may use no control. Move that term to cost.running.")
    if running.is_zero and not scope.kinds_in(final) - {"parameters"}:
        raise FieldError(
            "cost", 'nothing is spent. Write running = "..." or final = "...", or remove the table.'
        )
    return {"running_cost": running, "final_cost": final, "has_cost": True}


def read_limits(value: Any, controls: Sequence[str]) -> Box:
    """The range of each control that has one. An end may be `inf`."""
    table = fields.table(value, "limits", controls)
    return {name: _limit(table[name], f"limits.{name}") for name in controls if name in table}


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
