"""Holding a real result against its declared type, and listing its keys."""

import types
import typing
from collections.abc import Mapping, Sequence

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
