"""The functions behind `mecp init`, `source` and `reproduce`, and `mecp.load`."""

from pathlib import Path
from typing import Any

from mecp_ground.equations.system import system_source
from mecp_ground.io.extras import require
from mecp_ground.io.progress import Progress, silent
from mecp_ground.model.program import flight_program
from mecp_ground.model.stored import load_model
from mecp_ground.problems.loader import Location, load_problem
from mecp_ground.problems.problem import Problem
from mecp_ground.problems.template import write_template
from mecp_onboard.runtime.controller import Controller

Result = dict[str, Any]


def load(model: Location, refine: bool = False, *, backend: str = "numba") -> Controller:
    """A controller: `reset()` starts a run, and `step(time_to_go, state)` gives each command."""
    return Controller(flight_program(load_model(model)), refine, backend)


def init(path: Location = "problem.toml") -> Result:
    """Write a commented problem file to start from."""
    return {"problem": str(write_template(Path(path)))}


def source(problem: Location | Problem) -> Result:
    """The Python generated from a problem's equations."""
    return {"source": system_source(load_problem(problem))}


def reproduce(
    out: Location = "mecp-paper", *, seed: int = 0, progress: Progress = silent
) -> Result:
    """Repeat the paper's experiments, and write their figures and one table."""
    require("torch", "train")
    from mecp_ground.paper.experiments import published_studies
    from mecp_ground.paper.reproduce import reproduce_studies

    return reproduce_studies(published_studies(), Path(out), seed, progress)
