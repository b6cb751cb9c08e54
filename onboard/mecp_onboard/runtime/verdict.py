"""The verdict of a model's closed-loop check, as one word that travels wherever the model goes."""

import contextlib
import sys
from pathlib import Path

PASSED, FAILED, UNCHECKED = VERDICTS = ("passed", "failed", "unchecked")
FILE = "verdict.txt"  # in the flight program of a Python package
_WARNINGS = {
    FAILED: (
        "the model FAILED the closed-loop check of its build. Do not fly it on a vehicle: "
        "follow the advice in its build-report.html, and build it again."
    ),
    UNCHECKED: (
        "the model was never checked in closed loop. Make it with 'mecp build', or check it and "
        "keep the verdict with 'mecp export --precision float32'."
    ),
    None: (
        "this package does not say whether its model passed its build. To have it say so, make "
        "it again with 'mecp package'."
    ),
}


def warnings_of(verdict: str | None) -> list[str]:
    """What a user must be told of a model; nothing if it passed. None is a verdict not recorded."""
    return [] if verdict == PASSED else [_WARNINGS[verdict]]


def warn(verdict: str | None, program: str = "mecp") -> None:
    """Say that on standard error. It is no Python warning, which a filter could make an error."""
    for text in warnings_of(verdict):
        with contextlib.suppress(OSError):
            print(f"{program}: warning: {text}", file=sys.stderr, flush=True)


def verdict_in(ready: str) -> str | None:
    """The one that a `ready` line gives, if it gives any."""
    word = ready.rpartition(" verdict=")[2].partition(" ")[0].strip()
    return word if word in VERDICTS else None


def packaged_verdict(flight: Path) -> str | None:
    """The one that was packaged with a flight program, if any was."""
    try:
        word = (flight / FILE).read_text("ascii").strip()
    except (OSError, ValueError):
        return None
    return word if word in VERDICTS else None
