"""The files that an answer is asked to leave: a trajectory's table, and the name of a picture."""

import csv
import io
import os
from pathlib import Path

import numpy as np

from mecp_ground.io.files import write_file
from mecp_ground.simulation.trajectory import Trajectory
from mecp_onboard.errors import BadInput


def checked_name(name: str | os.PathLike[str] | None, option: str, suffix: str) -> Path | None:
    """Refuse, before any work, a place that cannot be written or a name of the wrong kind.

    Such a name may be that of a file which the user means to keep.
    """
    if name is None:
        return None
    if (path := Path(name)).suffix.lower() != suffix:
        raise BadInput(f"{option} writes a {suffix} file. Give a name that ends so, not {path}.")
    nearest = next(place for place in path.absolute().parents if os.path.lexists(place))
    if os.path.isdir(path) or not (nearest.is_dir() and os.access(nearest, os.W_OK)):  # noqa: PTH112
        raise BadInput(f"{option} cannot write {path}. Name a file in a folder that you may write.")
    return path


def write_table(solved: Trajectory, path: Path) -> None:
    """A CSV file with the columns `time`, then each state and control by name, then any `phase`."""
    text = io.StringIO()
    header = ["time", *solved.state_names, *solved.control_names]
    rows = np.column_stack([solved.time, solved.states, solved.controls]).tolist()
    if solved.phase is not None:
        header.append("mission phase" if "phase" in header else "phase")
        rows = [[*row, phase] for row, phase in zip(rows, solved.phase.tolist(), strict=True)]
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    write_file(path, text.getvalue())
