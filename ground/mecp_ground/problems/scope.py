"""The names that a problem declares, and its expressions read in terms of them."""

import graphlib
import re
from collections.abc import Mapping, Sequence
from typing import Any

import sympy

from mecp_ground.problems import expressions
from mecp_ground.problems.expressions import Parsed
from mecp_ground.problems.fields import FieldError
from mecp_onboard.errors import BadInput

CLOCK = "t"  # unless the problem declares that name


def as_text(value: Any) -> str:
    """An expression as a problem file would spell it, with every digit of its numbers."""
    if not isinstance(value, sympy.Basic):
        return str(value)
    exact = {number: sympy.Float(number, 17) for number in value.atoms(sympy.Float)}
    return str(value.xreplace(exact | {sympy.E: sympy.E.evalf(17)}))


class Scope:
    """Resolves names. Definitions may come in any order, and are written out where used."""

    def __init__(self, declared: Mapping[str, Sequence[str]], definitions: Mapping[str, Any]):
        self.kinds: dict[str, str] = {}
        for kind, names in {**declared, "definitions": list(definitions)}.items():
            for name in names:
                if name in self.kinds:
                    cause = f"'{name}' is already declared in {self.kinds[name]}. Rename one."
                    raise FieldError(kind, cause)
                self.kinds[name] = kind
        self.known = {n: Parsed(sympy.Symbol(n)) for n in self.kinds if n not in definitions}
        self.clock = None if CLOCK in self.kinds else sympy.Symbol(CLOCK)
        if self.clock is not None:
            self.known[CLOCK] = Parsed(self.clock)
        uses = {
            name: [word for word in names_in(as_text(value)) if word in definitions]
            for name, value in definitions.items()
        }
        try:
            order = list(graphlib.TopologicalSorter(uses).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1]
            cause = f"it is defined by itself ({' -> '.join(cycle)}). Break the cycle."
            raise FieldError(f"definitions.{cycle[0]}", cause) from None
        for name in order:
            self.known[name] = self._parse(definitions[name], f"definitions.{name}")

    def _parse(self, value: Any, where: str) -> Parsed:
        if isinstance(value, bool) or not isinstance(value, str | int | float | sympy.Basic):
            raise FieldError(where, 'write an expression in quotes, such as "2*x".')
        try:
            return expressions.parse(as_text(value), self.known.get, self.kinds)
        except BadInput as error:
            raise FieldError(where, str(error)) from None

    def expression(self, value: Any, where: str) -> sympy.Expr:
        """An expression in states, controls, parameters and the clock."""
        return self._parse(value, where).value

    def kinds_in(self, value: sympy.Expr) -> set[str]:
        """Which of "states", "controls", "parameters" and "clock" an expression uses."""
        return {self.kinds.get(symbol.name, "clock") for symbol in value.free_symbols}

    def of_state(self, value: Any, where: str) -> sympy.Expr:
        """An expression that depends on the state and on no control."""
        found = self.expression(value, where)
        kinds = self.kinds_in(found)
        if "controls" in kinds or "states" not in kinds:
            raise FieldError(where, f"'{as_text(value):.60}' must use a state, and no control.")
        return found

    def equation(self, value: Any, where: str) -> sympy.Expr:
        """What is zero when `a`, or `a = b`, holds."""
        if isinstance(value, sympy.Equality):
            value = value.lhs - value.rhs
        sides = re.split("==?", value) if isinstance(value, str) else ()
        return self.of_state("({}) - ({})".format(*sides) if len(sides) == 2 else value, where)

    def inequality(self, value: Any, where: str) -> sympy.Expr:
        """What is positive when `a > b` or `b < a` holds."""
        return self.of_state(_surplus(value, where), where)

    def constraint(self, value: Any, where: str) -> sympy.Expr:
        """Likewise, but controls may stand in it."""
        found = self.expression(_surplus(value, where), where)
        if not self.kinds_in(found) & {"states", "controls"}:
            raise FieldError(where, f"'{as_text(value):.60}' must use a state or a control.")
        return found


def is_comparison(value: Any) -> bool:
    """Whether `value` is written with < or >."""
    return bool(re.search("[<>≤≥]", as_text(value)))


def comparisons(value: Any) -> list[Any]:
    """Both halves of `a <= b <= c`, or else `value` alone."""
    parts = re.split("([<>]=?|[≤≥])", value) if isinstance(value, str) else []
    if len(parts) == 5 and (parts[1][0] in "<≤") == (parts[3][0] in "<≤"):
        return ["".join(parts[:3]).strip(), "".join(parts[2:]).strip()]
    return [value]


def _surplus(value: Any, where: str) -> str:
    if wrong := re.search(r"=\s*([<>])|([<>])\s+=", as_text(value)):
        raise FieldError(where, f"write {wrong[1] or wrong[2]}=, not {wrong[0]!r:.20}.")
    parts = re.split("([<>≤≥])=?", as_text(value))
    if len(parts) != 3:
        raise FieldError(where, f'write one comparison, such as "V > 0", not {value!r:.60}.')
    large, small = (parts[0], parts[2]) if parts[1] in ">≥" else (parts[2], parts[0])
    return f"({large}) - ({small})"


def names_in(text: str) -> list[str]:
    """The names in an expression, other than those of functions and the `e` of `1e3`."""
    pattern = rf"(?<![\w.])(?>{expressions.NAME.pattern})(?!\s*\()"
    return re.findall(pattern, expressions.normalise(text))
