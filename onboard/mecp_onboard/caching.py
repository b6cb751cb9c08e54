"""Compiling with numba's cache where there is one, and without it on a read-only system."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[Function], Function]:
    """`njit` that raises nothing at run time, and is cached if numba can write anywhere."""

    def decorate(function: Function) -> Function:
        try:
            return njit(cache=True, error_model="numpy", **options)(function)
        except RuntimeError:  # numba found no folder that it can write
            return njit(error_model="numpy", **options)(function)

    return decorate
