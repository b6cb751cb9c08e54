"""Writes `mecp/_keys.pyi` from the declarations of the JSON objects."""

import importlib
import re
import subprocess
import sys
import typing
from pathlib import Path

from mecp._keys import SUMMARIES

STUB = Path(__file__).parent.parent / "mecp" / "_keys.pyi"
HEAD = """\
# Written by tests/key_stubs.py. See _keys.py.
# mypy: disable-error-code="override"

from typing import Any, Literal, overload

"""


def summary_of(kind):
    """The TypedDict that declares the keys of a kind of result."""
    if typing.is_typeddict(kind):
        return kind
    name = kind.__name__.removesuffix("Result")
    return getattr(importlib.import_module(SUMMARIES[name]), f"{name}Summary")


def stub():
    lines, imports = [], set()

    def shorten(found):
        imports.add(f"from {found[1]} import {found[2]}\n")
        return found[2]

    for name, module in SUMMARIES.items():
        by_type = {}
        summary = getattr(importlib.import_module(module), f"{name}Summary")
        for key, hint in typing.get_type_hints(summary).items():
            text = f"{hint.__module__}.{hint.__name__}" if isinstance(hint, type) else str(hint)
            text = re.sub(
                r"(mecp_[\w.]+)\.(\w+)", shorten, re.sub(r"\b(builtins|typing)\.", "", text)
            )
            by_type.setdefault(text, []).append(key)
        lines.append(f"class {name}Keys(dict[str, Any]):")
        for text, keys in by_type.items():
            signature = f"(self, key: Literal{keys}) -> {text}"
            lines += ["    @overload", f"    def __getitem__{signature}: ..."]
    text = HEAD + "".join(imports) + "\n" + "\n".join(lines) + "\n"
    for command in (["check", "--quiet", "--select", "I", "--fix"], ["format"]):
        ruff = [sys.executable, "-m", "ruff", *command, "--stdin-filename", STUB, "-"]
        text = subprocess.check_output(ruff, input=text, text=True)
    return text


if __name__ == "__main__":
    STUB.write_text(stub())
