"""The header of a CSV file of starts: where it is, and which column is which."""

import csv
import io
import re
from pathlib import Path
from typing import Any

from mecp_ground.problems.expressions import normalise, suggestion
from mecp_ground.problems.problem import Problem
from mecp_onboard.errors import BadInput

TIME = "time_to_go"
_SEPARATORS = (",", ";", "\t", "|", " ")
_TITLE_LINES, _LONGEST_HEADING = 100, 200
_WITH_UNIT = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]")  # x [m], or x (m)
_ROS_PATH = re.compile(r"(?i:field\.|[./])([\w./]+)")  # field.pose.x, .pose.x, or /topic/pose/x


def without_units(cells: list[str]) -> tuple[list[str], list[str]]:
    """Each heading without the unit that may follow it in brackets, and those units.

    Beside a plain `x`, `x (final)` is another column.
    """
    plain, names, units = set(map(_loose, cells)), list(cells), [""] * len(cells)
    for i, cell in enumerate(cells):
        found = _WITH_UNIT.fullmatch(cell[:_LONGEST_HEADING])
        if found and _loose(found[1]) not in plain:
            names[i], units[i] = found.groups()
    return names, units


def csv_reader(text: str, separator: str) -> Any:
    """The rows of `text`."""
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)


def _loose(heading: str) -> str:
    return re.sub(r"[\s_-]+", "_", heading.casefold())


def _ros_names(heading: str) -> list[str]:
    """What a message's field may be called, longest first: pose_x, and x, for field.pose.x."""
    found = _ROS_PATH.fullmatch(heading) if len(heading) <= _LONGEST_HEADING else None
    parts = re.split("[./]", found[1]) if found else []
    return ["_".join(parts[i:]) for i in range(len(parts))]


def _is_among(name: str, names: list[str], exact: bool) -> bool:
    return name in names if exact else _loose(name) in map(_loose, names)


def guesses(header: list[str], columns: dict[str, int], path: Path) -> list[str]:
    """A warning, if a state was found by only the end of a field's path."""
    partial = [
        f"{name} from {header[i]}"
        for name, i in columns.items()
        if _is_among(name, _ros_names(header[i])[1:], exact=False)
    ]
    words = f"{path} was read by the ends of its headings: {', '.join(partial)}. Check those."
    return [words] if partial else []


def find_header(text: str, problem: Problem, path: Path) -> tuple[str, int, list[str]]:
    """The separator and the line that name the most states."""
    wanted, best = {_loose(name) for name in problem.states}, (0, ",", 0, [""])
    top = text.lstrip("\n")[: 1 << 16]
    blank = len(text) - len(text.lstrip("\n"))
    for separator in _SEPARATORS:
        for line, row in enumerate(top.split("\n")[:_TITLE_LINES], blank + 1):
            row = re.sub("^[# ]*(% +)?", "", row)  # numpy and MATLAB write a header as a comment
            cells = [normalise(cell) for cell in next(csv_reader(row, separator), [])]
            headings = without_units(cells)[0]
            ends = [name for heading in headings for name in _ros_names(heading)]
            score = len(wanted & {*map(_loose, headings + ends)})
            if score > best[0]:
                best = score, separator, line, cells
    if not best[0]:
        names, first = ",".join(problem.own_states), top.partition("\n")[0].strip()
        if re.search(r"(?<![\w.])[^\W\d]", first):
            raise BadInput(
                f"No heading in {path} names a state: it begins {first!r:.200}. Head the columns "
                f"{names}."
            )
        raise BadInput(f"{path} has no header. Add a first line: {names}")
    return best[1:]


def find_columns(header: list[str], problem: Problem, path: Path) -> dict[str, int]:
    """The place of each state, and of any setting and the time to go that the file has."""
    columns, paths = {}, [_ros_names(heading) for heading in header]
    # A plain heading comes before a field's whole path, and that before the end of one.
    kinds = [[[heading] for heading in header], [names[:1] for names in paths]]
    for name in dict.fromkeys((*problem.states, TIME)):
        # Letter case is ignored unless it is all that tells two states apart.
        exact = sum(_loose(other) == _loose(name) for other in problem.states) > 1
        for kind in kinds + [paths] * (name in problem.own_states):
            found = [i for i, names in enumerate(kind) if _is_among(name, names, exact)]
            if found:
                break
        if len(found) > 1:
            listed = ", ".join(header[i] for i in found)
            raise BadInput(
                f"{path} has {len(found)} columns for {name}: {listed:.200}. Head only the one "
                f"that you mean {name}."
            )
        if found:
            columns[name] = found[0]
    spare = [heading for i, heading in enumerate(header) if heading and i not in columns.values()]
    for name in problem.own_states:
        if name not in columns:
            hint = f" Its other headings: {', '.join(spare):.200}." if spare else ""
            raise BadInput(f"{path} has no column for the state {name}. Head one exactly so.{hint}")
    for heading in spare:
        timed = TIME in columns or problem.free_time
        if not timed and re.match(r"t_?go?\b|time_?to", _loose(heading)):
            raise BadInput(
                f"{path}: the column {heading!r} is not known. {suggestion(heading, [TIME])}"
            )
    return columns
