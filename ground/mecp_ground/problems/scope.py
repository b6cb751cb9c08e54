"""The names that a problem declares, and its expressions read in terms of them."""

import graphlib
import math
import numbers
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import sympy

from mecp_ground.problems import arrays
from mecp_ground.problems.arrays import Refusal, Shape, Value
from mecp_ground.problems.expressions import names_in
from mecp_ground.problems.fields import FieldError
from mecp_ground.problems.parser import Parsed, Words, parse
from mecp_ground.problems.spelling import as_lists, as_text
from mecp_ground.problems.tables import Table
from mecp_ground.problems.toml_text import MAX_DEPTH
from mecp_onboard.errors import BadInput

CLOCK = "t"  # unless the problem declares that name
MAX_INTEGRALS = 16


def rate_of(control: str) -> str:
    """The name of a control's rate."""
    return f"der({control})"


class Scope:
    """Resolves names. Definitions may come in any order, and are written out where used.

    An integral is a symbol among the states, and a control's rate one among the controls.
    """

    def __init__(
        self,
        declared: Mapping[str, Mapping[str, Shape]],
        definitions: Mapping[str, Any],
        tables: Mapping[str, Table],
    ):
        keys: dict[str, str] = {}
        for kind, names in {**declared, "definitions": definitions, "tables": tables}.items():
            for name in names:
                if name in keys:
                    cause = f"'{name}' is already declared in {keys[name]}. Rename one."
                    raise FieldError(kind, cause)
                keys[name] = kind
        self.words = Words(keys)
        self.kinds: dict[str, str] = {}  # of each symbol
        self.integrals: dict[sympy.Expr, sympy.Symbol] = {}  # by what each integrates
        self._read: dict[str, Parsed] = {}
        for kind, shapes in declared.items():
            for name, shape in shapes.items():
                parts = arrays.part_names(name, shape)
                self.kinds |= dict.fromkeys(parts, kind)
                self.words.known[name] = Parsed(arrays.shaped([*map(sympy.Symbol, parts)], shape))
        self._controls = {name for name, kind in self.kinds.items() if kind == "controls"}
        self.clock = None if CLOCK in keys else sympy.Symbol(CLOCK)
        if self.clock is not None:
            self.words.known[CLOCK] = Parsed(self.clock)
        for name, function in (("integral", self._integral), ("der", self._rate)):
            self.words.functions |= {} if name in keys else {name: (function, 1)}
        self.words.functions |= {name: (table, len(table.knots)) for name, table in tables.items()}
        for name in _in_order(definitions):
            self.words.known[name] = self._parse(definitions[name], f"definitions.{name}")

    def _integral(self, rate: sympy.Expr) -> sympy.Symbol:
        if rate not in self.integrals:
            if len(self.integrals) == MAX_INTEGRALS:
                raise Refusal(f"it passes the limit of {MAX_INTEGRALS} integrals", "Use fewer.")
            name = f"integral({rate!s:.60})"
            name += f" {len(self.integrals)}" * (name in self.kinds)
            self.integrals[rate], self.kinds[name] = sympy.Symbol(name), "states"
        return self.integrals[rate]

    def _rate(self, control: sympy.Expr) -> sympy.Symbol:
        if not (control.is_Symbol and control.name in self._controls):
            remedy = "For a state's rate, write its dynamics; for a second rate, add a state."
            raise Refusal("der takes only a control", remedy)
        self.kinds[rate_of(control.name)] = "controls"
        return sympy.Symbol(rate_of(control.name))

    def _parse(self, value: Any, where: str) -> Parsed:
        kinds = str | numbers.Real | sympy.Basic | list | tuple
        if isinstance(value, bool) or not isinstance(as_lists(value), kinds):
            raise FieldError(where, 'write an expression in quotes, such as "2*x".')
        if (text := as_text(value)) not in self._read:
            try:
                self._read[text] = parse(text, self.words)
            except BadInput as error:
                raise FieldError(where, str(error)) from None
        return self._read[text]

    def value(self, value: Any, where: str) -> Value:
        """A scalar, a vector or a matrix, in states, controls, parameters and the clock."""
        return self._parse(value, where).value

    def parts(self, value: Any, where: str, shape: Shape = ()) -> list[sympy.Expr]:
        """Of an expression that must have this shape. A plain 0 has any."""
        found = self.value(value, where)
        if not arrays.is_array(found) and found == 0:
            return [found] * math.prod(shape)
        if (given := arrays.shape_of(found)) != shape:
            cause = f"it is {arrays.described(given)}, where {arrays.described(shape)} belongs"
            raise FieldError(where, f"{cause}. Give that shape.")
        return arrays.parts_of(found)

    def kinds_in(self, value: sympy.Expr) -> set[str]:
        """Which of "states", "controls", "parameters" and "clock" an expression uses."""
        return {self.kinds.get(symbol.name, "clock") for symbol in value.free_symbols}

    def check_of_state(
        self, parts: list[sympy.Expr], written: Any, where: str, continuous: Iterable[str] = ()
    ) -> None:
        """Refuse what depends on a control, or on no state. A `continuous` control is a state."""
        as_states = self.kinds | dict.fromkeys(continuous, "states")
        for part in parts:
            kinds = {as_states.get(symbol.name) for symbol in part.free_symbols}
            if "controls" in kinds or "states" not in kinds:
                cause = f"'{as_text(written):.60}' must use a state, and no control"
                raise FieldError(where, f"{cause}{', in every part' * (len(parts) > 1)}.")


def _in_order(definitions: Mapping[str, Any]) -> list[str]:
    uses = {
        name: [word for word in names_in(as_text(value)) if word in definitions]
        for name, value in definitions.items()
    }
    try:
        return list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1]
        cause = f"it is defined by itself ({' -> '.join(cycle)}). Break the cycle."
        raise FieldError(f"definitions.{cycle[0]}", cause) from None


def at_values(value: sympy.Expr, parameters: Mapping[str, float]) -> sympy.Expr:
    """With a number for each of `parameters`."""
    used = [symbol for symbol in value.free_symbols if symbol.name in parameters]
    return value.xreplace({symbol: sympy.Float(parameters[symbol.name]) for symbol in used})


def constants(
    value: Any,
    where: str,
    scope: Scope | None = None,
    parameters: Mapping[str, float] | None = None,
    words: Collection[str] = (),
) -> Any:
    """`value` with numbers for the constant expressions in it, but for those at the keys `words`.

    They may use `parameters`, which `scope` declares.
    """
    scope = scope or Scope({}, {}, {})

    def read(item: Any, path: str, depth: int) -> Any:
        item = as_lists(item)
        if isinstance(item, Mapping) and depth < MAX_DEPTH:
            pairs = item.items()
            return {k: v if k in words else read(v, f"{path}.{k}", depth + 1) for k, v in pairs}
        if isinstance(item, list | tuple) and depth < MAX_DEPTH:
            return [read(entry, path, depth + 1) for entry in item]
        if isinstance(item, str) and item.strip().lstrip("+-") == "inf":
            return -math.inf if "-" in item else math.inf
        if not (isinstance(item, str) or getattr(item, "free_symbols", None)):
            return item
        try:
            found = scope.value(item, path)
        except FieldError as error:
            raise FieldError(path, f"{_NUMBER}, not {item!r:.40}: {error.cause}") from None
        parts = [_number(at_values(p, parameters or {}), path) for p in arrays.parts_of(found)]
        return np.reshape(parts, arrays.shape_of(found)).tolist()

    return read(value, where, 0)


_NUMBER = "write a finite number, or a constant expression"


def _number(value: sympy.Expr, where: str) -> float:
    if names := sorted(symbol.name for symbol in value.free_symbols):
        remedy = "A bound that varies belongs among the constraints."
        raise FieldError(where, f"{_NUMBER}, and {names[0]} is not constant. {remedy}")
    if not (value.is_real and math.isfinite(value)):
        raise FieldError(where, "it is not a finite real number. Check its value.")
    return float(value)
