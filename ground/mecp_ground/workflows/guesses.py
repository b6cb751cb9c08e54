"""A trajectory that the user gives `solve` to start from."""

from pathlib import Path

import numpy as np

from mecp_ground.problems.columns import read_columns
from mecp_ground.problems.headings import Wanted
from mecp_ground.problems.problem import Problem
from mecp_ground.simulation.trajectory import Trajectory
from mecp_onboard.errors import BadInput

MAX_ROWS = 200_000
Guess = tuple[np.ndarray, dict[str, np.ndarray]]  # the times, and the columns by name


def _of_file(path: Path, names: tuple[str, ...]) -> tuple[Guess, list[str]]:
    clocks = tuple(name for name in ("time", "t") if name not in names)
    wanted = Wanted((), "state", "rows", (*clocks, *names))
    columns, lines, _, warnings = read_columns(path, wanted, MAX_ROWS)
    times = [columns.pop(name) for name in clocks if name in columns]
    if not times:
        raise BadInput(f"{path} has no column for the time. Head one 'time', as --out does.")
    if len(back := np.flatnonzero(np.diff(times[0]) < 0)):
        raise BadInput(
            f"{path}, line {lines[back[0] + 1]}: the time goes back. Sort the rows by it."
        )
    return (times[0], columns), warnings


def read_guess(source: Path | Trajectory, problem: Problem) -> tuple[Guess, list[str]]:
    """From a CSV file or an earlier result, with warnings. A column may be left out."""
    warnings: list[str] = []
    names, what = problem.states + problem.controls, "The guess"
    if isinstance(source, Trajectory):
        own = source.state_names + source.control_names
        columns = dict(zip(own, np.hstack([source.states, source.controls]).T, strict=True))
        time, columns = source.time, {name: columns[name] for name in names if name in columns}
    else:
        ((time, columns), warnings), what = _of_file(source, names), str(source)
    if not columns:
        raise BadInput(
            f"{what} has no state or control of '{problem.name}'. Give {', '.join(names)}."
        )
    if not time[-1] > time[0]:
        raise BadInput(f"{what} lasts no time. Give rows for two times at least.")
    if lacking := [name for name in problem.states if name not in columns]:
        warnings.append(
            f"{what} has no {', '.join(lacking)}, so a straight line was guessed there."
        )
    return (time, columns), warnings
