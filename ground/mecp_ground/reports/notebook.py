"""A result as a notebook shows it: its main figures, its picture, and the rest folded away."""

from collections.abc import Mapping, Sequence
from typing import Any

from mecp_ground.reports.pages import render

_LISTED = 10  # items of a list


def notebook_view(result: Mapping[str, Any], main: Sequence[str], picture: bytes) -> str:
    """An HTML fragment. Of the `main` keys, those that are absent or empty are left out."""
    first = {key: _text(result[key]) for key in main if result.get(key) not in (None, [], {})}
    rest = {key: _text(value) for key, value in result.items() if key not in first}
    return render(__package__, "notebook.html", {"result": picture}, first=first, rest=rest)


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key} {_text(item)}" for key, item in value.items())
    if isinstance(value, list):
        between = "\n" if value and isinstance(value[0], Mapping | str) else ", "
        return between.join([*map(_text, value[:_LISTED]), *["..."] * (len(value) > _LISTED)])
    return f"{value:.6g}" if isinstance(value, float) else str(value)
