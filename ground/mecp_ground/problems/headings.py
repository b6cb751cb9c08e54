"""The header of a CSV file: where it is, and which column is which."""

import csv
import io
import re
from pathlib import Path
from typing import Any, NamedTuple

from mecp_ground.problems.expressions import normalise
from mecp_onboard.errors import BadInput

_SEPARATORS = (",", ";", "\t", "|", " ")
_TITLE_LINES, _LONGEST_HEADING = 100, 200
_WITH_UNIT = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]")  # x [m], or x (m)
_ROS_PATH = re.compile(r"(?i:field\.|[./])([\w./]+)")  # field.pose.x, .pose.x, or /topic/pose/x


class Wanted(NamedTuple):
    """The columns to look for, and the words in which a message speaks of them."""

    required: tuple[str, ...]
    column: str  # what one holds, such as "state"
    rows: str  # what they are, such as "starts"
    optional: tuple[str, ...] = ()


def without_units(cells: list[str], wanted: Wanted) -> tuple[list[str], list[str]]:
    """Each heading without the unit that may follow it in brackets, and those units.

    Beside a plain `x`, `x (final)` is another column. A vector's part has an index, and no unit.
    """
    plain, names, units = set(map(loose, cells)), list(cells), [""] * len(cells)
    whole = {loose(name) for name in (*wanted.required, *wanted.optional)}
    for i, cell in enumerate(cells):
        found = _WITH_UNIT.fullmatch(cell[:_LONGEST_HEADING])
        if found and loose(found[1]) not in plain and loose(cell) not in whole:
            names[i], units[i] = found.groups()
    return names, units


def csv_reader(text: str, separator: str) -> Any:
    """The rows of `text`."""
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)


def loose(heading: str) -> str:
    """One spelling for those that are alike, such as `Time to go` and `time_to_go`."""
    return re.sub(r"[\s_-]+", "_", heading.casefold())


def _spellings(name: str) -> set[str]:
    """The loose headings of a column. Those of `r[0]` are also `r_0`, `r.0` and `r0`."""
    return {loose(re.sub(r"\[(\d+)\]", form, name)) for form in (r"[\1]", r"_\1", r".\1", r"\1")}


def _ros_names(heading: str) -> list[str]:
    """What a message's field may be called, longest first: pose_x, and x, for field.pose.x."""
    found = _ROS_PATH.fullmatch(heading) if len(heading) <= _LONGEST_HEADING else None
    parts = re.split("[./]", found[1]) if found else []
    return ["_".join(parts[i:]) for i in range(len(parts))]


def _is_among(name: str, names: list[str], exact: bool) -> bool:
    return name in names if exact else not _spellings(name).isdisjoint(map(loose, names))


def guesses(header: list[str], columns: dict[str, int], path: Path) -> list[str]:
    """A warning, if a column was found by only the end of a field's path."""
    partial = [
        f"{name} from {header[i]}"
        for name, i in columns.items()
        if _is_among(name, _ros_names(header[i])[1:], exact=False)
    ]
    words = f"{path} was read by the ends of its headings: {', '.join(partial)}. Check those."
    return [words] if partial else []


def find_header(text: str, wanted: Wanted, path: Path) -> tuple[str, int, list[str]]:
    """The separator and the line that name the most of what is wanted."""
    sought = {each for name in wanted.required + wanted.optional for each in _spellings(name)}
    best = 0, ",", 0, [""]
    top = text.lstrip("\n")[: 1 << 16]
    blank = len(text) - len(text.lstrip("\n"))
    for separator in _SEPARATORS:
        for line, row in enumerate(top.split("\n")[:_TITLE_LINES], blank + 1):
            row = re.sub("^[# ]*(% +)?", "", row)  # numpy and MATLAB write a header as a comment
            cells = [normalise(cell) for cell in next(csv_reader(row, separator), [])]
            headings = without_units(cells, wanted)[0]
            ends = [name for heading in headings for name in _ros_names(heading)]
            score = len(sought & {*map(loose, headings + ends)})
            if score > best[0]:
                best = score, separator, line, cells
    if not best[0]:
        names, first = ",".join(wanted.required), top.partition("\n")[0].strip()
        if re.search(r"(?<![\w.])[^\W\d]", first):
            raise BadInput(
                f"No heading in {path} names a {wanted.column}: it begins {first!r:.200}. Head the "
                f"columns {names}."
            )
        raise BadInput(f"{path} has no header. Add a first line: {names}")
    return best[1:]


def find_columns(header: list[str], wanted: Wanted, path: Path) -> dict[str, int]:
    """The place of each required column, and of each optional one that the file has."""
    columns, paths = {}, [_ros_names(heading) for heading in header]
    # A plain heading comes before a field's whole path, and that before the end of one.
    kinds = [[[heading] for heading in header], [names[:1] for names in paths]]
    every = dict.fromkeys(wanted.required + wanted.optional)
    for name in every:
        # Letter case is ignored unless it is all that tells two names apart.
        exact = sum(bool(_spellings(other) & _spellings(name)) for other in every) > 1
        for kind in kinds + [paths] * (name in wanted.required):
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
    for name in wanted.required:
        if name not in columns:
            hint = f" Its other headings: {', '.join(spare):.200}." if spare else ""
            cause = f"{path} has no column for the {wanted.column} {name}"
            raise BadInput(f"{cause}. Head one exactly so.{hint}")
    return columns
