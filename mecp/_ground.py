"""The functions behind the ground segment's commands."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from mecp_ground.datasets.dataset import open_dataset
from mecp_ground.datasets.generate import generate_dataset, make_plan
from mecp_ground.equations.system import system_source
from mecp_ground.io.extras import require
from mecp_ground.io.progress import Progress, silent
from mecp_ground.model.program import flight_program
from mecp_ground.model.stored import load_model
from mecp_ground.problems import settings
from mecp_ground.problems.loader import Location, load_problem
from mecp_ground.problems.problem import Problem
from mecp_ground.problems.template import write_template
from mecp_ground.simulation.acceptance import limits_of
from mecp_ground.simulation.outcomes import report, simulate_trials
from mecp_ground.simulation.scenario import plan_trials
from mecp_ground.training.train import train_model
from mecp_ground.workflows import queries
from mecp_ground.workflows.build import build_model
from mecp_ground.workflows.export import export_model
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


def solve(
    problem: Location | Problem,
    state: Sequence[float],
    time_to_go: float | None = None,
    *,
    seed: int = 0,
) -> Result:
    """The cheapest locally optimal trajectory from `state`, and the other extremals found."""
    return queries.solve(load_problem(problem), state, time_to_go, seed)


def extremal(
    problem: Location | Problem, final_state: Sequence[float], multipliers: Sequence[float]
) -> Result:
    """One extremal, followed back from its terminal data to its conjugate time or `final_time`."""
    return queries.extremal(load_problem(problem), final_state, multipliers)


def generate(
    problem: Location | Problem,
    out: Location,
    *,
    extremals: int | None = None,
    step: float | None = None,
    sampling: str | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Result:
    """Write a dataset of locally optimal extremals, or resume one."""
    problem = load_problem(problem)
    plan = make_plan(problem, extremals, step, sampling, seed)
    return generate_dataset(
        problem, plan, Path(out), workers=workers, scheduler=scheduler, progress=progress
    )


def _training(problem: Problem, **given: Any) -> settings.Training:
    merged = asdict(problem.training) | {k: v for k, v in given.items() if v is not None}
    return settings.read_training({k: v for k, v in merged.items() if v is not None})


def train(
    dataset: Location,
    out: Location,
    *,
    hidden: Sequence[float] | None = None,
    steps: int | None = None,
    inputs: str | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Result:
    """Train a model on a dataset, or resume its training."""
    opened = open_dataset(dataset)
    training = _training(opened.problem, hidden=hidden, steps=steps, inputs=inputs)
    return train_model(opened, training, Path(out), seed, progress)


def build(
    problem: Location | Problem,
    out: Location,
    *,
    extremals: int | None = None,
    hidden: Sequence[float] | None = None,
    steps: int | None = None,
    inputs: str | None = None,
    runs: int = 500,
    seed: int = 0,
    progress: Progress = silent,
) -> Result:
    """Generate, train and check a model in one."""
    problem = load_problem(problem)
    training = _training(problem, hidden=hidden, steps=steps, inputs=inputs)
    return build_model(
        problem, training, Path(out), extremals=extremals, runs=runs, seed=seed, progress=progress
    )


def export(
    model: Location,
    out: Location,
    *,
    precision: str,
    runs: int = 500,
    seed: int = 0,
    progress: Progress = silent,
) -> Result:
    """Write a model in another precision, if it still passes in closed loop."""
    return export_model(
        load_model(model), precision, Path(out), runs=runs, seed=seed, progress=progress
    )


def simulate(
    model: Location,
    *,
    runs: int | None = None,
    starts: Location | None = None,
    refine: bool = False,
    backend: str = "numba",
    disperse: Mapping[str, tuple[float, float]] | None = None,
    noise: Mapping[str, float] | None = None,
    max_terminal_error: float | None = None,
    max_effort_excess: float | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Result:
    """Fly a model in closed loop on this machine, with no serial line."""
    loaded = load_model(model)
    limits = limits_of(loaded.problem, max_terminal_error, max_effort_excess)
    trials = plan_trials(
        loaded.problem, runs, seed, Path(starts) if starts else None, disperse, noise
    )
    outcomes = simulate_trials(
        loaded,
        trials,
        refine=refine,
        backend=backend,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
    )
    return report(loaded, outcomes, limits)


def reproduce(
    out: Location = "mecp-paper", *, seed: int = 0, progress: Progress = silent
) -> Result:
    """Repeat the paper's experiments, and write their figures and one table."""
    require("torch", "train")
    require("casadi", "bench")
    from mecp_ground.paper.experiments import published_studies
    from mecp_ground.paper.reproduce import reproduce_studies

    return reproduce_studies(published_studies(), Path(out), seed, progress)
