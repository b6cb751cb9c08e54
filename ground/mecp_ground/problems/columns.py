"""Columns of numbers from a CSV file, as spreadsheets and people save them."""

import csv
import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mecp_ground.io.files import read_text
from mecp_ground.problems.expressions import normalise
from mecp_ground.problems.headings import (
    Wanted,
    csv_reader,
    find_columns,
    find_header,
    guesses,
    without_units,
)
from mecp_onboard.errors import BadInput

MAX_BYTES = 32 << 20
_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,300 could be either of two numbers
_CELL_ERROR = re.compile(r"#{3,}|#[¡¿]?[^\W\d]\S*")  # #DIV/0!, #N/A, #WERT!, or a narrow column
_UNIT = re.compile(r"(?!nan$|n/?a$|inf|null$|none$)([(\[]|1/|10\^|[^\W\d]|[°%]|-?$).*", re.I)


class Columns(NamedTuple):
    """What a file has of the columns that were wanted."""

    values: dict[str, np.ndarray]
    lines: list[int]  # of each row
    spare: list[str]  # the other headings
    warnings: list[str]


def read_columns(path: Path, wanted: Wanted, most: int) -> Columns:
    """Of up to `most` rows. Columns are found by name; others are ignored."""
    text = read_text(path, MAX_BYTES)
    try:
        separator, header_line, header = find_header(text, wanted, path)
        reader = csv_reader(text, separator)
        rows = []
        for cells in reader:
            cells = [normalise(cell) for cell in cells]
            if reader.line_num > header_line and any(cells) and not _is_comment(cells, header):
                rows.append((reader.line_num, cells))
            if len(rows) > most:
                raise BadInput(f"{path} has over the limit of {most:,} {wanted.rows}. Give fewer.")
    except csv.Error as error:
        raise BadInput(f"{path} is not CSV: {error}. Save it as CSV.") from None
    header, units = without_units(header, wanted)
    columns = find_columns(header, wanted, path)
    if rows and _are_units(first := [*rows[0][1], *[""] * len(header)], columns):
        units, rows = first, rows[1:]
    if not rows:
        raise BadInput(f"{path} has no {wanted.rows} below its header. Add a row for each.")
    for line, cells in rows:
        if len(cells) <= max(columns.values()) or any(cells[len(header) :]):
            raise BadInput(
                f"{path}, line {line}: {len(cells)} values under {len(header)} headings. Give one "
                "for each; with decimal commas, separate them by semicolons."
            )
    table = _numbers(
        [(line, name, cells[i]) for line, cells in rows for name, i in columns.items()],
        separator,
        path,
    )
    named = [f"{name} in {units[i]:.20}" for name, i in columns.items() if units[i].strip("-[]()")]
    warning = (
        f"{path} gives units ({', '.join(named)}), which are not converted. Check that they are "
        "those of the problem file."
    )
    return Columns(
        dict(zip(columns, table.reshape(len(rows), len(columns)).T, strict=True)),
        [line for line, _ in rows],
        [heading for i, heading in enumerate(header) if heading and i not in columns.values()],
        [warning] * bool(named) + guesses(header, columns, path),
    )


def _are_units(cells: list[str], columns: dict[str, int]) -> bool:
    """Whether a row is one of units. A 1 may stand for none, but not in every column."""
    used = [cells[i] for i in columns.values() if cells[i] != "1"]
    return any(cell.strip("-") for cell in used) and all(map(_UNIT.fullmatch, used))


def _is_comment(cells: list[str], header: list[str]) -> bool:
    """A full row that starts with a spreadsheet's error value is data, to be refused."""
    first = cells[0]
    error = first == first.upper() and _CELL_ERROR.fullmatch(first) and len(cells) >= len(header)
    fence = first in ("```", "~~~") and not any(cells[1:])  # of Markdown
    return fence or (first.startswith("#") and not error)


def _numbers(cells: list[tuple[int, str, str]], separator: str, path: Path) -> np.ndarray:
    """Read every cell with the one decimal mark that the file's unambiguous cells use."""
    marks = {
        mark
        for _, _, cell in cells
        if not _GROUPED.fullmatch(cell)
        for mark in ".,"
        if mark in cell
    }
    if not marks and separator != ";":
        marks = {"."}
    values = []
    for line, name, cell in cells:
        where = f"{path}, line {line}, column {name}: {cell!r:.40}"
        if not _NUMBER.fullmatch(cell) or not math.isfinite(value := float(cell.replace(",", "."))):
            raise BadInput(f"{where} is not a finite number. Write one, with no unit or grouping.")
        if _GROUPED.fullmatch(cell) and marks != {cell[-4]}:
            raise BadInput(
                f"{where} is ambiguous: is '{cell[-4]}' a decimal mark or a thousands separator? "
                f"Write {cell}0 or {cell[:-4]}{cell[-3:]}."
            )
        values.append(value)
    return np.array(values)
