"""The function behind `mecp simulate`."""

from collections.abc import Mapping

from mecp_ground.io.progress import Progress, silent
from mecp_ground.model.stored import load_model
from mecp_ground.problems.loader import Location
from mecp_ground.simulation.grading.acceptance import criteria_of
from mecp_ground.simulation.outcomes import report, simulate_trials
from mecp_ground.simulation.results import SimulationResult
from mecp_ground.simulation.scenario import plan_trials


def simulate(
    model: Location,
    *,
    runs: int | None = None,
    starts: Location | None = None,
    refine: bool = False,
    backend: str = "numba",
    disperse: Mapping[str, tuple[float, float] | float] | None = None,
    noise: Mapping[str, float] | None = None,
    max_terminal_error: float | None = None,
    max_effort_excess: float | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> SimulationResult:
    """Fly a model in closed loop on this machine, with no serial line."""
    loaded = load_model(model)
    trials = plan_trials(loaded.problem, runs, seed, starts, disperse, noise)
    criteria = criteria_of(loaded.problem, max_terminal_error, max_effort_excess)
    outcomes = simulate_trials(
        loaded,
        trials,
        refine=refine,
        backend=backend,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
    )
    return report(loaded, outcomes, criteria)
