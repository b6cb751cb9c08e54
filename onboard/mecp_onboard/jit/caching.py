"""Compiling with numba's cache where there is one, and without it on a read-only system."""

import inspect
import zlib
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(*inlined: ModuleType, **options: Any) -> Callable[[Function], Function]:
    """`njit` that raises nothing at run time, and is cached if numba can write anywhere.

    numba watches only a function's own file. `inlined` are the other modules whose code or
    constants it uses: their checksums join its name, under which the cache keeps it.
    """
    sources = (Path(inspect.getfile(module)).read_bytes() for module in inlined)
    suffix = "".join(f"_{zlib.crc32(source):08x}" for source in sources)

    def decorate(function: Function) -> Function:
        function.__qualname__ += suffix
        try:
            return njit(cache=True, error_model="numpy", **options)(function)
        except RuntimeError:  # numba found no folder that it can write
            return njit(error_model="numpy", **options)(function)

    return decorate
