"""A problem's expressions as casadi functions."""

import functools
import threading
from collections.abc import Iterable, Sequence

import casadi
import numpy as np
import sympy

from mecp_ground.problems.expressions import FUNCTIONS
from mecp_ground.problems.interpolation import origins
from mecp_ground.problems.switches import in_signs
from mecp_ground.problems.tables import Orders, Table, lookups

_CASADI = {name: getattr(casadi, name) for name in FUNCTIONS} | {"Sign": casadi.sign}
# Neither casadi's expressions nor IPOPT's linear solver may be used by two threads at once, and a
# solver keeps the statistics of its last call.
ONE_AT_A_TIME = threading.RLock()


def in_casadi(
    values: Iterable[sympy.Expr], symbols: Sequence[sympy.Symbol], arguments: Sequence[object]
) -> casadi.SX:
    """A column of `values`, with one of `arguments` in the place of each of `symbols`."""
    written = [in_signs(sympy.sympify(value)) for value in values]
    # One pass, where `dummify` would take one for each symbol.
    plain = [sympy.Symbol(f"argument{index}") for index in range(len(symbols))]
    renamed = dict(zip(symbols, plain, strict=True))
    written = [value.xreplace(renamed) for value in written]
    tables = {type(use).__name__: _table(use.table, use.orders) for use in lookups(written)}
    modules = [_CASADI | tables, "math"]
    evaluate = sympy.lambdify(plain, written, modules, use_imps=False, docstring_limit=0)
    return casadi.vertcat(casadi.SX(0, 1), *evaluate(*arguments))


@functools.lru_cache(maxsize=64)
def _table(table: Table, orders: Orders) -> casadi.Function:
    """The polynomial of the inputs' cell, whose size does not grow with the table's.

    Scalar graphs cannot index, so interpolants look up the cell and its coefficients. Both are
    read at whole numbers, and so add nothing to a derivative.
    """
    pieces, count = table.pieces(orders), len(table.knots)
    inputs, cell, offsets = [casadi.SX.sym("input") for _ in table.knots], casadi.SX(0), []
    for value, knots in zip(inputs, table.knots, strict=True):
        between = casadi.interpolant("cell", "linear", [knots], np.arange(1.0, len(knots) + 1))
        own = casadi.floor(casadi.fmin(casadi.fmax(between(value), 0), len(knots)))
        offsets.append(value - _row(origins(knots)[:, None], own))
        cell = cell * (len(knots) + 1) + own
    terms = casadi.vertsplit(_row(pieces.reshape(np.prod(pieces.shape[:count]), -1), cell))
    for offset, powers in reversed(list(zip(offsets, pieces.shape[count:], strict=True))):
        rows = [terms[first : first + powers] for first in range(0, len(terms), powers)]
        terms = [casadi.polyval(casadi.vertcat(*row[::-1]), offset) for row in rows]
    return casadi.Function("table", inputs, terms)


def _row(rows: np.ndarray, index: casadi.SX) -> casadi.SX:
    places = [np.arange(float(len(rows)))]
    return casadi.interpolant("row", "linear", places, rows.ravel())(index)
