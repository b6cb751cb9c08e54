"""A table of one or two inputs, as numbers and as a sympy function."""

import functools
import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy
from numpy.polynomial import polynomial

from mecp_ground.problems import interpolation

Orders = tuple[int, ...]  # how often it is differentiated by each input


@dataclass(frozen=True)
class Table:
    """`values` has an axis for each input, whose `knots` increase."""

    name: str
    kind: str  # "smooth" or "linear"
    knots: tuple[np.ndarray, ...] = field(compare=False, repr=False)
    values: np.ndarray = field(compare=False, repr=False)
    digest: str = field(init=False, repr=False)  # of all the above

    def __post_init__(self) -> None:
        content = self.name, self.kind, [axis.tolist() for axis in self.knots], self.values.tolist()
        self.__dict__["digest"] = hashlib.sha256(ascii(content).encode()).hexdigest()[:12]

    @property
    def ranges(self) -> tuple[tuple[float, float], ...]:
        """Of each input. Beyond them the table goes on in a straight line."""
        return tuple((float(axis[0]), float(axis[-1])) for axis in self.knots)

    def __call__(self, *inputs: sympy.Expr) -> sympy.Expr:
        """The table at these expressions."""
        return _applied(self, (0,) * len(self.knots), inputs)

    def pieces(self, orders: Orders) -> np.ndarray:
        """The polynomials of a derivative, as `interpolation.coefficients` lays them out."""
        return _pieces(self, orders)

    def evaluate(self, orders: Orders, *inputs: Any) -> Any:
        """A derivative at numbers, or at arrays of them."""
        points = np.broadcast_arrays(*(np.asarray(value, float) for value in inputs))
        cells = [np.searchsorted(k, x, "right") for k, x in zip(self.knots, points, strict=True)]
        found = self.pieces(orders)[tuple(cells)]
        for knots, x, cell in reversed(list(zip(self.knots, points, cells, strict=True))):
            offset = x - interpolation.origins(knots)[cell]
            offset = offset.reshape(offset.shape + (1,) * (found.ndim - offset.ndim - 1))
            found = polynomial.polyval(offset, np.moveaxis(found, -1, 0), tensor=False)
        return found


@functools.lru_cache(maxsize=256)
def _pieces(table: Table, orders: Orders) -> np.ndarray:
    found = interpolation.coefficients(table.knots, table.values, table.kind == "linear")
    for axis, order in enumerate(orders, len(orders)):
        found = polynomial.polyder(found, order, axis=axis)
    return found


class Lookup(sympy.Function):
    """A table, or a derivative of one, at its arguments. Each has a subclass of its own."""

    table: Table
    orders: Orders

    @classmethod
    def eval(cls, *inputs: sympy.Expr) -> sympy.Expr | None:
        if not cls.table.pieces(cls.orders).any():
            return sympy.S.Zero
        if all(value.is_Number for value in inputs):
            return sympy.Float(float(cls.table.evaluate(cls.orders, *map(float, inputs))))
        return None

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        orders = tuple(order + (i == argindex) for i, order in enumerate(self.orders, 1))
        return _applied(self.table, orders, self.args)

    def rounded(self, width: sympy.Expr) -> sympy.Expr:
        """A linear table with a hyperbola at each corner, which tends to it as `width` falls.

        `width` is in the first input's unit, and is the same share of a second input's range.
        """
        assert self.table.kind == "linear" and not any(self.orders)
        weights, bases = self.table.values, []
        for knots, value in zip(self.table.knots, self.args, strict=True):
            own = width * float(np.ptp(knots) / np.ptp(self.table.knots[0]))
            gaps = [value - float(knot) for knot in knots[:-1]]
            hinges = [(gap + sympy.sqrt(gap**2 + own**2)) / 2 for gap in gaps[1:]]
            bases.append([sympy.S.One, gaps[0], *hinges])
            slopes = np.diff(weights, axis=0).T / np.diff(knots)
            weights = np.concatenate([weights[:1].T, np.diff(slopes, prepend=0.0)], axis=-1)
        return _combined(weights, bases)

    def _sympystr(self, printer: Any) -> str:
        primes = "'" * sum(self.orders)
        return f"{self.table.name}{primes}({', '.join(map(printer.doprint, self.args))})"

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return _applied, (self.table, self.orders, self.args)


def _combined(weights: np.ndarray, bases: list[list[sympy.Expr]]) -> sympy.Expr:
    if not bases:
        return sympy.Float(float(weights))
    pairs = zip(weights, bases[0], strict=True)
    return sympy.Add(*(_combined(row, bases[1:]) * base for row, base in pairs if row.any()))


def function_name(table: Table, orders: Orders) -> str:
    """An identifier for generated code, which holds no user's text."""
    return f"table_{table.digest}_{''.join(map(str, orders))}"


@functools.cache  # sympy tells functions apart by their class
def _function(table: Table, orders: Orders) -> type[Lookup]:
    """`lambdify` evaluates it by `_imp_`."""
    numeric = staticmethod(functools.partial(table.evaluate, orders))
    members = {"table": table, "orders": orders, "_imp_": numeric}
    return type(function_name(table, orders), (Lookup,), members)


def _applied(table: Table, orders: Orders, inputs: Iterable[sympy.Expr]) -> sympy.Expr:
    return _function(table, orders)(*inputs)


def inputs_of(values: Iterable[sympy.Expr]) -> dict[str, tuple[sympy.Expr, tuple[float, float]]]:
    """Each input at which `values` read a table, and the table's range for it; by a label."""
    return {
        f"input {axis + 1} of {use}" if use.args[1:] else f"input of {use}": pair
        for use in lookups(values)
        for axis, pair in enumerate(zip(use.args, use.table.ranges, strict=True))
    }


def lookups(values: Iterable[sympy.Expr]) -> list[Lookup]:
    """Every use of a table in `values`, in a fixed order."""
    return sorted(sympy.Tuple(*values).atoms(Lookup), key=sympy.default_sort_key)
