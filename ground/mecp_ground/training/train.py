"""Training a model on a dataset of any size.

Each round reads a few shards, adds fresh recovery arcs, takes a fixed number of steps and saves a
checkpoint. A round depends on the seed and its own number alone, so resuming changes nothing.
"""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import TypedDict

import numpy as np

from mecp_ground.datasets.dataset import Dataset
from mecp_ground.datasets.samples import Samples, join
from mecp_ground.equations.system import System, compile_system
from mecp_ground.io.extras import require
from mecp_ground.io.progress import Progress, silent
from mecp_ground.model import scaling
from mecp_ground.model.destination import check_destination, save_keeping
from mecp_ground.model.stored import Model
from mecp_ground.model.tflite_file import to_tflite
from mecp_ground.problems.settings import Training
from mecp_ground.training.inputs import choose_features
from mecp_ground.training.ranges import choose_ranges, choose_shooting
from mecp_ground.training.recovery import early_samples, recovery_samples
from mecp_onboard.errors import BadInput, NoSolution

CHECKPOINT = ".checkpoint.npz"
ROUND_STEPS, ROUND_SAMPLES = 2000, 200_000
_RECORDED = ("validation_mse", "validation_mse_physical", "hidden", "steps")  # in the manifest
HELD_OUT = 10  # every tenth extremal, whole, is never trained on
COSTATE_IMPORTANCE = 0.01  # against the control's, each relative to its own spread


def default_hidden(system: System) -> tuple[int, ...]:
    """The paper's three layers of 30 up to four states, and wider ones beyond."""
    return (30 if system.n <= 4 else 8 * system.n,) * 3


class TrainingResult(TypedDict):
    """What `mecp.train` returns. The errors are those of the control, on held-out extremals."""

    validation_mse: float
    validation_mse_physical: float
    hidden: list[int]
    steps: int
    resumed_at_step: int
    seconds: float
    displaced: str | None  # where the model that was in the folder has been kept


def train_model(
    dataset: Dataset, settings: Training, out: Path, seed: int = 0, progress: Progress = silent
) -> TrainingResult:
    """Train a model, or finish training it, and write it to `out`."""
    check_destination(out, dataset.problem)
    model, result = fit_model(dataset, settings, out, seed, progress)
    result["displaced"] = save_keeping(model)
    (out / CHECKPOINT).unlink(missing_ok=True)
    return result


def fit_model(
    dataset: Dataset, settings: Training, out: Path, seed: int, progress: Progress
) -> tuple[Model, TrainingResult]:
    """A model for the folder `out`, where only its checkpoint is written."""
    require("torch", "train")
    from mecp_ground.training.fit import Fit

    began, system = time.perf_counter(), compile_system(dataset.problem)
    progress("Reading the dataset", 0, 0)
    rng = np.random.default_rng([seed, 4])
    first = range(min(dataset.plan.shards, 4))
    validation = _read(dataset, first, held_out=True, rng=rng)
    features = choose_features(system, validation[:2000], settings.inputs == "plain")
    early = validation[:0]
    if features.weak_misses and settings.recovery:
        early = early_samples(system, _read(dataset, first, held_out=False, rng=rng), rng)
    samples = _round(dataset, settings, first, early, rng)
    ranges = choose_ranges(system, features, samples, validation)

    def scaled(samples: Samples) -> tuple[np.ndarray, np.ndarray]:
        centre, radius = scaling.centre_and_radius(ranges.input_low, ranges.input_high)
        inputs = (features.inputs(system, samples.times, samples.states) - centre) / radius
        centre, radius = scaling.centre_and_radius(ranges.output_low, ranges.output_high)
        usable = (np.abs(inputs) <= 2).all(axis=1)
        return inputs[usable], ((features.outputs(system, samples) - centre) / radius)[usable]

    inputs, outputs = scaled(validation)
    radius = scaling.centre_and_radius(ranges.output_low, ranges.output_high)[1][: system.m]
    importance = COSTATE_IMPORTANCE / np.maximum(scaled(samples)[1].var(axis=0), 1e-3)
    importance[: system.m] = system.m * (radius / validation.typical_control) ** 2
    widths = (inputs.shape[1], *(settings.hidden or default_hidden(system)), outputs.shape[1])
    fit, identity = Fit(widths, settings.steps, seed), f"{dataset.plan.hash} {settings} {seed}"
    fit.resume(out / CHECKPOINT, identity)
    resumed, rounds = fit.step, -(-settings.steps // ROUND_STEPS)
    # Enough shards in a round to mix well, and to use every one of them over the whole training.
    shards = max(len(first), -(-dataset.plan.shards // rounds))
    while fit.step < settings.steps:
        progress("Training", fit.step, settings.steps)
        number = fit.step // ROUND_STEPS
        rng = np.random.default_rng([seed, 5, number])
        indices = sorted({(number * shards + i) % dataset.plan.shards for i in range(shards)})
        batch = scaled(_round(dataset, settings, indices, early, rng))
        fit.run(*batch, importance, min(fit.step + ROUND_STEPS, settings.steps), rng)
        fit.save(out / CHECKPOINT, identity)
    progress("Training", fit.step, settings.steps)

    errors = np.mean((fit.predict(inputs) - outputs)[:, : system.m] ** 2, axis=0)
    if not np.isfinite(errors).all():
        raise NoSolution("Training diverged. Try another --seed, or a narrower envelope.")
    relative = float(np.sqrt(errors @ radius**2)) / validation.typical_control
    result = TrainingResult(
        validation_mse=float(errors.mean()),
        validation_mse_physical=float(np.mean(errors * radius**2)),
        hidden=list(widths[1:-1]),
        steps=settings.steps,
        resumed_at_step=resumed,
        seconds=time.perf_counter() - began,
        displaced=None,
    )
    record = {key: value for key, value in result.items() if key in _RECORDED}
    record |= {"seed": seed, "dataset_seed": dataset.plan.seed, "extremals": dataset.plan.extremals}
    shooting = choose_shooting(system, features, validation[:2000], relative)
    policy = to_tflite(fit.network())
    return Model(out, dataset.problem, policy, features, ranges, shooting, record), result


def _read(
    dataset: Dataset, shards: Sequence[int], held_out: bool, rng: np.random.Generator
) -> Samples:
    """A shuffled share of each shard's training or held-out samples."""
    parts, period = [], dataset.problem.period
    for index in shards:
        samples = dataset.read(index)[0]
        wanted = ((samples.extremals % HELD_OUT == 0) == held_out) & (
            samples.times >= period * (1 - 1e-9)
        )
        parts.append(
            samples[rng.permutation(np.flatnonzero(wanted))[: ROUND_SAMPLES // len(shards)]]
        )
    found = join(parts)
    if not len(found):
        raise BadInput(
            f"{dataset.folder} has too few samples to train on. Generate more extremals."
        )
    return found[rng.permutation(len(found))]


def _round(
    dataset: Dataset,
    settings: Training,
    shards: Sequence[int],
    early: Samples,
    rng: np.random.Generator,
) -> Samples:
    nominal = _read(dataset, shards, held_out=False, rng=rng)
    if settings.inputs == "plain" or not settings.recovery:
        return nominal
    count = int(settings.recovery * len(nominal))
    recovery = recovery_samples(compile_system(dataset.problem), nominal, count, rng)
    return join([nominal, recovery, early.choose(count, rng)])
