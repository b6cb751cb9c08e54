"""Expressions in a problem file, parsed from a whitelist into sympy. Nothing is evaluated."""

import difflib
import functools
import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import NamedTuple, NoReturn

import sympy

from mecp_ground.problems.switches import SWITCHES
from mecp_onboard.errors import BadInput

FUNCTIONS = (
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2"),
    *("sinh", "cosh", "tanh", "exp", "log", "sqrt"),
)
_ON_NUMBERS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in FUNCTIONS},
    **{"abs": abs, "sign": lambda a: float((a > 0) - (a < 0)), "min": min, "max": max},
}
_SYMPY_SPELLINGS = {"Abs": "abs", "Min": "min", "Max": "max"}
MAX_LENGTH = 10_000  # characters as written
MAX_SIZE = 20_000  # names and numbers, once definitions are written out
MAX_DEPTH = 40  # of nesting, definitions included; sympy recurses on it
MAX_EXPONENT = 100
MAX_CHOICES = 4  # of one min or max, whose formula triples in length with each
_ARGUMENTS = {"atan2": (2, 2), "min": (2, MAX_CHOICES), "max": (2, MAX_CHOICES)}

NAME = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|{NAME.pattern}|\*\*|\S")
_TYPESET = str.maketrans({"−": "-", "–": "-", "·": "*", "⋅": "*", "×": "*", "²": "^2", "³": "^3"})


class Parsed(NamedTuple):
    """An expression, with bounds on its size that cost nothing to check."""

    value: sympy.Expr
    size: int = 1
    depth: int = 0


def normalise(text: str) -> str:
    """One spelling for characters that look alike, such as the micro sign and Greek mu."""
    return unicodedata.normalize("NFKC", text.translate(_TYPESET)).strip()


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of `choices`, or else lists them."""
    choices = list(choices)
    near = [choice for choice in choices if choice.casefold() == word.casefold()]
    near = near or difflib.get_close_matches(word[:100], choices, n=1, cutoff=0.5)
    if near:
        return f"Did you mean '{near[0]}'?"
    return f"Choose from: {', '.join(choices[:40])}." if choices else "None is declared."


def parse(text: str, lookup: Callable[[str], Parsed | None], names: Iterable[str]) -> Parsed:
    """Parse `text`. `lookup` resolves a name; `names` are offered when it cannot."""
    if len(text) > MAX_LENGTH:
        raise BadInput(f"it is over the limit of {MAX_LENGTH:,} characters. Use [definitions].")
    parser = _Parser(normalise(text), lookup, names)
    value = parser.sum()
    if parser.token:
        parser.fail(f"'{parser.token}' is unexpected", "Products need a *, and decimals a point.")
    if value.has(sympy.zoo, sympy.nan, sympy.oo, -sympy.oo, sympy.I):
        raise BadInput("it is not a finite real number. Look for a division by zero.")
    return Parsed(value, parser.size, parser.deepest)


class _Parser:
    """Recursive descent with the usual precedence; powers bind to the right."""

    def __init__(self, text: str, lookup: Callable[[str], Parsed | None], names: Iterable[str]):
        self.lookup, self.names = lookup, names
        self.tokens = [(found.group(), found.start()) for found in _TOKEN.finditer(text)]
        self.tokens.append(("", len(text)))
        self.position = self.size = self.depth = self.deepest = 0

    @property
    def token(self) -> str:
        return self.tokens[self.position][0]

    def fail(self, cause: str, remedy: str, back: int = 0) -> NoReturn:
        raise BadInput(f"{cause} at character {self.tokens[self.position - back][1] + 1}. {remedy}")

    def take(self, *tokens: str) -> str:
        token = self.token
        if token not in tokens:
            return ""
        self.position += 1
        return token

    def close(self) -> None:
        if not self.take(")"):
            self.fail("a ')' is missing", "Check the brackets; products need a *.")

    def reach(self, depth: int) -> None:
        self.deepest = max(self.deepest, self.depth + depth)
        if self.deepest > MAX_DEPTH:
            self.fail(f"nesting passes the limit of {MAX_DEPTH} levels", "Simplify it.")

    def grow(self, size: int) -> None:
        self.size += size
        if self.size > MAX_SIZE:
            self.fail(f"it passes the limit of {MAX_SIZE:,} terms", "Simplify the definitions.")

    def sum(self) -> sympy.Expr:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            terms.append(self.product() if sign == "+" else -self.product())
        return sympy.Add(*terms)

    def product(self) -> sympy.Expr:
        factors = [self.power()]
        while operator := self.take("*", "/"):
            factors.append(self.power() if operator == "*" else 1 / self.power())
        return self.bounded(sympy.Mul(*factors))

    def power(self) -> sympy.Expr:
        self.depth += 1
        self.reach(0)
        if sign := self.take("+", "-"):
            value = self.power() if sign == "+" else -self.power()
        else:
            value = self.atom()
            if self.take("^", "**"):
                value = self.raised(value, self.power())
        self.depth -= 1
        return value

    def raised(self, base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
        if base.is_Number and exponent.is_Number:
            return self.constant(math.pow, base, exponent)
        if exponent.is_Float and float(2 * exponent).is_integer():
            exponent = sympy.Rational(int(2 * exponent), 2)
        if exponent.is_Number and not abs(float(exponent)) <= MAX_EXPONENT:
            self.fail(f"an exponent passes the limit of {MAX_EXPONENT}", "Simplify it.")
        return self.bounded(base**exponent)

    def bounded(self, value: sympy.Expr) -> sympy.Expr:
        """Keep exact coefficients short, or nested powers would build numbers without end."""
        factor, rest = value.as_coeff_Mul()
        if factor.is_Float or (factor.is_Rational and max(abs(factor.p), factor.q) > 2**53):
            return self.constant(float, factor) * rest
        return value

    def constant(self, function: Callable[..., float], *arguments: object) -> sympy.Expr:
        try:
            value = function(*(float(argument) for argument in arguments))  # type: ignore[arg-type]
        except (ValueError, OverflowError, TypeError):
            value = math.nan
        if not math.isfinite(value):
            self.fail("a constant is not a finite real number", "Check its value.", back=1)
        whole = value.is_integer() and abs(value) < 2**53
        return sympy.Integer(int(value)) if whole else sympy.Float(value)

    def atom(self) -> sympy.Expr:
        token = self.token
        if self.take("("):
            value = self.sum()
            self.close()
            return value
        is_number = re.match(r"\.?[0-9]", token)
        if not (is_number or NAME.fullmatch(token)):
            found = f"'{token}' is unexpected" if token else "it ends too soon"
            self.fail(found, "A number, a name or a bracket belongs here.")
        self.position += 1
        if is_number:
            parsed: Parsed | None = Parsed(self.constant(float, token))
        elif self.token == "(":
            return self.call(token)
        else:
            parsed = self.lookup(token)
        if parsed is None and token in ("pi", "π"):
            parsed = Parsed(sympy.Float(math.pi))
        if parsed is None:
            self.fail(f"'{token}' is not declared", suggestion(token, self.names), back=1)
        self.reach(parsed.depth)
        self.grow(parsed.size)
        return parsed.value

    def call(self, name: str) -> sympy.Expr:
        name = _SYMPY_SPELLINGS.get(name, name)
        if name not in _ON_NUMBERS:
            self.fail(f"'{name}' is not a function", f"Use {', '.join(_ON_NUMBERS)}.", back=1)
        self.take("(")
        before = self.size
        arguments = [self.sum()]
        while self.take(","):
            arguments.append(self.sum())
        self.close()
        least, most = _ARGUMENTS.get(name, (1, 1))
        if not least <= len(arguments) <= most:
            remedy = f"atan2 takes two, min and max from two to {MAX_CHOICES}, and the rest one."
            self.fail(f"{name} has the wrong number of arguments", remedy, back=1)
        if all(argument.is_Number for argument in arguments):
            return self.constant(_ON_NUMBERS[name], *arguments)
        if name in SWITCHES:  # its formula repeats the arguments, so nesting must be bounded
            self.grow((self.size - before) * 3 ** (len(arguments) - 1))
        if name in ("min", "max"):
            return functools.reduce(SWITCHES[name], arguments)
        return (SWITCHES.get(name) or getattr(sympy, name))(*arguments)
