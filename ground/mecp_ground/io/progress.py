"""How a long computation tells its caller how far it is. Drawing is the caller's business."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]
"""Called with the name of a stage, the units done and the units in all (0 if unknown)."""


def silent(stage: str, done: int, total: int) -> None:
    """Show nothing."""
