"""From a problem to a checked model: generate, train, fly, and try a larger network if need be."""

import shutil
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from mecp_ground.datasets.dataset import open_dataset
from mecp_ground.datasets.generate import generate_dataset, make_plan
from mecp_ground.equations.system import compile_system
from mecp_ground.io.extras import require
from mecp_ground.io.progress import Progress, silent
from mecp_ground.model.destination import check_destination, save_keeping
from mecp_ground.problems.problem import Problem
from mecp_ground.problems.settings import MAX_WIDTH, Training
from mecp_ground.simulation.grading.acceptance import criteria_of
from mecp_ground.simulation.outcomes import measured, report, simulate_trials
from mecp_ground.simulation.scenario import plan_trials
from mecp_ground.training.train import CHECKPOINT, default_hidden, fit_model
from mecp_ground.workflows.advice import advise


def build_model(
    problem: Problem,
    settings: Training,
    out: Path,
    *,
    extremals: int | None = None,
    runs: int = 500,
    seed: int = 0,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Write a model to `out`, whether or not it passes, and return its closed-loop figures."""
    began = time.perf_counter()
    _ = problem.period  # refuses a problem that cannot have a controller, before any work
    require("torch", "train")
    check_destination(out, problem)
    plan, trials = make_plan(problem, extremals, None, None, seed), plan_trials(problem, runs, seed)
    scratch = out / f".dataset-{plan.hash[:12]}"  # it stays if interrupted, to be resumed
    generated = generate_dataset(problem, plan, scratch, progress=progress)

    attempts = [settings]
    if settings.hidden is None:
        wider = tuple(
            min(2 * width, MAX_WIDTH) for width in default_hidden(compile_system(problem))
        )
        attempts.append(replace(settings, hidden=wider, steps=2 * settings.steps))
    for attempt in attempts:
        model, trained = fit_model(open_dataset(scratch), attempt, out, seed, progress)
        outcomes = simulate_trials(model, trials, progress=progress)
        # No network can fly a start that has no solution.
        if not (outcomes.failed(criteria_of(model.problem)) & outcomes.solved).any():
            break
    result: dict[str, Any] = dict(report(model, outcomes, criteria_of(model.problem)))
    result["displaced"] = save_keeping(replace(model, measured=measured(result, seed)))
    (out / CHECKPOINT).unlink(missing_ok=True)
    shutil.rmtree(scratch)
    result["advice"] = advise(model, outcomes, generated)
    return result | {
        "dataset": generated,
        "training": trained,
        "seconds": time.perf_counter() - began,
    }
