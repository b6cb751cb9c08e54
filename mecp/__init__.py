"""Optimal control, from equations to a tested controller on an ARM board.

Each command is a function here, and returns the object that the command prints with `--json`.

The public names are the imports in `__init__.pyi`, where type checkers and editors read them.
Each is made on first use, so that `import mecp` and `mecp --help` start at once.
"""

import ast
import importlib
from pathlib import Path

_HOMES = {
    alias.name: statement.module
    for statement in ast.parse(Path(__file__).with_suffix(".pyi").read_bytes()).body
    if isinstance(statement, ast.ImportFrom)
    for alias in statement.names
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module 'mecp' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
