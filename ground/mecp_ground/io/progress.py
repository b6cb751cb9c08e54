"""How a long computation tells its caller how far it is. Drawing is the caller's business."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar

Progress = Callable[[str, int, int], None]
"""Called with the name of a stage, the units done and the units in all (0 if unknown)."""


def silent(stage: str, done: int, total: int) -> None:
    """Show nothing."""


_LISTENER: ContextVar[Progress] = ContextVar("listener", default=silent)


def announce(stage: str, done: int = 0, total: int = 0) -> None:
    """Progress from within a solver, which most of its callers have no use for."""
    _LISTENER.get()(stage, done, total)


@contextlib.contextmanager
def listening(progress: Progress) -> Iterator[None]:
    """Pass on to `progress` what this thread announces within the block."""
    token = _LISTENER.set(progress)
    try:
        yield
    finally:
        _LISTENER.reset(token)
