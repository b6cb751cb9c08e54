"""A solved trajectory as a table, and as a picture."""

import csv
import io
from pathlib import Path

import numpy as np

from mecp_ground.io.files import replacing, write_file
from mecp_ground.problems.problem import Problem
from mecp_ground.solvers.extremal import Extremal
from mecp_onboard.errors import BadInput

_EVEN_SAMPLES = 201
_PANEL = (4.0, 2.2)  # inches


def check_names(table: Path | None, picture: Path | None) -> None:
    """Refuse a name of the wrong kind, which may be that of a file the user means to keep."""
    for path, option, suffix in ((table, "--out", ".csv"), (picture, "--plot", ".png")):
        if path and path.suffix.lower() != suffix:
            raise BadInput(
                f"{option} writes a {suffix} file. Give a name that ends so, not {path}."
            )


def tabulate(extremal: Extremal) -> np.ndarray:
    """Rows of the time since the start, the states and the controls.

    They are evenly spaced, with the solver's own nodes added so that a boundary layer shows.
    """
    passed = np.linspace(0, 1, _EVEN_SAMPLES)
    if extremal.path is not None:
        passed = np.append(passed, 1 - extremal.path.times[0] / extremal.time_to_go)
    passed = np.unique(passed.round(12))
    flown = extremal.trajectory(passed)
    return np.column_stack([extremal.time_to_go * passed, flown.states, flown.controls])


def write_table(problem: Problem, rows: np.ndarray, path: Path) -> None:
    """A CSV file with the columns `time`, then each state and control by name."""
    text = io.StringIO()
    header = ["time", *problem.states, *problem.controls]
    csv.writer(text, lineterminator="\n").writerows([header, *rows.tolist()])
    write_file(path, text.getvalue())


def draw(problem: Problem, rows: np.ndarray, cost: float, path: Path) -> None:
    """A PNG file with a panel for each state and control."""
    from matplotlib.figure import Figure  # half a second, which `solve` spends only when asked

    names = (*problem.states, *problem.controls)
    across = int(np.ceil(np.sqrt(len(names) / 2)))
    down = -(-len(names) // across)
    figure = Figure((_PANEL[0] * across, _PANEL[1] * down), layout="constrained")
    figure.suptitle(f"{problem.name}: cost {cost:.6g}", parse_math=False)
    for place, name in enumerate(names, start=1):
        axes = figure.add_subplot(down, across, place, xlabel="time", ylabel=name)
        axes.plot(rows[:, 0], rows[:, place], "C1" if name in problem.controls else "C0")
        axes.grid(alpha=0.3)
    with replacing(path) as scratch:
        figure.savefig(scratch, format="png", dpi=110)
