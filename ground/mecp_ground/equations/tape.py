"""Expressions as a list of operations, and their bounds along a stretch of polynomials.

A tape is interpreted, so no problem waits for a compiler. It is one array of doubles: where each
expression's records start and the last one's end; then the records and any tables. A record also
holds its own result, so a tape serves one thread.
"""

import functools
import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import sympy

from mecp_ground.equations import intervals
from mecp_ground.equations.intervals import Enclosure, enclosure, is_defined, value
from mecp_ground.equations.table_bounds import block, table_enclosure, table_value
from mecp_ground.problems.switches import Greater, Lesser, Magnitude, Sign
from mecp_ground.problems.tables import Lookup
from mecp_onboard.jit.pointers import Pointer, kernel, offset, stack

Inputs = tuple[Pointer, int, Pointer, Pointer]
"""The varying symbols' polynomials, lowest power first; the terms of each; held; parameters."""
Bounds = tuple[float, float, Enclosure]
"""The value in the middle, the sum of its terms' sizes there, and the enclosure."""

MOST_TERMS = 8  # of a polynomial
_VARYING, _HELD, _PARAMETER, _NUMBER = range(-4, 0)
_TABLE = 100  # and above: the operation is this, plus the place of the table
# An operation and its two arguments; then the value, its terms' size, and the enclosure.
_VALUE, _SIZE, _ENCLOSURE, _RECORD = 3, 4, 5, 9
_OPERATIONS = {
    **{sympy.Add: intervals.ADD, sympy.Mul: intervals.MULTIPLY, sympy.Pow: intervals.POWER},
    **{Greater: intervals.MAX, Magnitude: intervals.ABS, Sign: intervals.SIGN},
    **{sympy.sin: intervals.SIN, sympy.cos: intervals.COS, sympy.atan2: intervals.ATAN2},
    **{sympy.exp: intervals.EXP, sympy.log: intervals.LOG, sympy.asin: intervals.ASIN},
    **{sympy.atan: intervals.ATAN, sympy.sinh: intervals.SINH, sympy.tanh: intervals.TANH},
}
_REWRITTEN: dict[type, Callable[..., sympy.Expr]] = {
    Lesser: lambda a, b: -Greater(-a, -b),
    sympy.tan: lambda a: sympy.sin(a) / sympy.cos(a),
    sympy.acos: lambda a: sympy.pi / 2 - sympy.asin(a),
    sympy.cosh: lambda a: (sympy.exp(a) + sympy.exp(-a)) / 2,
}


def record(
    expressions: Iterable[sympy.Expr],
    varying: Sequence[sympy.Symbol],
    held: Sequence[sympy.Symbol | None] = (),
    parameters: Sequence[sympy.Symbol] = (),
) -> np.ndarray:
    """A new tape. Each symbol stands where its value will among the `Inputs`."""
    return _recorded(*map(tuple, (expressions, varying, held, parameters))).copy()


@functools.lru_cache(maxsize=256)
def _recorded(expressions: tuple[sympy.Expr, ...], *groups: tuple[sympy.Symbol, ...]) -> np.ndarray:
    kinds = zip((_VARYING, _HELD, _PARAMETER), groups, strict=True)
    inputs = {symbol: (kind, i) for kind, group in kinds for i, symbol in enumerate(group)}
    tape: list[float] = [len(expressions) + 1] * (len(expressions) + 1)
    uses: dict[type[Lookup], list[int]] = {}  # the records of each table

    def append(operation: int, a: float, b: float = 0.0) -> int:
        tape.extend([operation, a, b, *[0.0] * (_RECORD - _VALUE)])
        return len(tape) - _RECORD

    @functools.cache
    def place(node: sympy.Expr) -> int:
        if node.is_Atom:
            return append(*inputs[node]) if node.is_Symbol else append(_NUMBER, float(node))
        if node.func in _REWRITTEN:
            return place(_REWRITTEN[node.func](*node.args))
        if node.is_Pow and node.exp.free_symbols & {*groups[0]}:
            exponent = append(intervals.MULTIPLY, place(node.exp), place(sympy.log(node.base)))
            return append(intervals.EXP, exponent, exponent)
        first, *others = map(place, node.args)
        if isinstance(node, Lookup):
            uses.setdefault(type(node), []).append(append(_TABLE, first, (first, *others)[-1]))
            return len(tape) - _RECORD
        operate = functools.partial(append, _OPERATIONS[node.func])
        return functools.reduce(operate, others or [first], first)

    for row, expression in enumerate(expressions):
        place.cache_clear()
        place(sympy.sympify(expression))
        tape[row + 1] = len(tape)
    for function, records in uses.items():
        for at in records:
            tape[at] += len(tape)
        tape += block(function.table, function.orders)
    return np.array(tape, float)


@kernel
def reads(tape: Pointer, variable: int) -> bool:
    """Whether any expression holds this one of the varying symbols."""
    first = int(tape[0])
    for at in range(first, int(tape[first - 1]), _RECORD):  # noqa: SIM110, as numba has no `any`
        if tape[at] == _VARYING and tape[at + 1] == variable:
            return True
    return False


@kernel
def _polynomial(
    coefficients: Pointer, terms: int, middle: float, radius: float
) -> tuple[float, Enclosure]:
    """From its Taylor series about the middle."""
    series = stack(MOST_TERMS, np.float64)
    for i in range(terms):
        series[i] = coefficients[i]
    for order in range(terms - 1 if radius > 0 else 1):
        for i in range(terms - 2, order - 1, -1):
            series[i] += middle * series[i + 1]
    left = right = reach = bend = 0.0
    for i in range(terms - 1, 0, -1):
        left, right = (left + series[i]) * -radius, (right + series[i]) * radius
        reach = (reach + abs(series[i])) * radius
        bend = (bend + i * abs(series[i])) * radius if i > 1 else bend
    low, high = (-reach, reach) if bend > abs(series[1]) else (min(left, right), max(left, right))
    return series[0], ((series[0] + low, series[0] + high), (series[1] - bend, series[1] + bend))


@kernel
def _result(at: Pointer) -> Enclosure:
    return (at[_ENCLOSURE], at[_ENCLOSURE + 1]), (at[_ENCLOSURE + 2], at[_ENCLOSURE + 3])


@kernel
def _keep(at: Pointer, found: Enclosure, radius: float) -> None:
    """Store an enclosure, narrowed by the mean value theorem, with no bound for a NaN."""
    (low, high), (fall, rise) = found
    fall, rise = fall if fall > -math.inf else -math.inf, rise if rise < math.inf else math.inf
    low, high = low if low > -math.inf else -math.inf, high if high < math.inf else math.inf
    reach = radius * max(-fall, rise)
    if reach < math.inf and math.isfinite(at[_VALUE]):
        low, high = max(low, at[_VALUE] - reach), min(high, at[_VALUE] + reach)
    at[_ENCLOSURE], at[_ENCLOSURE + 1] = min(low, at[_VALUE]), max(high, at[_VALUE])
    at[_ENCLOSURE + 2], at[_ENCLOSURE + 3] = fall, rise


@kernel
def bounds(tape: Pointer, row: int, inputs: Inputs, middle: float, radius: float) -> Bounds:
    """Of one expression, with its polynomials' variable within `radius` of `middle`.

    Where it may have no value, it has no bounds. Where it has none in the middle, that is NaN.
    """
    curves, terms, held, parameters = inputs
    unknown, bounded, at = ((-math.inf, math.inf), (-math.inf, math.inf)), radius > 0, tape
    for first in range(int(tape[row]), int(tape[row + 1]), _RECORD):
        at = offset(tape, first)
        operation, found = int(at[0]), unknown
        if operation == _VARYING:
            here, found = _polynomial(offset(curves, int(at[1]) * terms), terms, middle, radius)
            size = abs(here)
        elif operation < 0:
            source = held if operation == _HELD else parameters
            here = at[1] if operation == _NUMBER else source[int(at[1])]
            size, found = abs(here), ((here, here), (0.0, 0.0))
        elif operation >= _TABLE:
            a, b = offset(tape, int(at[1])), offset(tape, int(at[2]))
            table = offset(tape, operation - _TABLE)
            here = table_value(table, a[_VALUE], b[_VALUE])
            size = abs(here)
            if bounded:
                found = table_enclosure(table, _result(a), _result(b))
        else:
            a, b = offset(tape, int(at[1])), offset(tape, int(at[2]))
            here = value(operation, a[_VALUE], b[_VALUE])
            size = abs(here)
            if operation in (intervals.ADD, intervals.MULTIPLY):
                size = a[_SIZE] + b[_SIZE] if operation == intervals.ADD else a[_SIZE] * b[_SIZE]
            bounded = bounded and is_defined(operation, _result(a)[0], _result(b)[0])
            if bounded:
                found = enclosure(operation, _result(a), _result(b))
        if math.isnan(here):
            return here, 0.0, unknown
        at[_VALUE], at[_SIZE] = here, size
        if bounded:
            _keep(at, found, radius)
    return at[_VALUE], at[_SIZE], _result(at) if bounded else unknown
