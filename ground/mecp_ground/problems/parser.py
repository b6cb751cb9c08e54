"""Expressions in a problem file, parsed from a whitelist into sympy. Nothing is evaluated."""

import functools
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, NoReturn

import sympy

from mecp_ground.problems import arithmetic, arrays, expressions, unoffered
from mecp_ground.problems.arrays import Refusal, Value
from mecp_ground.problems.expressions import ARRAY_FUNCTIONS, NAME, SCALAR_FUNCTIONS
from mecp_ground.problems.switches import SWITCHES
from mecp_onboard.errors import BadInput

_TOKEN = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|{NAME.pattern}|\*\*|\S")
_SYMPY_SPELLINGS = {"Abs": "abs", "Min": "min", "Max": "max"}
_CALL = 16  # a function takes sympy about as long as this many products
_CHOICES = 2, expressions.MAX_CHOICES
_ARGUMENTS = {"atan2": (2, 2), "min": _CHOICES, "max": _CHOICES}


class Parsed(NamedTuple):
    """An expression, with bounds on its size that cost nothing to check."""

    value: Value
    size: int = 1
    depth: int = 0


@dataclass
class Words:
    """What the names of one problem stand for."""

    declared: Mapping[str, str] = field(default_factory=dict)  # the key that declares each
    known: dict[str, Parsed] = field(default_factory=dict)
    # More functions that go part by part, with how many arguments each takes.
    functions: dict[str, tuple[Callable[..., sympy.Expr], int]] = field(default_factory=dict)
    budget: arithmetic.Budget = field(default_factory=arithmetic.Budget)
    norms: set[sympy.Expr] = field(default_factory=set)  # the roots that were written as one


def parse(text: str, words: Words) -> Parsed:
    """A scalar, a vector or a matrix."""
    if len(text) > (most := expressions.MAX_LENGTH):
        raise BadInput(f"it is over the limit of {most:,} characters. Use [definitions].")
    parser = _Parser(expressions.normalise(text), words)
    try:
        value = parser.sum()
    except Refusal as refusal:
        cause, remedy = refusal.args
        parser.fail(cause, remedy, back=1)
    if parser.token in (".", "'"):
        parser.fail(f"{parser.token!r} is unexpected", "Write transpose(A), dot(a, b) or norm(v).")
    if parser.token:
        parser.fail(f"'{parser.token}' is unexpected", "Products need a *, and decimals a point.")
    if sympy.Tuple(*arrays.parts_of(value)).has(sympy.zoo, sympy.nan, sympy.oo, -sympy.oo, sympy.I):
        raise BadInput("it is not a finite real number. Look for a division by zero.")
    return Parsed(value, parser.size, parser.deepest)


class _Parser:
    """Recursive descent with Python's precedence; powers bind to the right.

    `size` counts a scalar's terms as they are read. What an operation on arrays gives is measured,
    and replaces all that was counted since `start`, where its first operand began.
    """

    def __init__(self, text: str, words: Words):
        self.words = words
        self.tokens = [(found.group(), found.start()) for found in _TOKEN.finditer(text)]
        self.tokens.append(("", len(text)))
        self.position = self.size = self.depth = self.deepest = 0

    @property
    def token(self) -> str:
        return self.tokens[self.position][0]

    def fail(self, cause: str, remedy: str, back: int = 0) -> NoReturn:
        at = self.tokens[self.position - back][1] + 1
        raise BadInput(f"{cause} at character {at}. {remedy}") from None

    def take(self, *tokens: str) -> str:
        token = self.token
        if token not in tokens:
            return ""
        self.position += 1
        return token

    def close(self, bracket: str) -> None:
        if not self.take(bracket):
            self.fail(f"a '{bracket}' is missing", "Check the brackets; products need a *.")

    def reach(self, depth: int) -> None:
        self.deepest = max(self.deepest, self.depth + depth)
        if self.deepest > (most := expressions.MAX_DEPTH):
            self.fail(f"nesting passes the limit of {most} levels", "Simplify it.")

    def grow(self, size: int) -> None:
        self.size += size
        if self.size > (most := expressions.MAX_SIZE):
            self.fail(f"it passes the limit of {most:,} terms", "Simplify the definitions.")

    def measured(self, start: int, value: Value) -> Value:
        self.size = start
        self.grow(self.words.budget.size(value))
        return arrays.each(arithmetic.bounded, value)

    def each(self, start: int, name: str, function: Callable[..., Value], *values: Value) -> Value:
        if not any(map(arrays.is_array, values)):
            return function(*values)
        self.words.budget.spend(math.prod(arrays.common_shape(name, *values)) * len(values))
        return self.measured(start, arrays.each(function, *values))

    def whole(self, start: int, function: Callable[..., Value], *values: Value) -> Value:
        parts = sum(len(arrays.parts_of(value)) for value in values)
        self.words.budget.spend(arrays.products_in(*values) if function is arrays.matmul else parts)
        found = function(*values)
        self.words.budget.spend(len(arrays.parts_of(found)))
        return self.measured(start, found)

    def negated(self, read: Callable[[], Value]) -> Value:
        return self.each(self.size, "-", lambda part: -part, read())

    def sum(self) -> Value:
        start, terms = self.size, [self.product()]
        while sign := self.take("+", "-"):
            terms.append(self.product() if sign == "+" else self.negated(self.product))
        if len(terms) == 1:
            return terms[0]
        return self.each(start, "a sum or a comparison", sympy.Add, *terms)

    def product(self) -> Value:
        start, factors = self.size, [self.power()]

        def so_far() -> Value:
            if len(factors) == 1 and arrays.is_array(factors[0]):
                return factors[0]
            return self.each(start, "* or /", arithmetic.multiplied, *factors)

        while operator := self.take("*", "/", "@"):
            if operator == "@":
                factors = [self.whole(start, arrays.matmul, so_far(), self.power())]
            elif operator == "*":
                factors.append(self.power())
            else:
                factors.append(self.each(self.size, "/", lambda part: 1 / part, self.power()))
        return so_far()

    def power(self) -> Value:
        self.depth += 1
        self.reach(0)
        if sign := self.take("+", "-"):
            value = self.power() if sign == "+" else self.negated(self.power)
        else:
            start, value = self.size, self.atom()
            while self.take("["):
                value = self.measured(start, arrays.subscripted(value, self.places()))
            if self.take("^", "**"):
                value = self.each(start, "a power", arithmetic.raised, value, self.power())
        self.depth -= 1
        return value

    def places(self) -> tuple[int | slice, ...]:
        places: list[int | slice] = []
        while not places or self.take(","):
            ends = [self.index()]
            while len(ends) < 3 and self.take(":"):
                ends.append(self.index())
            if ends == [None]:
                self.fail("an index is missing", "Write a whole number, or a slice such as 1:4.")
            places.append(slice(*ends) if ends[0] is None or ends[1:] else ends[0])
        self.close("]")
        return tuple(places)

    def index(self) -> int | None:
        if self.token in (":", ",", "]"):
            return None
        if not getattr(value := self.sum(), "is_Integer", False):
            self.fail("an index is not a whole number", "Write one, such as r[0].", back=1)
        return int(value)

    def listed(self, bracket: str) -> list[Value]:
        values = [self.sum()]
        while self.take(","):
            values.append(self.sum())
        self.close(bracket)
        return values

    def atom(self) -> Value:
        token, start = self.token, self.size
        if self.take("("):
            value = self.sum()
            self.close(")")
            return value
        if self.take("["):
            return self.whole(start, lambda *items: arrays.stacked([*items]), *self.listed("]"))
        is_number = re.match(r"\.?[0-9]", token)
        if not (is_number or NAME.fullmatch(token)):
            found = f"'{token}' is unexpected" if token else "it ends too soon"
            self.fail(found, "A number, a name or a bracket belongs here.")
        self.position += 1
        if is_number:
            parsed: Parsed | None = Parsed(arithmetic.constant(float, token))
        elif self.token == "(":
            return self.call(token)
        else:
            parsed = self.words.known.get(token)
        if parsed is None and token in ("pi", "π"):
            parsed = Parsed(sympy.Float(math.pi))
        if parsed is None:
            raise unoffered.unknown_name(token, self.words.declared)
        self.reach(parsed.depth)
        self.grow(0 if arrays.is_array(parsed.value) else parsed.size)
        return parsed.value

    def call(self, name: str) -> Value:
        words, start = self.words, self.size
        name = name if name in words.functions else _SYMPY_SPELLINGS.get(name, name)
        on_arrays = name in ARRAY_FUNCTIONS and name not in words.declared
        if name in SCALAR_FUNCTIONS:
            function: Callable[..., Value] = functools.partial(arithmetic.called, name)
            least, most = _ARGUMENTS.get(name, (1, 1))
        elif on_arrays or name in words.functions:
            function, least = (ARRAY_FUNCTIONS if on_arrays else words.functions)[name]
            most = least
        else:
            raise unoffered.unknown_function(name, words.declared, words.functions)
        self.take("(")
        arguments = self.listed(")")
        if name in ("min", "max") and len(arguments) == 1:
            arguments = arrays.parts_of(self.measured(start, arguments[0]))
        if not least <= len(arguments) <= most:
            count = f"from {least} to {most}" if least < most else least
            raise Refusal(f"{name} has the wrong number of arguments", f"It takes {count}.")
        if on_arrays:
            value = self.whole(start, function, *arguments)
            words.norms.update([value] if name == "norm" else [])
            return value
        if name in SWITCHES and not all(getattr(a, "is_Number", False) for a in arguments):
            # Its formula repeats the arguments, so nesting must be bounded.
            self.grow((self.size - start) * 3 ** (len(arguments) - 1))
        if shape := arrays.common_shape(name, *arguments):
            words.budget.spend(_CALL * math.prod(shape))
        return self.each(start, name, function, *arguments)
