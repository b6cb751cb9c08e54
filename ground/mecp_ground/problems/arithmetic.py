"""The operations of an expression, each kept finite and of bounded size."""

import functools
import math
from collections.abc import Callable

import sympy

from mecp_ground.problems.arrays import Refusal, Value, parts_of
from mecp_ground.problems.expressions import MAX_EXPONENT, MAX_WORK, SCALAR_FUNCTIONS
from mecp_ground.problems.switches import SWITCHES, Switch


class Budget:
    """What the vectors and matrices of one problem have cost so far."""

    def __init__(self) -> None:
        self._work = 0
        self._sizes: dict[sympy.Expr, int] = {}

    def spend(self, operations: int) -> None:
        """Before they are made."""
        self._work += operations
        if self._work > MAX_WORK:
            cause = f"the problem passes the limit of {MAX_WORK:,} operations on vectors' parts"
            raise Refusal(cause, "Simplify it, as with A @ (B @ x) for A @ B @ x.")

    def size(self, value: Value) -> int:
        """Its names and numbers when written out, in time that does not grow with repeats."""
        return sum(map(self._size, parts_of(value)))

    def _size(self, node: sympy.Expr) -> int:
        if node not in self._sizes:
            repeats = 1 + 3 ** (node.arity - 1) if isinstance(node, Switch) else 1
            self._sizes[node] = repeats * sum(map(self._size, node.args)) or 1
        return self._sizes[node]


def constant(function: Callable[..., float], *arguments: object) -> sympy.Expr:
    """Its value in floating point, and exact if that is whole."""
    try:
        value = function(*(float(argument) for argument in arguments))  # type: ignore[arg-type]
    except (ValueError, OverflowError, TypeError):
        value = math.nan
    if not math.isfinite(value):
        raise Refusal("a constant is not a finite real number", "Check its value.")
    whole = value.is_integer() and abs(value) < 2**53
    return sympy.Integer(int(value)) if whole else sympy.Float(value)


def bounded(value: sympy.Expr) -> sympy.Expr:
    """Keep exact coefficients short, or nested powers would build numbers without end."""
    factor, rest = value.as_coeff_Mul()
    if factor.is_Float or (factor.is_Rational and max(abs(factor.p), factor.q) > 2**53):
        return constant(float, factor) * rest
    return value


def multiplied(*factors: sympy.Expr) -> sympy.Expr:
    """Their product."""
    return bounded(sympy.Mul(*factors))


def raised(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """The power."""
    if base.is_Number and exponent.is_Number:
        return constant(math.pow, base, exponent)
    if exponent.is_Float and float(2 * exponent).is_integer():
        exponent = sympy.Rational(int(2 * exponent), 2)
    if exponent.is_Number and not abs(float(exponent)) <= MAX_EXPONENT:
        raise Refusal(f"an exponent passes the limit of {MAX_EXPONENT}", "Simplify it.")
    return bounded(base**exponent)


def called(name: str, *arguments: sympy.Expr) -> sympy.Expr:
    """One of `SCALAR_FUNCTIONS`."""
    if all(argument.is_Number for argument in arguments):
        return constant(SCALAR_FUNCTIONS[name], *arguments)
    if name in ("min", "max"):
        return functools.reduce(SWITCHES[name], arguments)
    return (SWITCHES.get(name) or getattr(sympy, name))(*arguments)
