"""A model's trials, flown against another's plant."""

import functools
from collections.abc import Sequence

from mecp_ground.io.progress import Progress
from mecp_ground.model.program import flight_program
from mecp_ground.model.stored import Model
from mecp_ground.simulation.closed_loop import fly_controller
from mecp_ground.simulation.grading.acceptance import Criteria
from mecp_ground.simulation.grading.outcome import Basis, outcome_of, totals_of
from mecp_ground.simulation.grading.verdict import judge
from mecp_ground.simulation.outcomes import groups, report
from mecp_ground.simulation.plant import Plant
from mecp_ground.simulation.plants.simulator import PlantFailure, Simulator
from mecp_ground.simulation.runs import NOTABLE, Judged, Runs, Track, notable
from mecp_ground.simulation.scenario import Trial
from mecp_ground.simulation.yardsticks import nominal_optima
from mecp_onboard.runtime.controller import Controller


def simulate_against(
    simulator: Simulator,
    model: Model,
    trials: Sequence[Trial],
    criteria: Criteria,
    refine: bool,
    backend: str,
    progress: Progress,
) -> Runs:
    """Fly a run at a time. The plant's failure has the finished runs' result.

    Such a plant may not repeat a run, so the steps of the notable ones are kept as they come.
    """
    problem, judged, kept = model.problem, list[Judged](), dict[int, Track]()
    runs = Runs(problem, judged, criteria, functools.partial(_chosen, kept))
    plant = Plant(problem, simulator)
    controller = Controller(flight_program(model), refine, backend)
    progress("Flying in closed loop", 0, len(trials))
    try:
        for group in groups(trials):
            for trial, optimum in zip(group, nominal_optima(problem, group), strict=True):
                plant.reset([trial])
                controller.reset()
                track = trial.index, trial.parameters, fly_controller(plant, controller).run(0)
                optimal = totals_of(optimum, Basis.NOMINAL)
                outcome = outcome_of(problem, *track, optimal, trial.draws)
                judged.append((outcome, judge(problem, outcome, criteria)))
                kept[trial.index] = Track(*track)
                progress("Flying in closed loop", len(judged), len(trials))
            for index in kept.keys() - _still_wanted(runs, kept):
                del kept[index]
    except PlantFailure as error:
        failure = PlantFailure(f"{error}\n{len(judged)} of {len(trials)} runs were finished.")
        failure.result = result = report(runs)
        result["passed"], result["reasons"] = False, [str(error), *result["reasons"]]
        raise failure from error.__cause__
    return runs


def _still_wanted(runs: Runs, kept: dict[int, Track]) -> set[int]:
    """The first runs stay, as any of them may come back among the notable."""
    return {*notable(runs.problem, [runs.judged[index] for index in kept]), *range(NOTABLE)}


def _chosen(kept: dict[int, Track], indices: list[int]) -> list[Track]:
    return [kept[index] for index in indices if index in kept]
