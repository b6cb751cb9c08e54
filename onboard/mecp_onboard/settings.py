"""Values that a user gives for a model's settings, checked alike wherever they come in."""

import contextlib
import math
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from mecp_onboard.errors import BadInput


def checked_values(ranges: Mapping[str, tuple[float, float]], given: Any) -> dict[str, float]:
    """`given` as numbers, if each is of a setting and within its range. `None` gives none.

    A vector takes one number for all its parts, or a list with one for each.
    """
    given = {} if given is None else given
    if not isinstance(given, Mapping):
        raise BadInput(f"Give settings as a dictionary of names and values, not {given!r:.40}.")
    # Python rewrites some letters in a keyword argument's name, such as the micro sign.
    names = {unicodedata.normalize("NFKC", name): name for name in ranges}
    values = {}
    for written, value in _by_part(ranges, given):
        name = (
            written if written in ranges else names.get(unicodedata.normalize("NFKC", f"{written}"))
        )
        if name is None:
            known = f"Choose from {', '.join(ranges)}" if ranges else "This problem has none"
            raise BadInput(
                f"{written!r:.70} is not a setting. {known}; a parameter becomes one when the "
                "problem's [settings] table gives its range."
            )
        if name in values:
            raise BadInput(f"The setting {name} is given twice. Remove one.")
        values[name], (low, high) = _number(value), ranges[name]
        if not low <= values[name] <= high:
            shown = value if math.isnan(values[name]) else values[name]
            raise BadInput(
                f"The setting {name} takes a number from {low!r} to {high!r}, not {shown!r:.40}. "
                "For another range, change it under [settings]."
            )
    return values


def _by_part(names: Iterable[str], given: Mapping[Any, Any]) -> Iterator[tuple[Any, Any]]:
    for written, value in given.items():
        lead = unicodedata.normalize("NFKC", f"{written}[")
        parts = [name for name in names if name.startswith(lead)]
        if not parts:
            yield written, value
            continue
        entries = np.ravel(np.array(value, object)).tolist()
        if np.ndim(np.array(value, object)) == 0:
            entries *= len(parts)
        if len(entries) != len(parts):
            raise BadInput(
                f"The setting {written} takes {len(parts)} numbers, for {', '.join(parts)}; not "
                f"{len(entries)}."
            )
        yield from zip(parts, entries, strict=True)


def _number(value: Any) -> float:
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        return math.nan if isinstance(value, bool | str | bytes) else float(value)
    return math.nan


def parse_assignments(words: Iterable[str] | None) -> dict[str, Any]:
    """The values in a command line's `--set NAME=VALUE`s. A vector's are separated by commas."""
    values: dict[str, Any] = {}
    for word in words or ():
        name, _, text = (part.strip() for part in word.partition("="))
        if name in values:
            raise BadInput(f"--set gives {name!r:.70} twice. Remove one.")
        try:
            numbers = [float(part) for part in text.strip("[]").split(",")]
        except ValueError:
            form = "NAME=VALUE, as in mass=12.5 or site=1,0,2"
            raise BadInput(f"--set takes {form}, not {word!r:.70}.") from None
        values[name] = numbers if numbers[1:] else numbers[0]
    return values
