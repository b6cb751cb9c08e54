"""Starts from a CSV file, as spreadsheets and people save them."""

import csv
import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mecp_ground.io.files import read_text
from mecp_ground.problems.expressions import normalise
from mecp_ground.problems.problem import Problem
from mecp_ground.simulation.headings import (
    TIME,
    csv_reader,
    find_columns,
    find_header,
    guesses,
    without_units,
)
from mecp_onboard.errors import BadInput
from mecp_onboard.settings import checked_values

MAX_BYTES, MAX_STARTS = 32 << 20, 100_000
_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,300 could be either of two numbers
_CELL_ERROR = re.compile(r"#{3,}|#[¡¿]?[^\W\d]\S*")  # #DIV/0!, #N/A, #WERT!, or a narrow column
_UNIT = re.compile(r"(?!nan$|n/?a$|inf|null$|none$)([(\[]|1/|10\^|[^\W\d]|[°%]|-?$).*", re.I)


class Starts(NamedTuple):
    """A state ends with the settings, which are NaN where the file has no column for them."""

    states: np.ndarray
    times: np.ndarray  # to go
    warnings: list[str]


def starts_of(rows: object, problem: Problem) -> Starts:
    """Of an array with a column for each state, and optionally then for each setting."""
    own, every = len(problem.own_states), len(problem.states)
    try:
        table = np.array(rows, float, ndmin=2)
    except (TypeError, ValueError):
        table = np.empty((0, 0))
    shaped = table.ndim == 2 and table.shape[1] in (own, every) and 0 < len(table) <= MAX_STARTS
    if not (shaped and np.isfinite(table).all()):
        raise BadInput(
            f"starts needs 1 to {MAX_STARTS:,} rows, each with a finite number for "
            f"{', '.join(problem.own_states)}. Give that, or the name of a CSV file."
        )
    for row in table[:, own:].tolist() if table.shape[1] > own else ():
        checked_values(problem.settings, dict(zip(problem.settings, row, strict=True)))
    states = np.pad(table, ((0, 0), (0, every - table.shape[1])), constant_values=np.nan)
    return Starts(states, np.full(len(table), problem.final_time), [])


def read_starts(path: Path, problem: Problem) -> Starts:
    """Columns are found by name; others are ignored."""
    text = read_text(path, MAX_BYTES)
    try:
        separator, header_line, header = find_header(text, problem, path)
        reader = csv_reader(text, separator)
        rows = []
        for cells in reader:
            cells = [normalise(cell) for cell in cells]
            if reader.line_num > header_line and any(cells) and not _is_comment(cells, header):
                rows.append((reader.line_num, cells))
            if len(rows) > MAX_STARTS:
                raise BadInput(f"{path} has over the limit of {MAX_STARTS:,} starts. Split it.")
    except csv.Error as error:
        raise BadInput(f"{path} is not CSV: {error}. Save it as CSV.") from None
    header, units = without_units(header)
    columns = find_columns(header, problem, path)
    if rows and _are_units(first := [*rows[0][1], *[""] * len(header)], columns):
        units, rows = first, rows[1:]
    if not rows:
        raise BadInput(f"{path} has no starts below its header. Add a row for each.")
    if problem.free_time and TIME in columns and TIME not in problem.states:
        raise BadInput(
            f"{path} has a column for {TIME}, but the final time of '{problem.name}' is free: "
            "the controller chooses it. Delete the column."
        )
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
    found = dict(zip(columns, table.reshape(len(rows), len(columns)).T, strict=True))
    states = np.column_stack([found.pop(x, np.full(len(rows), np.nan)) for x in problem.states])
    times = found.get(TIME, np.full(len(rows), problem.final_time))
    for (line, _), state, time in zip(rows, states, times, strict=True):
        for name, (low, high) in problem.settings.items():
            if (value := state[problem.states.index(name)]) < low or value > high:
                raise BadInput(
                    f"{path}, line {line}: the setting {name} is {float(value)!r}. It must be from "
                    f"{low!r} to {high!r}."
                )
        if not 0 < time <= problem.final_time:
            raise BadInput(
                f"{path}, line {line}: {TIME} is {time:g}. It must be above 0 and at most the "
                f"final time, {problem.final_time:g}."
            )
    named = [f"{name} in {units[i]:.20}" for name, i in columns.items() if units[i].strip("-[]()")]
    warning = (
        f"{path} gives units ({', '.join(named)}), which are not converted. Check that they are "
        "those of the problem file."
    )
    return Starts(states, times, [warning] * bool(named) + guesses(header, columns, path))


def _are_units(cells: list[str], columns: dict[str, int]) -> bool:
    """Whether a row is one of units. A 1 may stand for none, but not in every column."""
    used = [cells[i] for i in columns.values() if cells[i] != "1"]
    return any(cell.strip("-") for cell in used) and all(map(_UNIT.fullmatch, used))


def _is_comment(cells: list[str], header: list[str]) -> bool:
    """A full row that starts with a spreadsheet's error value is a start, to be refused."""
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
