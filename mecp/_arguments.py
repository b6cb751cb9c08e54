"""What every public function does with its arguments, Ctrl-C and a full disk."""

import functools
import inspect
import numbers
import os
import typing
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np

from mecp_ground.io.failures import naming_full_files
from mecp_ground.io.interrupts import interruptible
from mecp_ground.simulation.scenario import check_seed
from mecp_onboard.errors import BadInput

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def checked(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Turn numpy's scalars into Python's, and refuse a value of quite the wrong kind by name."""
    signature, hints = inspect.signature(function), typing.get_type_hints(function)

    @functools.wraps(function)
    def call(*given: Arguments.args, **named: Arguments.kwargs) -> Result:
        bound = signature.bind(*given, **named)
        for name, value in bound.arguments.items():
            bound.arguments[name] = _plain(name, value, hints[name])
        with interruptible(), naming_full_files():
            return function(*bound.args, **bound.kwargs)

    return call


def _plain(name: str, value: Any, hint: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    kinds = typing.get_args(hint) or (hint,)
    if name == "seed":
        return check_seed(value)
    if value is None and (type(None) in kinds or bool in kinds):
        return value
    if hint is bool and not isinstance(value, numbers.Real):
        wanted = "True or False"
    elif hint in (int, int | None) and not isinstance(value, numbers.Real):
        wanted = "a whole number"
    elif any(map(_is_path, kinds)) and (value is None or isinstance(value, numbers.Real)):
        wanted = "a name or a path"
    else:
        return value
    raise BadInput(f"{name} must be {wanted}, not {value!r:.40}.")


def _is_path(kind: Any) -> bool:
    kind = typing.get_origin(kind) or kind
    return isinstance(kind, type) and issubclass(kind, os.PathLike)
