"""Training a model on a dataset of any size.

Each round reads a few shards, adds recovery samples, takes a fixed number of steps and saves a
checkpoint. A round depends on the seed and its own number alone, so resuming changes nothing.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from mecp_ground.datasets.dataset import Dataset
from mecp_ground.datasets.samples import Samples
from mecp_ground.equations.system import compile_system
from mecp_ground.io.extras import require
from mecp_ground.io.progress import Progress, silent
from mecp_ground.model.destination import check_destination, save_keeping
from mecp_ground.model.estimation.design import design_estimator
from mecp_ground.model.scaling import Ranges, centre_and_radius
from mecp_ground.model.stored import Model
from mecp_ground.model.weights.tflite_file import to_tflite
from mecp_ground.problems.settings import Training
from mecp_ground.training.branches import with_heads
from mecp_ground.training.design import Design, first_design
from mecp_ground.training.planned.fit import first_plan_design, fit_planned
from mecp_ground.training.ranges import choose_ranges, choose_shooting
from mecp_ground.training.result import (
    ASSESSED,
    CHECKPOINT,
    ROUND_STEPS,
    TrainingSummary,
    record_of,
)
from mecp_ground.training.rounds import FITTED, Rounds
from mecp_ground.training.whitening import fit_trend
from mecp_onboard.errors import NoSolution

COSTATE_IMPORTANCE = 0.01  # against the control's, each relative to its own spread
_LEAST_VARIANCE = 1e-3  # of an output over its range, which is then all margin and round-off
_FAR = 2.0  # a scaled input beyond this is of an arc near a singularity


def train_model(
    dataset: Dataset, settings: Training, out: Path, seed: int = 0, progress: Progress = silent
) -> TrainingSummary:
    """Train a model, or finish training it, and write it to `out`."""
    check_destination(out, dataset.problem)
    design_estimator(dataset.problem)  # refuses sensors that are not enough, before any work
    if dataset.plan.planned:
        plan_design = first_plan_design(dataset.problem, settings)
        model, result = fit_planned(dataset, plan_design, out, seed, progress)
    else:
        design = first_design(compile_system(dataset.problem), settings)
        model, result = fit_model(dataset, design, out, seed, progress)
    result["displaced"] = save_keeping(model)
    (out / CHECKPOINT).unlink(missing_ok=True)
    return result


def fit_model(
    dataset: Dataset, design: Design, out: Path, seed: int, progress: Progress
) -> tuple[Model, TrainingSummary]:
    """A model for the folder `out`, where only its checkpoint is written."""
    require("torch", "train")
    from mecp_ground.training.fitting.fit import Fit

    began, rng = time.perf_counter(), np.random.default_rng([seed, 4])
    progress("Reading the dataset", 0, 0)
    rounds = Rounds(dataset, design, rng, progress)
    system, features, validation = rounds.system, rounds.features, rounds.validation
    samples, nominal = rounds.samples(rounds.first, rng)
    ranges = choose_ranges(system, features, samples, validation)
    radius = centre_and_radius(ranges.output_low, ranges.output_high)[1][: system.m]
    remainders = np.ones(system.m)
    if features.whitening and features.branches == 1:
        _, inputs, outputs = _scaled(rounds, ranges, samples.choose(FITTED, rng))
        trend = fit_trend(inputs, outputs[:, : system.m])
        rounds.features = features = replace(features, trend=trend)
        remainders = np.array(trend.remainders)
    learnt = radius * remainders  # the size of a unit of the network's output
    variance = np.maximum(_scaled(rounds, ranges, samples)[2].var(axis=0), _LEAST_VARIANCE)
    importance = COSTATE_IMPORTANCE / variance
    # A steady control, such as a thrust against gravity, says nothing of the errors that matter.
    size = np.sqrt(variance[: system.m] @ learnt**2) if features.whitening else None
    importance[: system.m] = system.m * (learnt / (size or validation.typical_control)) ** 2

    widths = (features.input_count, *design.hidden, features.output_count(len(importance)))
    seen = samples[: min(nominal, ASSESSED)]
    probes = [
        _probe(rounds, ranges, own, len(importance), remainders) for own in (seen, validation)
    ]
    fit = Fit(widths, design.steps, seed, lambda now: [p(now.predict).mean() for p in probes])
    identity = f"{dataset.plan.hash} {design} {seed}"
    fit.resume(out / CHECKPOINT, identity)
    resumed, total = fit.step, dataset.plan.shards
    # Enough shards in a round to mix well, and to use every one of them over the whole training.
    shards = max(len(rounds.first), -(-total // -(-design.steps // ROUND_STEPS)))
    while fit.step < design.steps:
        progress("Training", fit.step, design.steps)
        number = fit.step // ROUND_STEPS
        rng = np.random.default_rng([seed, 5, number])
        indices = sorted({(number * shards + i) % total for i in range(shards)})
        samples, nominal = rounds.samples(indices, rng)
        rows, inputs, outputs = _scaled(rounds, ranges, samples)
        own = rounds.branch_of(samples)[rows]
        targets = with_heads(outputs, importance, own, rows < nominal, features.branches)
        fit.run(inputs, *targets, min(fit.step + ROUND_STEPS, design.steps), rng)
        fit.save(out / CHECKPOINT, identity)
    progress("Training", fit.step, design.steps)

    errors = probes[1](fit.predict)
    if not np.isfinite(errors).all():
        raise NoSolution("Training diverged. Try another --seed, or a narrower envelope.")
    result = TrainingSummary(
        validation_mse=float(errors.mean()),
        validation_mse_physical=float(np.mean(errors * radius**2)),
        inputs="plain" if features.plain else "whitened" if features.whitening else "scaled",
        branches=features.branches,
        hidden=list(design.hidden),
        steps=design.steps,
        resumed_at_step=resumed,
        seconds=time.perf_counter() - began,
        displaced=None,
    )
    record = record_of(result, dataset.plan, seed, fit.curve)
    relative = float(np.sqrt(errors @ radius**2)) / validation.typical_control
    shooting = choose_shooting(system, features, rounds.shootable, relative, rounds.longest_shot)
    policy = to_tflite(fit.network())
    features = replace(features, estimator=design_estimator(dataset.problem))
    return Model(out, dataset.problem, policy, features, ranges, shooting, record), result


def _probe(
    rounds: Rounds, ranges: Ranges, samples: Samples, width: int, remainders: np.ndarray
) -> Callable[[Callable[[np.ndarray], np.ndarray]], np.ndarray]:
    """A function of a network, with `width` outputs to a branch: each control's scaled error."""
    rows, inputs, outputs = _scaled(rounds, ranges, samples)
    controls = np.arange(rounds.system.m)
    columns = rounds.branch_of(samples)[rows, None].astype(int) * width + controls

    def errors(predict: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        found = np.take_along_axis(predict(inputs), columns, axis=1)
        return np.mean((found - outputs[:, controls]) ** 2, axis=0) * remainders**2

    return errors


def _scaled(
    rounds: Rounds, ranges: Ranges, samples: Samples
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The usable rows, and their inputs and outputs from -1 to 1."""
    system, features = rounds.system, rounds.features
    centre, radius = centre_and_radius(ranges.input_low, ranges.input_high)
    inputs = (features.inputs(system, samples.times, samples.states) - centre) / radius
    centre, radius = centre_and_radius(ranges.output_low, ranges.output_high)
    rows = np.flatnonzero((np.abs(inputs) <= _FAR).all(axis=1))
    inputs, outputs = inputs[rows], ((features.outputs(system, samples) - centre) / radius)[rows]
    if features.trend:
        outputs[:, : system.m] = features.trend.left_of(outputs[:, : system.m], inputs)
    return rows, inputs, outputs
