"""Problem files, and the built-in names that stand for some."""

import functools
import os
import re
import sys
import tomllib
from pathlib import Path
from typing import Any

import mecp_examples
import mecp_models
from mecp_ground.io.files import read_text
from mecp_ground.problems.expressions import suggestion
from mecp_ground.problems.fields import FieldError
from mecp_ground.problems.misplaced import TOP_KEYS, misplaced_keys
from mecp_ground.problems.problem import Problem
from mecp_ground.problems.slips import decimal_commas, explained
from mecp_ground.problems.toml_text import MAX_DEPTH, check_size, line_at, tidied
from mecp_onboard.errors import BadInput

MAX_BYTES = 1 << 20
PROBLEM_FILE = "problem.toml"
FORMAT_VERSION = 1  # a file without the key is of version 1

# From a [[phases]] up to the next table that is not its own.
_PHASE = re.compile(
    r"^[ \t]*+\[\[ *+phases *+\]\].*+(?:\n(?![ \t]*+\[++ *+(?!phases\.)[^\W\d]).*+)*+",
    re.MULTILINE | re.IGNORECASE,
)
_HEADING = re.compile(r"\A(?:#.*\n)*")

Location = str | os.PathLike[str]


def built_in() -> dict[str, Path]:
    """The folder of each built-in model."""
    files = sorted(Path(mecp_models.__file__).parent.glob(f"*/{PROBLEM_FILE}"))
    return {file.parent.name: file.parent for file in files}


def examples() -> dict[str, Path]:
    """The file of each example problem."""
    return {file.stem: file for file in sorted(Path(mecp_examples.__file__).parent.glob("*.toml"))}


def locate(name: Location, kind: str) -> Path:
    """The path that a built-in name or a path stands for. `./NAME` is always a path."""
    folders = built_in()
    if isinstance(name, str) and name in folders:
        own = Path(name, PROBLEM_FILE).is_file() and not Path(name).samefile(folders[name])
        if own and name not in mecp_models.FIRST_RELEASED:
            return Path(name)
        if own:
            words = f"{name} is the built-in {kind}. For your folder of that name, write ./{name}"
            print(f"mecp: warning: {words}", file=sys.stderr)
        return folders[name]
    if isinstance(name, str) and name in examples() and not Path(name).exists():
        raise BadInput(
            f"There is no {kind} at {name!r}. For the example of that name, write its file with "
            f"`mecp init {name}.toml --from {name}`" + ", and build that." * (kind == "model")
        )
    if not os.path.exists(name):  # noqa: PTH110 - Path.exists raises on an over-long name
        raise BadInput(
            f"There is no {kind} at {str(name)!r:.200}, and none is built in by that name. "
            + suggestion(str(name), folders)
        )
    return Path(name)


def load_problem(name: Location | Problem) -> Problem:
    """A built-in problem, a problem file, or the problem of a model or dataset folder."""
    if isinstance(name, Problem):
        for doubt in name.doubts:
            _warn_once(str(doubt))
        return name.extended()
    path = locate(name, "problem")
    if path.is_dir():
        path /= PROBLEM_FILE
    return parse_problem(read_text(path, MAX_BYTES), str(path), path.parent)


def parse_problem(text: str, origin: str, folder: Path = Path()) -> Problem:
    """The problem in TOML `text`, whose tables' files are found from `folder`.

    Errors and warnings begin with `origin` and the line.
    """
    written, text = text, tidied(text, keep_lines=True)
    check_size(text, origin)
    try:
        document = tomllib.loads(text)
    except ValueError as error:
        line, words = explained(text, error)
        raise BadInput(f"{_place(origin, line)} is not valid TOML: {words}") from None
    try:
        keys = _keys(document)
        doubts = misplaced_keys(keys)
        has_files = _place_files(keys.get("tables"), folder)
        problem = Problem(**keys)
    except FieldError as error:
        line = _line(text, error.where)
        hint = decimal_commas(text.split("\n")[line - 1]) if line else ""
        raise BadInput(f"{_place(origin, line)}: {error}{hint}") from None
    doubts += problem.doubts
    problem.doubts.clear()
    for doubt in doubts:
        _warn_once(f"{_place(origin, _line(text, doubt.where))}: {doubt}")
    # Datasets and models keep the author's comments; only those on top, if values replace a file.
    kept = tidied(written)
    problem.keep_text(_HEADING.findall(kept)[0] + problem.toml if has_files else kept)
    return problem.extended()


def _place_files(tables: Any, folder: Path) -> bool:
    """Put `folder` before each table's file. Returns whether there is any."""
    entries = tables.values() if isinstance(tables, dict) else ()
    filed = [
        each for each in entries if isinstance(each, dict) and isinstance(each.get("file"), str)
    ]
    for entry in filed:
        entry["file"] = folder / entry["file"]
    return bool(filed)


@functools.cache  # one command may read a file several times
def _warn_once(words: str) -> None:
    print(f"mecp: warning: {words}", file=sys.stderr)


def _place(origin: str, line: int) -> str:
    return f"{origin}, line {line}" if line else origin


def _keys(document: dict[str, Any]) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    for written, value in document.items():
        key = written.lower() if written.lower() in TOP_KEYS else written
        if key in keys:
            raise FieldError(written, "it is given twice, in different letter case. Remove one.")
        keys[key] = value
    version = keys.pop("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        cause = f"this mecp reads version {FORMAT_VERSION}, not {version!r:.20}. Upgrade mecp."
        raise FieldError("format_version", cause)
    return keys


def _line(text: str, where: str) -> int:
    """That of the deepest part of a dotted key that the text has, or 0."""
    number, start, parts = 0, 0, where.split(".")[:MAX_DEPTH]
    index = re.fullmatch(r"phases\[(\d+)\]", parts[0])
    if index and (block := list(_PHASE.finditer(text))[int(index[1]) :]):
        start, text, parts = block[0].start(), text[: block[0].end()], parts[1:]
        number = line_at(text, start)
    elif index or parts[0] == "phases":
        parts = ["phases"]
    else:  # a phase has keys of the same names
        text = _PHASE.sub(lambda found: "\n" * found[0].count("\n"), text)
    for part in parts:
        key = rf"""^[ \t]*+(\[++ *+(\w++\.)*?)?["']?{re.escape(part)}["']?[ \t]*+([=\].]).*"""
        for flags in (re.MULTILINE, re.MULTILINE | re.IGNORECASE):
            if found := re.compile(key, flags).search(text, start):
                number, start = line_at(text, found.start()), found.end()
                break
        if found and found[3] == "=":  # any deeper part is in braces on this line
            break
    return number
