"""Sympy expressions as readable Python that is fast in numba, in SIMD lanes and in numpy."""

from collections.abc import Iterable, Mapping, Sequence, Set
from typing import NamedTuple

import sympy
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from mecp_ground.problems.switches import Sign
from mecp_onboard.errors import BadInput

# Divisions and roots are the slow operations, so each base gets at most one of either, and every
# power of it is a product.
_Reciprocal, _Root = sympy.Function("reciprocal"), sympy.Function("sqrt")
_Group = sympy.Function("group")


class Parameters(NamedTuple):
    """The symbols that stay the same along a trajectory, and those to write as numbers."""

    symbols: Set[sympy.Symbol]
    literal: Mapping[sympy.Symbol, float]


def _as_products(power: sympy.Pow) -> sympy.Expr:
    base, exponent = power.args
    if exponent.is_Float and float(2 * exponent).is_integer():
        exponent = sympy.Rational(int(2 * exponent), 2)
    if not exponent.is_Rational or exponent.q > 2:
        return power
    base = _Root(base) if exponent.q == 2 else base
    return (_Reciprocal(base) if exponent.p < 0 else base) ** abs(exponent.p)


class _Printer(StrPrinter):
    printmethod = ""  # a switch would otherwise spell itself as in a problem file

    def _print_Float(self, number: sympy.Number) -> str:
        if not abs(float(number)) < float("inf"):
            raise BadInput("A constant in the equations overflows. Rescale the problem's units.")
        return repr(float(number))

    _print_Rational = _print_Integer = _print_Zero = _print_Exp1 = _print_Pi = _print_Float

    def _print_Mul(self, product: sympy.Mul) -> str:
        factor, rest = product.as_coeff_Mul()
        level = PRECEDENCE["Mul"]
        text = "*".join(self.parenthesize(f, level, strict=True) for f in sympy.Mul.make_args(rest))
        lead = "" if abs(float(factor)) == 1 else self._print(abs(factor)) + "*"
        return ("-" if factor < 0 else "") + lead + text

    def _print_Pow(self, power: sympy.Pow) -> str:
        base, exponent = power.args
        if exponent.is_Integer and 0 < exponent <= 16:
            return (
                "(" + "*".join([self.parenthesize(base, PRECEDENCE["Mul"])] * int(exponent)) + ")"
            )
        return f"pow({self._print(base)}, {self._print(exponent)})"

    def _print_Sign(self, call: Sign) -> str:
        # Exactly -1, 0 or 1, with no branch and nothing that numpy, numba or the lanes lack.
        inside = self.parenthesize(call.args[0], PRECEDENCE["Mul"])
        return f"({inside}/(abs({inside}) + 1e-300))"

    def _print_Function(self, call: sympy.Function) -> str:
        if call.func == _Group:
            return f"({self._print(call.args[0])})"
        if call.func == _Reciprocal:
            return f"(1.0/{self.parenthesize(call.args[0], PRECEDENCE['Mul'])})"
        return str(super()._print_Function(call))


def _grouped(value: sympy.Expr, parameters: Set[sympy.Symbol]) -> sympy.Expr:
    """Bracket what depends on parameters alone, so that a compiler that knows them can fold it."""
    if value.is_Atom or (-value).is_Atom or not value.free_symbols & parameters:
        return value
    if value.free_symbols <= parameters:
        return -_Group(-value) if value.could_extract_minus_sign() else _Group(value)
    parts = list(value.args)
    if value.is_Add or value.is_Mul:
        fixed = [part for part in parts if part.free_symbols <= parameters]
        parts = [value.func(*fixed), *(part for part in parts if part not in fixed)]
    return value.func(*(_grouped(part, parameters) for part in parts))


def _prepared(value: sympy.Expr, parameters: Parameters) -> sympy.Expr:
    numbers = {symbol: sympy.Float(number) for symbol, number in parameters.literal.items()}
    value = sympy.sympify(value, strict=True).xreplace(numbers)
    if value.has(sympy.zoo, sympy.nan, sympy.I):
        raise BadInput("The equations are not finite and real at these [parameters]. Check them.")
    return _grouped(value, parameters.symbols).replace(lambda node: node.is_Pow, _as_products)


def in_order(assignments: Iterable[tuple[object, sympy.Expr]], parameters: Parameters) -> list[str]:
    """Lines for assignments that may depend on one another."""
    printer = _Printer()
    return [f"{name} = {printer.doprint(_prepared(v, parameters))}" for name, v in assignments]


def shared(assignments: Sequence[tuple[object, sympy.Expr]], parameters: Parameters) -> list[str]:
    """Lines for independent assignments, with their common subexpressions computed once."""
    values = [_prepared(value, parameters) for _, value in assignments]
    common, values = sympy.cse(values, sympy.numbered_symbols("c"), order="none")
    targets = [name for name, _ in assignments]
    printer = _Printer()
    pairs = [*common, *zip(targets, values, strict=True)]
    return [f"{name} = {printer.doprint(value)}" for name, value in pairs]
