"""Problem files, and the built-in names that stand for some."""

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
from mecp_ground.problems.problem import OPTIONAL, REQUIRED, Problem
from mecp_onboard.errors import BadInput

MAX_BYTES = 1 << 20
PROBLEM_FILE = "problem.toml"
FORMAT_VERSION = 1  # a file without the key is of version 1

_BARE_KEY = re.compile(r"^([ \t]*+)(\w++)(?=[ \t]*=)", re.MULTILINE)
_TOP_KEYS = (
    *("final_time", "control_period", "terminal", "domain", "states", "controls"),
    *("constraints", "reserve"),
)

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
        return name.extended()
    path = locate(name, "problem")
    if path.is_dir():
        path /= PROBLEM_FILE
    return parse_problem(read_text(path, MAX_BYTES), str(path))


def parse_problem(text: str, origin: str) -> Problem:
    """The problem in TOML `text`. Errors begin with `origin` and the line."""
    # TOML 1.0 wants quotes round a key such as θ; people leave them off.
    text = _BARE_KEY.sub(lambda key: key[0] if key[2].isascii() else f'{key[1]}"{key[2]}"', text)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise BadInput(
            f"{origin} is not valid TOML: {error}. {_syntax_hint(text, error)}"
        ) from None
    try:
        keys = _keys(document)
        problem = Problem(**keys)
    except FieldError as error:
        raise BadInput(f"{origin}{_line(text, error.where)}: {error}") from None
    problem.__dict__["toml"] = text  # keeps the author's comments in datasets and models
    return problem.extended()


def _keys(document: dict[str, Any]) -> dict[str, Any]:
    known = (*REQUIRED, *OPTIONAL, "format_version")
    keys: dict[str, Any] = {}
    for written, value in document.items():
        key = written.lower() if written.lower() in known else written
        if key in keys:
            raise FieldError(written, "it is given twice, in different letter case. Remove one.")
        keys[key] = value
    version = keys.pop("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        cause = f"this mecp reads version {FORMAT_VERSION}, not {version!r:.20}. Upgrade mecp."
        raise FieldError("format_version", cause)
    # TOML files a key under the last [table] above it, which is seldom what was meant.
    for table, content in keys.items():
        for key in _TOP_KEYS if isinstance(content, dict) else ():
            if key in content and key not in keys and not _is_users(keys, table, key):
                raise FieldError(f"{table}.{key}", "move this line above the first [table].")
    return keys


def _is_users(keys: dict[str, Any], table: str, key: str) -> bool:
    """Whether `key` may be a name of the user's own in that table."""
    if key not in ("constraints", "reserve"):
        return False
    if table in ("parameters", "definitions", "monitors"):
        return not isinstance(keys[table][key], list)
    if table == "settings":
        return isinstance(keys.get("parameters"), dict) and key in keys["parameters"]
    return any(isinstance(keys.get(k), list) and key in keys[k] for k in ("states", "controls"))


def _syntax_hint(text: str, error: Exception) -> str:
    found = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(found[1]) - 1].partition("#")[0] if found else ""
    if re.search("[“”‘’]", line):
        return 'Replace the curly quotes with straight ones (").'
    if "\xa0" in line:
        return "Replace the no-break space with an ordinary one."
    if not line.partition("=")[0].isascii():
        return 'A key with letters outside ASCII needs quotes, as in "θ" = "ω".'
    return 'Expressions and names need quotes ("2*x"), and numbers a digit before the point (0.5).'


def _line(text: str, where: str) -> str:
    """`, line N` for the deepest part of a dotted key that the text has."""
    number, start = 0, 0
    lines = text.split("\n")
    for part in where.split("."):
        key = rf"""\s*(\[+\s*(\w+\.)*)?["']?{re.escape(part)}["']?\s*[=\].]"""
        for flags in (0, re.IGNORECASE):
            hits = [i for i in range(start, len(lines)) if re.match(key, lines[i], flags)]
            if hits:
                number = start = hits[0] + 1
                break
    return f", line {number}" if number else ""
