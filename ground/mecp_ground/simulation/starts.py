"""Starts from an array, or from a CSV file."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mecp_ground.problems.columns import read_columns
from mecp_ground.problems.expressions import suggestion
from mecp_ground.problems.headings import Wanted, loose
from mecp_ground.problems.problem import Problem
from mecp_onboard.errors import BadInput
from mecp_onboard.settings import checked_values

MAX_STARTS = 100_000
TIME = "time_to_go"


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
    wanted = Wanted(problem.own_states, "state", "starts", (*problem.settings, TIME))
    found, lines, spare, warnings = read_columns(path, wanted, MAX_STARTS)
    for heading in () if TIME in found or problem.free_time else spare:
        if re.match(r"t_?go?\b|time_?to", loose(heading)):
            raise BadInput(
                f"{path}: the column {heading!r} is not known. {suggestion(heading, [TIME])}"
            )
    if problem.free_time and TIME in found and TIME not in problem.states:
        raise BadInput(
            f"{path} has a column for {TIME}, but the final time of '{problem.name}' is free: "
            "the controller chooses it. Delete the column."
        )
    states = np.column_stack([found.pop(x, np.full(len(lines), np.nan)) for x in problem.states])
    times = found.get(TIME, np.full(len(lines), problem.final_time))
    for line, state, time in zip(lines, states, times, strict=True):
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
    return Starts(states, times, warnings)
