"""Holding a real result against its declared type, and against the keys that 0.1.0 gave it."""

import json
import types
import typing
from collections.abc import Mapping, Sequence

import mecp
from key_stubs import summary_of
from support import DATA

RELEASED = json.loads((DATA / "surface-v1" / "results.json").read_text())
JSON_KINDS = {dict: "object", list: "array", str: "string", bool: "boolean", type(None): "null"}


def kinds(value, path=""):
    """The path to each value in a JSON object, with its kind. An array's items share `[]`."""
    yield path, JSON_KINDS.get(type(value), "number")
    if isinstance(value, dict):
        for key, item in value.items():
            yield from kinds(item, f"{path}.{key}")
    elif isinstance(value, list):
        for item in value:
            yield from kinds(item, f"{path}[]")


def lost_keys(case, printed):
    """The keys of a released case that are gone or changed in kind. Null may become anything."""
    found = set(kinds(printed))
    paths = {path for path, _ in found}
    return [
        path
        for path, kind in RELEASED[case]["keys"].items()
        if (path, kind) not in found and not (kind == "null" and path in paths)
    ]


def mismatches(value, hint, path=""):
    """Where `value` is not what `hint` declares: an undeclared or missing key, or another type."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if hint is typing.Any:
        return []
    if origin in (types.UnionType, typing.Union):
        return min((mismatches(value, choice, path) for choice in arguments), key=len)
    if origin is typing.Literal:
        return [] if value in arguments else [f"{path} is {value!r}"]
    kind = dict if typing.is_typeddict(hint) else int | float if hint is float else origin or hint
    if not isinstance(value, kind):
        return [f"{path} is {type(value).__name__}, not {hint}"]
    if typing.is_typeddict(hint):
        hints = typing.get_type_hints(hint)
        if odd := (value.keys() - hints.keys()) | (hint.__required_keys__ - value.keys()):
            return [f"{path}.{key} is {'un' * (key in value)}declared" for key in sorted(odd)]
        parts = [(item, hints[key], f"{path}.{key}") for key, item in value.items()]
    elif origin in (dict, Mapping):
        parts = [(item, arguments[1], f"{path}.{key}") for key, item in value.items()]
    elif origin in (list, Sequence):
        parts = [(item, arguments[0], f"{path}[]") for item in value]
    else:
        parts = []
    return [mismatch for part in parts for mismatch in mismatches(*part)]


def check_result(case, printed, returned=None):
    """Check what a case's command printed, and what its function returned if that differs."""
    assert not (lost := lost_keys(case, printed)), f"{case} no longer prints {lost}"
    declared = summary_of(typing.get_type_hints(getattr(mecp, case.split()[0]))["return"])
    assert typing.is_typeddict(declared), f"{case} returns {declared}"
    assert not (wrong := mismatches(returned or printed, declared)), wrong
