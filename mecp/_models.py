"""The functions behind `mecp generate`, `train`, `build` and `export`."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from mecp._arguments import checked
from mecp._results import BuildResult, DatasetResult, ExportResult, TrainingResult
from mecp_ground.datasets.coverage import coverage_of
from mecp_ground.datasets.dataset import open_dataset
from mecp_ground.datasets.generate import generate_dataset, make_plan
from mecp_ground.io.folders import claimed
from mecp_ground.io.progress import Progress, silent
from mecp_ground.model.stored import load_model
from mecp_ground.problems import settings
from mecp_ground.problems.flyable import check_flyable
from mecp_ground.problems.loader import Location, load_problem
from mecp_ground.problems.problem import Problem
from mecp_ground.training.result import curve_of
from mecp_ground.training.train import train_model
from mecp_ground.workflows.build import build_model
from mecp_ground.workflows.export import export_model


@checked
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
) -> DatasetResult:
    """Write a dataset of locally optimal extremals, or resume one.

    Args:
        problem: A built-in name, a problem file or a `Problem`.
        out: The dataset folder to write or resume.
        extremals: How many extremals. Overrides `[sampling]`.
        step: The time between samples. Overrides `[sampling]`.
        sampling: `envelope`, or the paper's `uniform`. Overrides `[sampling]`.
        seed: The same seed repeats the result exactly.
        workers: Threads to use. By default one for each core.
        scheduler: The address of a Dask cluster to run on.
        progress: Called with a stage's name, the work done and its total.
    """
    check_flyable(problem := load_problem(problem))
    with claimed(Path(out)):
        plan = make_plan(problem, extremals, step, sampling, seed)
        summary = generate_dataset(
            problem, plan, Path(out), workers=workers, scheduler=scheduler, progress=progress
        )
        return DatasetResult(summary)._of(coverage_of(open_dataset(out)))


def _training(problem: Problem, **given: Any) -> settings.Training:
    merged = asdict(problem.training) | {k: v for k, v in given.items() if v is not None}
    return settings.read_training({k: v for k, v in merged.items() if v is not None})


@checked
def train(
    dataset: Location,
    out: Location,
    *,
    hidden: Sequence[float] | None = None,
    steps: int | None = None,
    inputs: str | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> TrainingResult:
    """Train a model on a dataset, or resume its training.

    Args:
        dataset: A folder that `generate` wrote.
        out: The model folder to write.
        hidden: The hidden layers' widths. Overrides `[training]`.
        steps: Training steps. Overrides `[training]`.
        inputs: `scaled`, `whitened`, or `plain` for the paper's network. Overrides `[training]`.
        seed: The same seed repeats the result exactly.
        progress: Called with a stage's name, the work done and its total.
    """
    opened = open_dataset(dataset)
    training = _training(opened.problem, hidden=hidden, steps=steps, inputs=inputs)
    with claimed(Path(out)):
        summary = train_model(opened, training, Path(out), seed, progress)
        curve = curve_of(load_model(Path(out)).training)
    return TrainingResult(summary)._of(opened.problem, curve)


@checked
def build(
    problem: Location | Problem,
    out: Location,
    *,
    extremals: int | None = None,
    hidden: Sequence[float] | None = None,
    steps: int | None = None,
    inputs: str | None = None,
    runs: int = 500,
    mend: bool = True,
    seed: int = 0,
    progress: Progress = silent,
) -> BuildResult:
    """Generate, train and check a model, mend it if the check fails, and write a report.

    Args:
        problem: A built-in name, a problem file or a `Problem`.
        out: The model folder to write. Another model that is there is kept beside it.
        extremals: How many extremals. Overrides `[sampling]`.
        hidden: The hidden layers' widths. Overrides `[training]`.
        steps: Training steps. Overrides `[training]`.
        inputs: `scaled`, `whitened`, or `plain` for the paper's network. Overrides `[training]`.
        runs: How many closed-loop runs check the model.
        mend: Whether to try other designs when the check fails. No limit is ever loosened.
        seed: The same seed repeats the result exactly.
        progress: Called with a stage's name, the work done and its total.
    """
    check_flyable(problem := load_problem(problem))
    training = _training(problem, hidden=hidden, steps=steps, inputs=inputs)
    with claimed(Path(out)):
        summary, evidence = build_model(
            problem,
            training,
            Path(out),
            extremals=extremals,
            runs=runs,
            mend=mend,
            seed=seed,
            progress=progress,
        )
    return BuildResult(summary)._from(evidence)


@checked
def export(
    model: Location,
    out: Location,
    *,
    precision: str,
    runs: int = 500,
    seed: int = 0,
    progress: Progress = silent,
) -> ExportResult:
    """Write a model in another precision, if it still passes in closed loop.

    Args:
        model: A built-in name, or the folder of a float32 model.
        out: The model folder to write. Another model that is there is kept beside it.
        precision: `float32`, `float16`, `int16x8` or `int8`.
        runs: How many closed-loop runs check the model, on each back end.
        seed: The same seed repeats the result exactly.
        progress: Called with a stage's name, the work done and its total.
    """
    loaded = load_model(model)
    with claimed(Path(out)):
        summary, flown = export_model(
            loaded, precision, Path(out), runs=runs, seed=seed, progress=progress
        )
    return ExportResult(summary)._of(flown)
