"""`[tables.NAME]`: values that stand in the problem, or in a CSV file beside it."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from mecp_ground.problems import fields
from mecp_ground.problems.columns import read_columns
from mecp_ground.problems.expressions import SCALAR_FUNCTIONS, normalise
from mecp_ground.problems.fields import FieldError
from mecp_ground.problems.headings import Wanted
from mecp_ground.problems.scope import constants
from mecp_ground.problems.tables import Table
from mecp_onboard.errors import BadInput

MAX_TABLES = 16
MAX_KNOTS = 2_000  # along one input
MAX_VALUES = 10_000  # in all the tables, so that a problem's own copy is a file that can be read
KINDS = ("smooth", "linear")


def read_tables(value: Any) -> tuple[dict[str, Table], dict[str, Any], list[FieldError]]:
    """The tables; their keys, with values in the place of any file; and warnings."""
    given = fields.table(value, "tables")
    fields.items(list(given), "tables", MAX_TABLES)
    tables, copies, doubts = {}, {}, []
    for name, written in given.items():
        where = f"tables.{name}"
        if name in SCALAR_FUNCTIONS:
            raise FieldError(where, f"{name} is a function already. Rename the table.")
        keys = fields.table(written, where, ("file", "inputs", "output", "kind"))
        if missing := [key for key in ("inputs", "output") if key not in keys]:
            raise FieldError(where, f"add {missing[0]}: headings of its file, or else the values.")
        if "file" in keys:
            knots, values, warnings = _from_file(keys, where)
            doubts += [FieldError(f"{where}.file", words) for words in warnings]
        else:
            knots, values = _as_written(keys, where)
        kind = fields.choice(keys.get("kind", KINDS[0]), f"{where}.kind", KINDS)
        tables[name] = _checked(Table(name, kind, knots, values), where)
        if sum(table.values.size for table in tables.values()) > MAX_VALUES:
            raise FieldError(
                where, f"the tables pass the limit of {MAX_VALUES:,} values. Thin them."
            )
        copy = {"inputs": [axis.tolist() for axis in knots], "output": values.tolist()}
        copies[name] = {**copy, "kind": kind}
    return tables, copies, doubts


def _inputs(value: Any, where: str) -> list[Any]:
    """A lone input needs no list around it."""
    given = [value] if isinstance(value, str) else fields.items(value, where, MAX_KNOTS, 1)
    if not any(isinstance(item, str) or fields.is_list(item) for item in given):
        return [given]
    if len(given) > 2:
        raise FieldError(where, "a table of more than two inputs is not offered. Give one or two.")
    return given


def _numbers(value: Any, where: str) -> list[float]:
    listed = fields.items(constants(value, where), where, MAX_KNOTS)
    return [fields.number(item, where) for item in listed]


def _as_written(keys: dict[str, Any], where: str) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    inputs, output = _inputs(keys["inputs"], f"{where}.inputs"), keys["output"]
    if any(isinstance(item, str) for item in (*inputs, output)):
        raise FieldError(where, 'add the file that has these headings, as file = "NAME.csv".')
    axes = [np.array(_numbers(axis, f"{where}.inputs")) for axis in inputs]
    rows = [output] if len(axes) == 1 else fields.items(output, f"{where}.output", MAX_KNOTS)
    found = [_numbers(row, f"{where}.output") for row in rows if fields.is_list(row)]
    if [len(row) for row in found] != [len(axes[-1])] * (len(axes[0]) if axes[1:] else 1):
        wanted = " rows of ".join(str(len(axis)) for axis in axes)
        lengths = " or ".join(map(str, sorted({len(row) for row in found})))
        has = f"{len(rows)} rows of {lengths or 1}" if axes[1:] else lengths or 1
        raise FieldError(f"{where}.output", f"the inputs need {wanted} values; it has {has}.")
    for axis in axes:
        knots, counts = np.unique(axis, return_counts=True)
        for knot in knots[counts > 1]:
            raise FieldError(f"{where}.inputs", f"{knot:.10g} is repeated. Give each input once.")
    values = np.reshape(found, [len(axis) for axis in axes])[np.ix_(*map(np.argsort, axes))]
    return tuple(map(np.sort, axes)), values


def _from_file(
    keys: dict[str, Any], where: str
) -> tuple[tuple[np.ndarray, ...], np.ndarray, list[str]]:
    """A row for each value; so with two inputs, one for each pair of theirs."""
    names = [*_inputs(keys["inputs"], f"{where}.inputs"), keys["output"]]
    if not all(isinstance(name, str) and name.strip() for name in names):
        raise FieldError(where, "with a file, inputs and output are its headings, in quotes.")
    if len(set(names := [normalise(name) for name in names])) < len(names):
        raise FieldError(where, "one heading is named twice. Give each column once.")
    where = f"{where}.file"
    if not isinstance(keys["file"], str | os.PathLike) or not os.path.isfile(keys["file"]):  # noqa: PTH113
        cause = f"there is no file {str(keys['file'])!r:.200}"
        raise FieldError(where, f"{cause}. Give its path from the problem file's folder.")
    path = Path(keys["file"])
    try:
        read = read_columns(path, Wanted(tuple(names), "quantity", "rows"), MAX_VALUES)
    except BadInput as error:
        raise FieldError(where, str(error)) from None
    *inputs, output = (read.values[name] for name in names)
    seen: dict[tuple[float, ...], int] = {}
    for line, *point in zip(read.lines, *inputs, strict=True):
        if (first := seen.setdefault(tuple(point), line)) != line:
            cause = f"{_point(names, point)} is repeated, from line {first}"
            raise FieldError(where, f"{path}, line {line}: {cause}. Give each input once.")
    knots = tuple(map(np.unique, inputs))
    for place in np.ndindex(*map(len, knots)):
        if (pair := tuple(axis[i] for axis, i in zip(knots, place, strict=True))) not in seen:
            cause = f"{path} has no row for {_point(names, pair)}"
            raise FieldError(where, f"{cause}. Give one for every pair of the inputs' values.")
    return knots, output[np.lexsort(inputs[::-1])].reshape(*map(len, knots)), read.warnings


def _point(names: list[str], values: Any) -> str:
    return ", ".join(f"{name} = {value:.10g}" for name, value in zip(names, values, strict=False))


def _checked(table: Table, where: str) -> Table:
    for axis in table.knots:
        if not 2 <= len(axis) <= MAX_KNOTS:
            cause = f"an input has {len(axis):,} values; the limit is 2 to {MAX_KNOTS:,}."
            raise FieldError(where, cause)
    try:
        with np.errstate(all="ignore"):
            finite = np.isfinite(table.pieces((0,) * len(table.knots))).all()
    except ValueError:  # scipy's, for the same
        finite = False
    if not finite:
        raise FieldError(where, "its slopes overflow. Rescale its units.")
    return table
