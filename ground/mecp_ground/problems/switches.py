"""The functions that switch between smooth pieces: abs, sign, min and max.

Each is differentiated piece by piece. Sympy's own would bring in complex parts and deltas.
"""

from typing import Any

import sympy


class Switch(sympy.Function):
    """A function that changes its formula where `switching` is zero."""

    spelling: str
    arity = 1

    @property
    def switching(self) -> sympy.Expr:
        return self.args[0] - self.args[1] if self.arity == 2 else self.args[0]

    def with_sign(self, sign: sympy.Expr) -> sympy.Expr:
        """Its formula, given the sign of `switching`."""
        raise NotImplementedError

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        sign, general = sympy.Dummy(), [sympy.Dummy() for _ in self.args]
        slope = self.func(*general).with_sign(sign).diff(general[argindex - 1])
        return slope.xreplace({sign: Sign(self.switching)})

    def _sympystr(self, printer: Any) -> str:
        return f"{self.spelling}({', '.join(map(printer.doprint, self.args))})"


class Sign(Switch):
    spelling = "sign"

    def with_sign(self, sign: sympy.Expr) -> sympy.Expr:
        return sign


class Magnitude(Switch):
    spelling = "abs"

    def with_sign(self, sign: sympy.Expr) -> sympy.Expr:
        return sign * self.args[0]


class Greater(Switch):
    spelling, arity = "max", 2

    def with_sign(self, sign: sympy.Expr) -> sympy.Expr:
        return (self.args[0] * (1 + sign) + self.args[1] * (1 - sign)) / 2


class Lesser(Switch):
    spelling, arity = "min", 2

    def with_sign(self, sign: sympy.Expr) -> sympy.Expr:
        return Greater(*self.args).with_sign(-sign)


SWITCHES = {kind.spelling: kind for kind in (Magnitude, Sign, Lesser, Greater)}


def in_signs(value: sympy.Expr) -> sympy.Expr:
    """`value` with no switch but `Sign`."""
    return value.replace(
        lambda node: isinstance(node, Switch), lambda node: node.with_sign(Sign(node.switching))
    )
