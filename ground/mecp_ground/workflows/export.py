"""A model in another precision, accepted on its closed-loop error."""

from dataclasses import replace
from pathlib import Path
from typing import NotRequired

import numpy as np

from mecp_ground.equations.system import compile_system
from mecp_ground.io.progress import Progress, silent
from mecp_ground.model.destination import check_destination, save_keeping
from mecp_ground.model.scaling import centre_and_radius
from mecp_ground.model.stored import Model
from mecp_ground.model.weights.network import PRECISIONS
from mecp_ground.model.weights.tflite_file import to_tflite
from mecp_ground.problems import fields
from mecp_ground.simulation.closed_loop import fly
from mecp_ground.simulation.grading.acceptance import criteria_of
from mecp_ground.simulation.outcomes import measured, report, runs_of, simulate_trials
from mecp_ground.simulation.results import SimulationSummary
from mecp_ground.simulation.runs import Runs
from mecp_ground.simulation.scenario import plan_trials
from mecp_ground.training.fitting.quantize import quantize
from mecp_onboard.errors import BadInput
from mecp_onboard.runtime.controller import BACKENDS
from mecp_onboard.runtime.verdict import FAILED, warn, warnings_of

_CALIBRATION_SEED = 2**40  # added to the seed, so that no calibration start is a test start
_FLOWN, _SCATTERED = 40_000, 2_000  # calibration inputs from flights, and from the whole range


class ExportSummary(SimulationSummary):
    """What `mecp.export` returns: the check on the worse back end, and what was written."""

    precision: str
    bytes: int
    written: bool
    backend: str
    displaced: str | None  # where the model that was in the folder has been kept
    advice: NotRequired[list[str]]


def in_precision(model: Model, precision: str, seed: int = 0) -> Model:
    """The model with its network rounded, unchecked and unsaved."""
    precision = fields.choice(precision, "precision", PRECISIONS)
    if model.precision != "float32":
        raise BadInput(
            f"{model.folder} is {model.precision} already. Export from the float32 model."
        )
    policy = to_tflite(quantize(model.network, precision, _calibration(model, seed)))
    return replace(model, policy=policy, measured=None)


def export_model(
    model: Model,
    precision: str,
    out: Path,
    *,
    runs: int = 500,
    seed: int = 0,
    progress: Progress = silent,
) -> tuple[ExportSummary, Runs]:
    """Write the model to `out` in `precision`, unless it misses its limits on either back end.

    The export of a model that failed its build has failed too: rounding mends nothing, and runs
    that happen to pass do not undo those that did not.
    """
    if out.resolve() == model.folder.resolve():
        raise BadInput("An export would replace the float32 weights. Choose another folder.")
    check_destination(out, model.problem)
    trials = plan_trials(model.problem, runs, seed)
    if failed := model.verdict == FAILED:
        warn(FAILED)
    progress("Calibrating", 0, 0)
    exported, optima, flown = replace(in_precision(model, precision, seed), folder=out), None, {}
    criteria = criteria_of(model.problem)
    for backend in BACKENDS:
        outcomes = simulate_trials(
            exported, trials, optima=optima, backend=backend, progress=progress
        )
        optima = outcomes.optima
        flown[backend] = runs_of(exported, trials, outcomes, criteria, backend=backend)
    reports = {backend: report(own) for backend, own in flown.items()}
    worse = max(
        reports, key=lambda b: (reports[b]["failed_runs"], reports[b]["terminal_error"]["max"])
    )
    result: ExportSummary = {
        "precision": exported.precision,
        "bytes": len(exported.policy),
        "written": reports[worse]["passed"],
        **reports[worse],
        "backend": worse,
        "displaced": None,
    }
    checked = measured(result, seed)
    if failed:
        result["warnings"][:0] = warnings_of(FAILED)
        checked |= {"passed": False, "source": model.measured}
    if result["passed"]:
        result["displaced"] = save_keeping(replace(exported, measured=checked))
    else:
        result["advice"] = [
            "Nothing was written. Choose a higher precision, or wider [acceptance] limits."
        ]
    return result, flown[worse]


def _calibration(model: Model, seed: int) -> np.ndarray:
    """Inputs met in flight, with the last periods, which decide the terminal error, stressed."""
    problem, rng = model.problem, np.random.default_rng([seed, 7])
    runs = int(np.clip(400_000 * problem.period / problem.final_time, 1, 200))
    flights = fly(model, plan_trials(problem, runs, seed + _CALIBRATION_SEED))
    steps = flights.controls.shape[1]
    left = np.ceil(steps * rng.random(_FLOWN) ** 2).astype(int).clip(1)
    chosen = rng.integers(runs, size=_FLOWN), steps - left
    times, states = flights.times[chosen], flights.states[chosen]
    if planner := model.features.planner:
        features = planner.inputs(flights.times[chosen[0], 0] - times, states)
    else:
        features = model.features.inputs(compile_system(problem), times, states)
    centre, radius = centre_and_radius(model.ranges.input_low, model.ranges.input_high)
    inputs = np.nan_to_num((features - centre) / radius).clip(-1, 1)
    scattered = inputs[:_SCATTERED] + 0.1 * rng.standard_normal((_SCATTERED, len(centre)))
    return np.vstack([inputs, scattered.clip(-1, 1)])
