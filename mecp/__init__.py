"""Minimum-effort optimal control, from equations to a tested controller on an ARM board.

Each command is a function here, and returns the object that the command prints with `--json`.
Names are imported on first use, so that `mecp --help` starts at once.
"""

import importlib
from typing import Any

_HOMES = {
    "mecp._board": ("bench", "deploy", "doctor", "package", "rollback"),
    "mecp._ground": ("init", "load", "reproduce", "source"),
    "mecp._models": ("build", "export", "generate", "train"),
    "mecp._simulation": ("simulate",),
    "mecp._trajectories": ("extremal", "solve"),
    "mecp._harness": ("demo", "hil", "ports", "replay", "serve"),
    "mecp_ground.problems.problem": ("Problem",),
    "mecp_onboard.errors": ("BadInput", "LinkFailure", "MecpError", "NoSolution"),
    "mecp_onboard.status": ("Status",),
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(home), name)
    raise AttributeError(f"module 'mecp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
