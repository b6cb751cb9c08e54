"""The generated source of a problem's tables, which runs on numpy rows and in compiled code."""

import functools
import itertools
import math
import textwrap

import numpy as np

from mecp_ground.problems.interpolation import origins
from mecp_ground.problems.tables import Orders, Table, function_name

_ORDERS = 2  # of the derivatives that generated code may call
_IMPORTS = "import numpy as np\nfrom numba.extending import register_jitable\n"


@functools.lru_cache(maxsize=64)
def table_definitions(tables: tuple[Table, ...]) -> str:
    """A function for each table and each of its derivatives, under the name that sympy prints."""
    return "".join([_IMPORTS, *map(_table, tables)]) if tables else ""


def _array(name: str, values: np.ndarray) -> str:
    numbers = str(values.ravel().tolist())
    lines = textwrap.fill(numbers, 96, subsequent_indent="    ", break_on_hyphens=False)
    return f"{name} = np.array({lines})\n"


def _table(table: Table) -> str:
    name, axes = f"TABLE_{table.digest}", range(len(table.knots))
    text = f"\n# The table {table.name!a}: each input's knots, and each cell's polynomial.\n"
    search = []
    for axis, knots in enumerate(table.knots):
        halvings, last = len(knots).bit_length(), len(knots)
        padded = np.pad(origins(knots), (0, 2**halvings - last - 1), "edge")
        text += _array(own := f"{name}_KNOTS{axis}", padded)
        i, x = f"i{axis}", f"x{axis}"
        search += [
            f"{i} = 0",
            f"for halving in range({halvings}):  # a bisection with no branch",
            f"    step = {2 ** (halvings - 1)} >> halving",
            f"    {i} = {i} + step*({x} >= {own}[{i} + step])",
            f"{i} = {i} - ({i} > {last})*({i} - {last})",
            f"d{axis} = {x} - {own}[{i}]",
        ]
    pieces = table.pieces((0,) * len(axes))
    text += _array(name, pieces)
    strides = [int(np.prod(pieces.shape[axis + 1 :])) for axis in range(pieces.ndim)]
    search.append("at = " + " + ".join(f"{strides[axis]}*i{axis}" for axis in axes))
    for orders in itertools.product(range(_ORDERS + 1), repeat=len(axes)):
        if sum(orders) <= _ORDERS and table.pieces(orders).any():
            value = _horner(name, orders, pieces.shape[-1], strides[len(axes) :])
            arguments = ", ".join(f"x{axis}" for axis in axes)
            text += f"\n\n@register_jitable(inline='always')\ndef {function_name(table, orders)}"
            text += f"({arguments}):\n" + "".join(f"    {line}\n" for line in search)
            text += f"    return {value}\n"
    return text + "\n\n"


def _horner(name: str, orders: Orders, powers: int, strides: list[int]) -> str:
    """A derivative of the polynomial whose coefficients begin at `at`."""

    def nested(axis: int, place: int, factor: int) -> str:
        if axis == len(orders):
            return f"{f'{factor}*' * (factor > 1)}{name}[at + {place}]"
        terms = [
            nested(axis + 1, place + power * strides[axis], factor * math.perm(power, orders[axis]))
            for power in range(orders[axis], powers)
        ]
        return functools.reduce(lambda inner, term: f"({term} + d{axis}*{inner})", terms[::-1])

    return nested(0, 0, 1)
