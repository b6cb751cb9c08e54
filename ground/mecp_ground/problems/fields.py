"""Checked values from a problem file. `where` is always the key's dotted path."""

import math
import numbers
import re
import sys
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import numpy as np

from mecp_ground.problems.expressions import NAME, normalise, suggestion
from mecp_onboard.errors import BadInput

Range = tuple[float, float]
Box = Mapping[str, Range]
PART = re.compile(rf"({NAME.pattern})((?:\[[0-9]{{1,9}}\])+)")  # of a vector or a matrix


class FieldError(BadInput):
    """A fault at one key, which the loader turns into a line number."""

    def __init__(self, where: str, message: str = ""):
        super().__init__(f"{where:.200}: {message}" if message else where)
        self.where, self.cause = where, message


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


def flag(value: Any, where: str) -> bool:
    """True or false."""
    if not isinstance(value, bool | np.bool_):
        raise FieldError(where, f"write true or false, without quotes, not {value!r:.40}.")
    return bool(value)


def is_list(value: Any) -> bool:
    """Whether it has entries in an order."""
    return not isinstance(value, str | Mapping) and bool(np.iterable(value))


def items(value: Any, where: str, most: int, least: int = 0) -> list[Any]:
    """A list of bounded length."""
    if not is_list(value):
        raise FieldError(where, "write a list, in square brackets.")
    found = list(value)
    if least == most != len(found):
        raise FieldError(where, f"write a list of {most}, not of {len(found):,}.")
    if not least <= len(found) <= most:
        raise FieldError(where, f"it has {len(found):,} entries; the limit is {least} to {most}.")
    return found


def for_each(value: Any, where: str, count: int) -> list[Any]:
    """One entry for all of `count` parts, or a list with one for each."""
    return items(value, where, count, count) if is_list(value) else [value] * count


def name(value: Any, where: str) -> str:
    """A name that an expression can use."""
    text = normalise(str(value))
    if not NAME.fullmatch(text) or len(text) > 64 or isinstance(value, bool):
        raise FieldError(
            where,
            f"{text!r:.70} is not a name. Use up to 64 letters, digits and _, with a letter first.",
        )
    return text


def title(value: Any, where: str) -> str:
    """A name that is only shown."""
    # Joiners and tags build emoji, flags and Persian words, but show nothing by themselves.
    shown = re.sub("[\u200c\u200d\U000e0020-\U000e007f]", "", str(value)).replace("\xa0", " ")
    if not (isinstance(value, str) and len(value) <= 100 and shown and shown.isprintable()):
        raise FieldError(where, "write up to 100 visible characters or spaces, in quotes.")
    return value


def table(value: Any, where: str, keys: Collection[str] | None = None) -> dict[str, Any]:
    """A table keyed by names; by some of `keys`, if these are given."""
    if not isinstance(value, Mapping):
        raise FieldError(where, f"write a table, under a line [{where}].")
    found = {}
    for key, item in value.items():
        path = f"{where}.{key}".lstrip(".")
        part = re.sub(r"\s", "", normalise(str(key)))
        key = part if keys is not None and PART.fullmatch(part) else name(key, path)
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


def grouped(names: Iterable[str]) -> dict[str, list[str]]:
    """The parts of each vector and matrix among flat `names`, and of each matrix's rows."""
    groups: dict[str, list[str]] = {}
    for part in names:
        while PART.fullmatch(part):
            whole = part[: part.rindex("[")]
            if part not in groups.setdefault(whole, []):
                groups[whole].append(part)
            part = whole
    return groups


def _is_range(value: Any) -> bool:
    return not is_list(value) or (len(pair := list(value)) == 2 and not any(map(is_list, pair)))


def by_part(
    value: Any,
    where: str,
    names: Collection[str],
    is_one: Callable[[Any], bool] = lambda entry: not is_list(entry),
) -> dict[str, tuple[Any, str]]:
    """A table's entry for each of the flat `names` that it gives, and the key at which it does.

    A vector takes one entry for all its parts, or a list with one for each.
    """
    groups, found = grouped(names), {}

    def give(key: str, entry: Any, path: str) -> None:
        if key not in groups:
            if key in found:
                raise FieldError(path, f"{key} is given twice. Remove one.")
            found[key] = entry, path
            return
        parts = groups[key]
        entries = [entry] * len(parts) if is_one(entry) else list(entry)
        if len(entries) != len(parts):
            cause = f"{key} is a vector of {len(parts)}, and this is a list of {len(entries):,}"
            raise FieldError(path, f"{cause}. Give one entry for all its parts, or one for each.")
        for part, own in zip(parts, entries, strict=True):
            give(part, own, path)

    for key, entry in table(value, where, [*groups, *names]).items():
        give(key, entry, f"{where}.{key}")
    return {key: found[key] for key in names if key in found}


def ranges_by_part(value: Any, where: str, names: Collection[str]) -> dict[str, tuple[Any, str]]:
    """Likewise, where two numbers are one entry, even for a vector of two."""
    return by_part(value, where, names, _is_range)


def box(value: Any, where: str, keys: Collection[str], complete: bool = True) -> Box:
    """An interval for each of `keys`, in their order."""
    found = ranges_by_part(value, where, keys)
    if complete and (missing := [key for key in keys if key not in found]):
        raise FieldError(where, f"add a range such as {as_key(missing[0], found)} = [low, high].")
    return {key: interval(*entry) for key, entry in found.items()}


def as_key(part: str, given: Iterable[str]) -> str:
    """How to write a missing key: as its vector's name, unless another part of that is `given`."""
    whole = part.partition("[")[0]
    return f'"{part}"' if whole in grouped(given) else whole
