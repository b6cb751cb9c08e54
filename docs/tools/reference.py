"""Writes the reference of the command line and of the Python API, from the code itself."""

import enum
import inspect
import re
import typing
from pathlib import Path
from typing import Any

import typer

import mecp
from mecp._cli import app

FOLDER = Path(__file__).resolve().parent.parent / "reference"
_MADE = "<!-- Written by docs/tools/reference.py, which `make docs` runs. -->\n"
_COMMANDS = """\
# The command line

`mecp COMMAND --help` prints the same, and `mecp --version` the release. Every command takes
`--json`; [Results](results.md) has the keys and the exit statuses.
"""
_PYTHON = """\
# The Python API

Only the names in `mecp` are public. Each command is a function, and [returns](../how-to/python.md)
its JSON object. On the site, each entry below has its signature and its arguments; so has `help()`.
"""
_RESULT_BASES = ("Result", "TrajectoryResult", "FlownResult")
_SHORT_NAME = "    options:\n      show_root_full_path: false\n"


def commands() -> str:
    """A section for each command, with a table of its arguments and options."""
    parts = [_MADE + _COMMANDS]
    for name, command in typer.main.get_command(app).commands.items():  # type: ignore[attr-defined]
        given = [each for each in command.params if "--json" not in each.opts]
        needed = [_usage(each) for each in given if each.required or not _is_option(each)]
        parts.append(f"## {name}\n\n`{' '.join(['mecp', name, *needed])}`\n\n{command.help}\n")
        if given:
            parts.append("| | default | |\n|---|---|---|\n" + "".join(map(_row, given)))
    return "\n".join(parts)


def python() -> str:
    """A table of the functions, and a directive of mkdocstrings for each public name."""
    functions = [name for name in mecp.__all__ if name.islower()]
    results = [name for name in mecp.__all__ if name.endswith("Result")]
    others = [name for name in mecp.__all__ if name not in functions + results]
    rows = "".join(f"| `{name}` | {_summary(getattr(mecp, name))} |\n" for name in functions)
    parts = [_MADE + _PYTHON, f"| function | |\n|---|---|\n{rows}"]
    for title, names in (("Functions", functions), ("Classes", others), ("Results", results)):
        parts += [f"## {title}\n", *map(_entry, names)]
    parts.append("## What results share\n")
    parts += [f"::: mecp._results.{name}\n{_SHORT_NAME}" for name in _RESULT_BASES]
    return "\n".join(parts)


def _entry(name: str) -> str:
    """Where a class is its fields or its members, those are listed though they have no words."""
    value = getattr(mecp, name)
    listed = typing.is_typeddict(value) or isinstance(value, enum.EnumType)
    option = "show_if_no_docstring: true" if listed else "members: false" * (value is mecp.Problem)
    return f"::: mecp.{name}\n" + f"    options:\n      {option}\n" * bool(option)


def _summary(function: Any) -> str:
    return (inspect.getdoc(function) or "").splitlines()[0]


def _is_option(parameter: Any) -> bool:
    return parameter.param_type_name == "option"


def _usage(parameter: Any) -> str:
    value = parameter.metavar or parameter.name.upper()
    if not _is_option(parameter):
        return value if parameter.required else f"[{value}]"
    names = ", ".join(parameter.opts + parameter.secondary_opts)
    return names if parameter.is_flag else f"{names} {value}"


def _row(parameter: Any) -> str:
    stated = re.search(r" ?\[default: (.*)\]", parameter.help)
    words = parameter.help.replace(stated[0], "") if stated else parameter.help
    default = "needed" if parameter.required else stated[1] if stated else parameter.default
    default = (
        {None: "", False: "", True: "on"}[default] if isinstance(default, bool | None) else default
    )
    usage = " or ".join(f"`{part}`" for part in _usage(parameter).split("|"))
    return f"| {usage} | {default} | {words} |\n"


PAGES = {"commands.md": commands, "python.md": python}

if __name__ == "__main__":
    for file, page in PAGES.items():
        (FOLDER / file).write_text(page(), encoding="utf-8")
