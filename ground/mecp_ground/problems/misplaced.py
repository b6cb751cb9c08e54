"""Keys that belong above the first [table], but that TOML has filed under the last one."""

from collections.abc import Iterator, Mapping
from typing import Any

from mecp_ground.problems import phases
from mecp_ground.problems.conditions import is_comparison
from mecp_ground.problems.expressions import names_in, normalise
from mecp_ground.problems.fields import FieldError
from mecp_ground.problems.reading import LATER_KEYS, OPTIONAL, REQUIRED, required

TOP_KEYS = (*REQUIRED, *OPTIONAL, "format_version")
_OWN_NAMES = ("parameters", "definitions", "monitors")  # tables whose keys the author chooses
_NEVER_SPARE = ("control_period", "domain")  # no stored problem has one of these out of place
_MOVE = "move this line above the first [table]"


def misplaced_keys(keys: Mapping[str, Any]) -> list[FieldError]:
    """Raise for one that cannot be meant where it is. Returns those that may be, as warnings."""
    texts = _texts([value for key, value in keys.items() if key != "name"])
    used = {name for text in texts for name in names_in(text)}
    variables = _texts([keys.get("states"), keys.get("controls")])
    declared = {normalise(text).partition("[")[0] for text in variables}
    doubts = []
    for table, written, value in _nested(keys):
        key, name, where = written.lower(), normalise(written), f"{table}.{written}"
        if key not in TOP_KEYS or _belongs(table, key, value):
            continue
        if table not in _OWN_NAMES:
            parameters = keys.get("parameters") if table == "settings" else None
            if name in declared or (isinstance(parameters, dict) and written in parameters):
                continue
            raise FieldError(where, f"{_MOVE}.")
        fits = not isinstance(value, list | dict | bool) and _suits(table, value)
        if key in required(keys) and key not in keys:
            raise FieldError(where, f"{_MOVE}, or repeat it there if expressions use it.")
        if name in used or (fits and (table == "monitors" or key in LATER_KEYS)):
            continue
        if not fits or (written in _NEVER_SPARE and key not in keys):
            raise FieldError(where, f"{_MOVE}.")
        cause = f"here it is only a {table[:-1]}, and no expression uses it"
        doubts.append(FieldError(where, f"{cause}. For the key {key}, {_MOVE}; or else rename it."))
    return doubts


def _belongs(table: str, key: str, value: Any) -> bool:
    """Whether it is a phase's own key or parameter, or the name of a table or a sensor."""
    if table == "phases":
        return key in phases.KEYS
    named = table in ("tables", "sensors") and isinstance(value, dict)
    return named or table == "phases.parameters"


def _suits(table: str, value: Any) -> bool:
    """A parameter is a number, a monitor an expression, and a definition either."""
    if isinstance(value, str):
        return table != "parameters" and not is_comparison(value)
    return table != "monitors"


def _nested(keys: Mapping[str, Any], path: str = "") -> Iterator[tuple[str, str, Any]]:
    for key, value in keys.items():
        if path:
            yield path, key, value
        for item in value if isinstance(value, list) else [value]:
            if isinstance(item, dict):
                yield from _nested(item, f"{path}.{key}".lstrip("."))


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
