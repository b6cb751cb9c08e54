"""The functions behind `mecp init`, `source` and `reproduce`, and `mecp.load`."""

from pathlib import Path
from typing import Any, TypedDict, cast

from mecp._arguments import checked
from mecp_ground.equations.system import system_source
from mecp_ground.io.extras import require
from mecp_ground.io.folders import claimed
from mecp_ground.io.progress import Progress, silent
from mecp_ground.model.program import flight_program
from mecp_ground.model.stored import load_model
from mecp_ground.problems.loader import Location, load_problem
from mecp_ground.problems.problem import Problem
from mecp_ground.problems.template import write_template
from mecp_onboard.runtime.controller import Controller
from mecp_onboard.runtime.verdict import warn


class InitResult(TypedDict):
    """The path of the new problem file."""

    problem: str


class SourceResult(TypedDict):
    """Generated source, as text."""

    source: str


class ReproduceResult(TypedDict):
    """The paths of the table and the figures, and the table's `rows`.

    A row has its `problem` and `figure`, and a number under each column that applies to it.
    """

    rows: list[dict[str, Any]]
    table: str
    figures: list[str]


@checked
def load(model: Location, refine: bool = False, *, backend: str = "numba") -> Controller:
    """A controller: `reset()` starts a run, and `step(time_to_go, state)` gives each command.

    Args:
        model: A built-in name, or a model folder.
        refine: Whether to correct each command by Newton's method.
        backend: What runs the network: `numba` or `tflite`.
    """
    loaded = load_model(model)
    warn(loaded.verdict)
    return Controller(flight_program(loaded), refine, backend)


@checked
def init(path: Location = "problem.toml", *, start_from: str | Path | None = None) -> InitResult:
    """Write a commented problem file to start from.

    Args:
        path: The new file, which must not exist.
        start_from: A name from the gallery or a model folder, whose problem is written instead.
    """
    return {"problem": str(write_template(Path(path), start_from))}


@checked
def source(problem: Location | Problem) -> SourceResult:
    """The Python generated from a problem's equations.

    Args:
        problem: A built-in name, a problem file or a `Problem`.
    """
    return {"source": system_source(load_problem(problem))}


@checked
def reproduce(
    out: Location = "mecp-paper", *, seed: int = 0, progress: Progress = silent
) -> ReproduceResult:
    """Repeat the paper's experiments, and write their figures and one table.

    Args:
        out: The folder to write.
        seed: The same seed repeats the experiments exactly.
        progress: Called with a stage's name, the work done and its total.
    """
    require("torch", "train")
    from mecp_ground.paper.experiments import published_studies
    from mecp_ground.paper.reproduce import reproduce_studies

    with claimed(Path(out)):
        written = reproduce_studies(published_studies(), Path(out), seed, progress)
    return cast(ReproduceResult, written)
