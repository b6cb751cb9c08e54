"""Checked values from a problem file. `where` is always the key's dotted path."""

import math
import numbers
import sys
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from mecp_ground.problems.expressions import NAME, normalise, suggestion
from mecp_onboard.errors import BadInput

Range = tuple[float, float]
Box = Mapping[str, Range]


class FieldError(BadInput):
    """A fault at one key, which the loader turns into a line number."""

    def __init__(self, where: str, message: str = ""):
        super().__init__(f"{where:.200}: {message}" if message else where)
        self.where = where


def number(value: Any, where: str, positive: bool = False) -> float:
    """A finite number."""
    try:
        found = math.nan if isinstance(value, bool | str) else float(value)
    except (TypeError, ValueError, OverflowError):
        found = math.nan
    if not math.isfinite(found) or (positive and found <= 0):
        kind = "positive" if positive else "finite"
        raise FieldError(where, f"write a {kind} number, without quotes, not {value!r:.40}.")
    return found


def whole(value: Any, where: str, low: int, high: int) -> int:
    """A whole number from `low` to `high`."""
    found = number(value, where)
    if not found.is_integer() or not low <= found <= high:
        raise FieldError(where, f"write a whole number from {low:,} to {high:,}, not {value!r}.")
    return int(found)


def choice(value: Any, where: str, choices: Collection[str]) -> str:
    """One of `choices`, in any letter case."""
    word = str(value).strip().lower()
    if word not in choices:
        raise FieldError(where, f"{value!r:.40} is not known. {suggestion(word, choices)}")
    return word


def items(value: Any, where: str, most: int, least: int = 0) -> list[Any]:
    """A list of bounded length."""
    if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
        raise FieldError(where, "write a list, in square brackets.")
    found = list(value)
    if least == most != len(found):
        raise FieldError(where, f"write a list of {most}, not of {len(found):,}.")
    if not least <= len(found) <= most:
        raise FieldError(where, f"it has {len(found):,} entries; the limit is {least} to {most}.")
    return found


def name(value: Any, where: str) -> str:
    """A name that an expression can use."""
    text = normalise(str(value))
    if not NAME.fullmatch(text) or len(text) > 64 or isinstance(value, bool):
        raise FieldError(
            where,
            f"{text!r:.70} is not a name. Use up to 64 letters, digits and _, with a letter first.",
        )
    return text


def table(value: Any, where: str, keys: Collection[str] | None = None) -> dict[str, Any]:
    """A table keyed by names; by some of `keys`, if these are given."""
    if not isinstance(value, Mapping):
        raise FieldError(where, f"write a table, under a line [{where}].")
    found = {}
    for key, item in value.items():
        path = f"{where}.{key}".lstrip(".")
        key = name(key, path)
        if keys is not None and key not in keys:
            raise FieldError(path, f"'{key}' is not known here. {suggestion(key, keys)}")
        if key in found:
            raise FieldError(path, "it is given twice. Remove one.")
        found[key] = item
    return found


def ends(value: Any, where: str) -> list[Any]:
    """The two entries of `[low, high]`."""
    found = items(value, where, sys.maxsize)
    if len(found) != 2:
        raise FieldError(where, f"write two numbers, [low, high], not {len(found):,}.")
    return found


def interval(value: Any, where: str) -> Range:
    """`[low, high]`, or one number for both."""
    given = [value, value] if isinstance(value, numbers.Real) else ends(value, where)
    low, high = (number(end, where) for end in given)
    if low > high:
        raise FieldError(where, f"write the lower end first: [{high:g}, {low:g}].")
    if math.isinf(high - low):
        raise FieldError(where, "the range is too wide to draw from. Narrow it.")
    return low, high


def box(value: Any, where: str, keys: Collection[str], complete: bool = True) -> Box:
    """An interval for each of `keys`, in their order."""
    found = table(value, where, keys)
    if complete and (missing := [key for key in keys if key not in found]):
        raise FieldError(where, f"add a range such as {missing[0]} = [low, high].")
    return {key: interval(found[key], f"{where}.{key}") for key in keys if key in found}
