"""Equations and comparisons as they are written, and the scalar conditions that each stands for."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import sympy

from mecp_ground.problems import arrays, quaternions
from mecp_ground.problems.arrays import Value
from mecp_ground.problems.fields import FieldError
from mecp_ground.problems.scope import Scope, at_values
from mecp_ground.problems.spelling import as_text


class Condition(NamedTuple):
    """Each of `parts` is zero where it holds; or zero or more, if it is `one_sided`."""

    parts: list[sympy.Expr]
    texts: list[str]
    one_sided: bool


class Turns(NamedTuple):
    """The states of which several values are one attitude."""

    quaternions: Sequence[tuple[str, ...]] = ()
    angles: Sequence[str] = ()


def is_comparison(value: Any) -> bool:
    """Whether `value` is written with < or >."""
    return bool(re.search("[<>≤≥]", as_text(value)))


def halves(values: Sequence[Any]) -> list[Any]:
    """`values`, with both halves of each `a <= b <= c`."""
    found = []
    for value in values:
        parts = re.split("([<>]=?|[≤≥])", value) if isinstance(value, str) else []
        chained = len(parts) == 5 and (parts[1][0] in "<≤") == (parts[3][0] in "<≤")
        found += ["".join(parts[:3]).strip(), "".join(parts[2:]).strip()] if chained else [value]
    return found


def inequality(value: Any, where: str, scope: Scope) -> Condition:
    """What is positive when `a > b` or `b < a` holds."""
    text = as_text(value)
    if wrong := re.search(r"=\s*([<>])|([<>])\s+=", text):
        raise FieldError(where, f"write {wrong[1] or wrong[2]}=, not {wrong[0]!r:.20}.")
    sides = re.split("([<>≤≥]=?)", text)
    if len(sides) != 3:
        raise FieldError(where, f'write one comparison, such as "V > 0", not {value!r:.60}.')
    large, small = sides[::2] if sides[1][0] in ">≥" else sides[::-2]
    found = scope.value(f"({large}) - ({small})", where)
    return Condition(arrays.parts_of(found), _texts(found, text, sides, where, scope), True)


def equation(
    value: Any, where: str, scope: Scope, turns: Turns, parameters: Mapping[str, float]
) -> Condition:
    """What is zero when `a`, or `a = b`, holds."""
    text = written = as_text(value)
    if isinstance(value, sympy.Equality) and "=" not in text:
        written = as_text(value := value.lhs - value.rhs)
    sides = re.split("(==?)", written)
    sides = sides if len(sides) == 3 else [written]
    found = scope.value("({}) - ({})".format(*sides[::2]) if sides[1:] else value, where)
    if arrays.shape_of(found) == (4,):
        pair = [scope.value(side, where) for side in sides[::2]]
        for q, target in zip(pair, [*pair[1:], pair[0] if pair[1:] else None], strict=False):
            if tuple(map(str, arrays.parts_of(q))) in turns.quaternions:
                _check_attitude(target, text, where, parameters)
                errors = arrays.parts_of(quaternions.error(q, target))
                return Condition(errors, [f"{text}, about {axis}" for axis in "xyz"], False)
    parts = [_wrapped(part, turns.angles) for part in arrays.parts_of(found)]
    return Condition(parts, _texts(found, text, sides, where, scope), False)


def _check_attitude(target: Value, text: str, where: str, parameters: Mapping[str, float]) -> None:
    remedy = "Equate a quaternion to one of unit length, such as [1, 0, 0, 0]."
    if arrays.shape_of(target) != (4,):
        raise FieldError(where, f"'{text:.60}' is no attitude. {remedy}")
    length = at_values(arrays.norm(target), parameters)
    if length.is_number and not math.isclose(length, 1, abs_tol=quaternions.UNIT_TOLERANCE):
        raise FieldError(where, f"'{text:.60}' asks for a length of {float(length):.4g}. {remedy}")


def _wrapped(miss: sympy.Expr, angles: Sequence[str]) -> sympy.Expr:
    """A difference of angles, in whatever unit, by the shorter way round."""
    slopes = [miss.diff(symbol) for symbol in miss.free_symbols if symbol.name in angles]
    if not all(slope.is_Number and slope for slope in slopes) or len({*map(abs, slopes)}) != 1:
        return miss
    turn = miss / abs(slopes[0])
    return abs(slopes[0]) * sympy.atan2(sympy.sin(turn), sympy.cos(turn))


def _texts(found: Value, text: str, sides: list[str], where: str, scope: Scope) -> list[str]:
    """Of each part: `r[2] = 30` for one of `r = [0, 0, 30]`, or else the whole with an index."""
    if not (shape := arrays.shape_of(found)):
        return [text]

    def spelt(side: str) -> list[str]:
        value, side = scope.value(side, where), side.strip()
        if not arrays.is_array(value):
            return [side] * found.size
        parts = arrays.parts_of(arrays.each(lambda part, _: part, value, found))
        if all(part.is_Atom for part in parts):
            return [f"{float(part):.10g}" if part.is_Number else str(part) for part in parts]
        return arrays.part_names(side if side.isidentifier() else f"({side})", shape)

    sign = f" {sides[1]} " if sides[1:] else ""
    return [sign.join(pair) for pair in zip(*map(spelt, sides[::2]), strict=True)]


def smoothed(
    margin: sympy.Expr, norms: set[sympy.Expr], known: Mapping[sympy.Symbol, sympy.Expr]
) -> sympy.Expr:
    """For `c - norm(v)`, with `c` positive at the `known` values: `(c^2 - |v|^2) / 2c`.

    That is smooth at zero, has the margin's sign, and has its value and slope where it is active.
    """
    for root in sorted(norms & margin.atoms(sympy.Pow), key=sympy.default_sort_key):
        size = sympy.Dummy()
        line = margin.xreplace({root: size})
        bound, slope = line.xreplace({size: sympy.S.Zero}), -line.diff(size)
        if not slope.has(size) and all(side.xreplace(known).is_positive for side in (bound, slope)):
            return (bound - (slope * root) ** 2 / bound) / 2
    return margin
