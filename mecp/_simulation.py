"""The function behind `mecp simulate`."""

from collections.abc import Mapping, Sequence

import numpy as np

from mecp._arguments import checked
from mecp._results import SimulationResult
from mecp_ground.io.progress import Progress, silent
from mecp_ground.model.stored import load_model
from mecp_ground.problems.loader import Location
from mecp_ground.simulation.foreign_runs import simulate_against
from mecp_ground.simulation.grading.acceptance import criteria_of
from mecp_ground.simulation.outcomes import report, runs_of, simulate_trials
from mecp_ground.simulation.plants.loading import open_simulator
from mecp_ground.simulation.scenario import plan_scenario
from mecp_ground.workflows.answer_files import checked_name
from mecp_onboard.errors import BadInput
from mecp_onboard.runtime.verdict import FAILED, warn, warnings_of


@checked
def simulate(
    model: Location,
    *,
    runs: int | None = None,
    starts: Location | np.ndarray | None = None,
    refine: bool = False,
    backend: str = "numba",
    disperse: Mapping[str, Sequence[float] | float] | None = None,
    noise: Mapping[str, float] | None = None,
    gain: Mapping[str, Sequence[float] | float] | None = None,
    bias: Mapping[str, float] | None = None,
    settings: Mapping[str, float] | None = None,
    plant: object = None,
    max_terminal_error: float | None = None,
    max_effort_excess: float | None = None,
    plot: Location | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> SimulationResult:
    """Fly a model in closed loop on this machine, with no serial line.

    Args:
        model: A built-in name, or a model folder.
        runs: How many runs. By default 100, or all of `starts`.
        starts: A CSV file with a column for each state, and optionally `time_to_go` if the final
            time is fixed; or an array with a row for each. By default they are from the envelope.
        refine: Whether to correct each command by Newton's method.
        backend: What runs the network: `numba` or `tflite`.
        disperse: For a parameter of the plant, the range that each run draws it from, or one value.
        noise: For a state, the standard deviation of the Gaussian noise on its measurement.
            It replaces the figure under [sensors].
        gain: For a control, the range that each run draws its actuator's gain from, or one value.
        bias: For a state, the standard deviation of its sensor's offset, drawn for each run.
        settings: Values for the problem's settings. Each run draws the others from their ranges.
        plant: What to fly in the place of the problem's dynamics: `FILE.py:NAME`, `FILE.fmu`, or an
            object with the methods `reset(state, parameters)` and `advance(control, duration)`.
        max_terminal_error: Overrides the problem's limit on the terminal error.
        max_effort_excess: Overrides its limit on the cost over the optimum, as a share of that.
        plot: A PNG file in which to draw the flights, limits, constraints and errors.
        seed: Chooses the starts, dispersions and noise.
        workers: Threads to use. By default one for each core.
        scheduler: The address of a Dask cluster to run on.
        progress: Called with a stage's name, the work done and its total.
    """
    picture, loaded = checked_name(plot, "--plot", ".png"), load_model(model)
    flaws = disperse, noise, gain, bias
    problem, foreign = loaded.problem, plant is not None
    scenario = plan_scenario(problem, runs, seed, starts, *flaws, settings, foreign)
    trials, criteria = scenario.trials, criteria_of(problem, max_terminal_error, max_effort_excess)
    if foreign and scheduler:
        raise BadInput("Another's plant is flown on this machine alone. Leave out --scheduler.")
    if failed := loaded.verdict == FAILED:
        warn(FAILED)
    with open_simulator(plant, problem) as simulator:
        if simulator:
            flown = simulate_against(simulator, loaded, trials, criteria, refine, backend, progress)
        else:
            outcomes = simulate_trials(
                loaded,
                trials,
                refine=refine,
                backend=backend,
                workers=workers,
                scheduler=scheduler,
                progress=progress,
            )
            flown = runs_of(loaded, trials, outcomes, criteria, refine, backend)
    result = SimulationResult(report(flown))._of(flown)
    result["warnings"][:0] = [*warnings_of(FAILED) * failed, *scenario.warnings]
    if picture:
        result.plot(picture)
    return result
