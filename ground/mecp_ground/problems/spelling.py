"""Python's values as a problem file would spell them: sympy's, numpy's and lists."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy
from sympy.matrices.expressions.matexpr import MatrixElement

from mecp_ground.problems.toml_text import MAX_DEPTH

_MATRICES = sympy.MatrixBase, sympy.MatrixExpr


def as_lists(value: Any) -> Any:
    """An array or a sympy matrix as lists, and a matrix of one row or column as one list."""
    if isinstance(value, _MATRICES):
        matrix = sympy.Matrix(value)
        return list(matrix) if 1 in matrix.shape else matrix.tolist()
    return value.tolist() if isinstance(value, np.ndarray | sympy.NDimArray) else value


def as_text(value: Any, depth: int = 0) -> str:
    """An expression as a problem file would spell it, with every digit of its numbers."""
    if isinstance(value, sympy.MatrixSymbol):
        return str(value.name)
    if isinstance(value := as_lists(value), list | tuple) and depth < MAX_DEPTH:
        return f"[{', '.join(as_text(item, depth + 1) for item in value)}]"
    if isinstance(value, sympy.Equality):
        return f"{as_text(value.lhs)} = {as_text(value.rhs)}" if _by_sides(value) else _text(value)
    return _text(value) if isinstance(value, sympy.Basic) else str(value)


def _by_sides(equation: sympy.Equality) -> bool:
    return isinstance(equation.lhs, _MATRICES)


def _text(value: sympy.Basic) -> str:
    exact = {number: sympy.Float(number, 17) for number in value.atoms(sympy.Float)}
    for part in value.atoms(MatrixElement):
        if isinstance(part.parent, sympy.MatrixSymbol) and 1 in part.parent.shape:
            exact[part] = sympy.Symbol(f"{part.parent.name}[{part.i + part.j}]")
    return str(value.xreplace(exact | {sympy.E: sympy.E.evalf(17)}))


def as_condition(value: Any) -> Any:
    """A constraint, where an equation must keep its sign."""
    if isinstance(value, sympy.Equality):
        return f"{as_text(value.lhs)} = {as_text(value.rhs)}"
    return value


def as_declaration(value: Any) -> str:
    """A state or a control. A sympy `MatrixSymbol` of one row or column is a vector."""
    if isinstance(value, sympy.MatrixSymbol):
        return f"{value.name}[{max(value.shape)}]" if 1 in value.shape else f"{value}{value.shape}"
    return str(value)


def plain(value: Any) -> Any:
    """Checked keys, in the types that TOML has."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, sympy.Equality):
        value = as_text(value) if _by_sides(value) else value.lhs - value.rhs
    if isinstance(value, sympy.MatrixSymbol | os.PathLike):
        return str(value)
    if isinstance(value, (*_MATRICES, sympy.NDimArray)):
        value = as_lists(value)
    if isinstance(value, sympy.Basic):
        return float(value) if value.is_number else as_text(value)
    if isinstance(value, str | int | np.bool_):
        return bool(value) if isinstance(value, np.bool_) else value
    return [plain(item) for item in value] if np.iterable(value) else float(value)
