"""Vectors and matrices of expressions, as numpy arrays of sympy objects, and their algebra."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy

Value = Any  # a sympy expression, or a vector or a matrix of them
Shape = tuple[int, ...]

MAX_LENGTH = 64  # of a vector, and of a matrix's side
MAX_INVERTED = 6  # rows of a matrix of names: its cofactors grow as the factorial


class Refusal(Exception):
    """Of an operation. Its arguments are a cause and a remedy; the parser adds the place."""


def is_array(value: Value) -> bool:
    """Whether it is a vector or a matrix."""
    return isinstance(value, np.ndarray)


def shape_of(value: Value) -> Shape:
    """Empty for a scalar."""
    return tuple(value.shape) if is_array(value) else ()


def parts_of(value: Value) -> list[sympy.Expr]:
    """Row by row."""
    return list(value.flat) if is_array(value) else [value]


def shaped(parts: list[Any], shape: Shape) -> Value:
    """The inverse of `parts_of`."""
    return np.array(parts, object).reshape(shape) if shape else parts[0]


def part_names(name: str, shape: Shape) -> list[str]:
    """`r[0]`, `r[1]`, ..., or `J[0][0]`, `J[0][1]`, ..., or a scalar's own name."""
    return [name + "".join(f"[{i}]" for i in place) for place in np.ndindex(shape)]


def described(shape: Shape) -> str:
    """A shape in words."""
    if len(shape) == 2:
        return "a {} by {} matrix".format(*shape)
    return f"a vector of {shape[0]}" if shape else "a scalar"


def misfit(operation: str, values: tuple[Value, ...], remedy: str) -> Refusal:
    """The error that names every shape."""
    shapes = " and ".join(described(shape_of(value)) for value in values)
    return Refusal(f"{operation} cannot take {shapes}", remedy)


def common_shape(operation: str, *values: Value) -> Shape:
    """By numpy's broadcasting."""
    try:
        return np.broadcast_shapes(*set(map(shape_of, values)))
    except ValueError:
        values = tuple({shape_of(value): value for value in values if is_array(value)}.values())
        raise misfit(operation, values, "It goes part by part, so give equal shapes.") from None


def each(function: Callable[..., sympy.Expr], *values: Value) -> Value:
    """`function` part by part."""
    shape = np.broadcast_shapes(*set(map(shape_of, values)))
    columns = [np.broadcast_to(np.asarray(value, object), shape).flat for value in values]
    return shaped([function(*parts) for parts in zip(*columns, strict=True)], shape)


def stacked(items: list[Value]) -> Value:
    """A vector of scalars, or a matrix of rows."""
    first = shape_of(items[0])
    for item in items:
        if shape_of(item) != first or len(first) > 1:
            raise misfit("a list", (items[0], item), "Give scalars, or rows of one length.")
    if len(items) > MAX_LENGTH:
        raise Refusal(f"a list passes the limit of {MAX_LENGTH} entries", "Shorten it.")
    return shaped([part for item in items for part in parts_of(item)], (len(items), *first))


def subscripted(value: Value, places: tuple[int | slice, ...]) -> Value:
    """`value[places]`, but a slice too must be within it."""
    shape = shape_of(value)
    if len(places) > len(shape):
        raise Refusal(f"{described(shape)} has too many indices", "Remove one.")
    for place, length in zip(places, shape, strict=False):
        if isinstance(place, slice):
            ends = [end for end in (place.start, place.stop) if end is not None]
            fits = place.step != 0 and range(length)[place] and all(abs(e) <= length for e in ends)
        else:
            fits = -length <= place < length
        if not fits:
            remedy = f"They count from 0 to {length - 1}, and a slice stops before its end."
            raise Refusal(f"an index is outside {described(shape)}", remedy)
    return value[places]


def matmul(a: Value, b: Value) -> Value:
    """`a @ b`."""
    left, right = shape_of(a), shape_of(b)
    if not (left and right) or left[-1] != right[0]:
        remedy = "The first needs a column for each row of the second; * scales."
        raise misfit("a matrix product", (a, b), remedy)
    rows, columns = a.reshape(-1, left[-1]), b.reshape(right[0], -1).T
    sums = [sympy.Add(*(row * column)) for row in rows for column in columns]
    return shaped(sums, left[:-1] + right[1:])


def products_in(a: Value, b: Value) -> int:
    """How many `a @ b` takes."""
    return math.prod(shape_of(a)) * math.prod(shape_of(b)[1:])


def cross(a: Value, b: Value) -> Value:
    """Of two vectors of 3."""
    if not shape_of(a) == shape_of(b) == (3,):
        raise misfit("cross", (a, b), "Give two vectors of 3.")
    return a[[1, 2, 0]] * b[[2, 0, 1]] - a[[2, 0, 1]] * b[[1, 2, 0]]


def total(value: Value) -> sympy.Expr:
    """Of all the parts."""
    return sympy.Add(*parts_of(value))


def norm(value: Value) -> sympy.Expr:
    """Euclid's. Sympy cancels the root in its square."""
    root = sympy.sqrt(total(value**2))
    return root.evalf(17) if root.is_number and not root.is_Number else root


def diag(value: Value) -> Value:
    """The matrix with this diagonal, or the diagonal of this matrix."""
    if not is_array(value):
        raise misfit("diag", (value,), "Give a vector or a matrix.")
    return each(sympy.sympify, np.diag(value))


def transpose(value: Value) -> Value:
    """A vector is its own."""
    return value.T if is_array(value) else value


def inverse(matrix: Value) -> Value:
    """By cofactors, which need no pivot, and so hold at any values of the names."""
    shape = shape_of(matrix)
    if len(shape) != 2 or shape[0] != shape[1]:
        raise misfit("inv", (matrix,), "Give a square matrix; 1/v divides part by part.")
    every = tuple(range(shape[0]))
    if all(matrix[i, j] == 0 for i in every for j in every if i != j):
        return diag(1 / diag(matrix))
    if len(every) > MAX_INVERTED:
        cause = f"inv passes the limit of {MAX_INVERTED} rows, for a matrix that is not diagonal"
        raise Refusal(cause, "Give the inverse as a parameter, or invert its blocks.")

    def without(places: tuple[int, ...], place: int) -> tuple[int, ...]:
        return tuple(other for other in places if other != place)

    @functools.cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> sympy.Expr:
        terms = (
            sympy.Mul((-1) ** k, matrix[rows[0], j], minor(rows[1:], without(columns, j)))
            for k, j in enumerate(columns)
        )
        return sympy.Add(*terms) if rows else sympy.S.One

    scale = 1 / minor(every, every)
    entries = [
        sympy.Mul((-1) ** (i + j), minor(without(every, j), without(every, i)), scale)
        for i, j in np.ndindex(shape)
    ]
    return shaped(entries, shape)
