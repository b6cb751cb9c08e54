"""Naming the place that could not be written, which the error of a full disk does not."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mecp_onboard.errors import BadInput


@contextlib.contextmanager
def writing(place: Path | str, otherwise: str = "choose another place") -> Iterator[None]:
    """Report any failure of the system in the block as one to write in `place`."""
    try:
        yield
    except OSError as error:
        raise BadInput(
            f"Cannot write {place}: {error.strerror or error}. Free some space or {otherwise}, "
            "then run the command again."
        ) from None


def compiling(function: Any) -> contextlib.AbstractContextManager[None]:
    """For the first call of a numba function, which keeps what it compiles in a cache."""
    return writing(function.stats.cache_path, "set NUMBA_CACHE_DIR to another folder")
