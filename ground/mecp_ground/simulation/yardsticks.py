"""The optimum that each run's cost is compared with."""

from collections.abc import Sequence

import numpy as np

from mecp_ground.problems.problem import Problem
from mecp_ground.simulation.closed_loop import Flown
from mecp_ground.simulation.grading.verdict import WELL_BELOW, cost_excess
from mecp_ground.simulation.scenario import Trial
from mecp_ground.solvers.bulk.course import Course
from mecp_ground.solvers.bulk.program import Start
from mecp_ground.solvers.hindsight import Vehicle, optimum_from, optimum_in_hindsight
from mecp_ground.solvers.references import Optimum, optima_of


def nominal_optima(problem: Problem, trials: Sequence[Trial]) -> list[Optimum | None]:
    """From each start, of the problem as it is written."""
    starts = np.array([trial.start for trial in trials])
    return optima_of(problem, starts, np.array([trial.time_to_go for trial in trials]))


def own_optima(problem: Problem, trials: Sequence[Trial]) -> list[Optimum | None]:
    """From each start, with that run's own disturbances, gains and parameters."""
    pairs = zip(trials, nominal_optima(problem, trials), strict=True)
    return [optimum_in_hindsight(problem, *_own(problem, trial), found) for trial, found in pairs]


def better_optimum(problem: Problem, trial: Trial, flown: Flown, cost: float) -> Optimum | None:
    """One that is well under the optimal `cost`, solved from a flight that itself was."""
    whole = np.isfinite(flown.states).all() and flown.times[0] > flown.times[-1]
    if not (whole and cost_excess(problem, flown.cost, cost) < WELL_BELOW):
        return None
    (start, vehicle), answered = _own(problem, trial), np.isfinite(flown.controls).all(axis=1)
    if not answered.any():
        return None
    times = start.time + flown.times[0] - flown.times
    even = np.linspace(times[0], times[-1], len(times))
    states = [np.interp(even, times, state) for state in flown.states.T]
    delivered = vehicle.gains * flown.controls[answered]
    controls = [np.interp(even, times[:-1][answered], control) for control in delivered.T]
    guess = Course(even, np.transpose(states), np.transpose(controls))
    found = optimum_from(problem, start, vehicle, guess)
    return found if found and cost_excess(problem, found.cost, cost) < WELL_BELOW / 2 else None


def _own(problem: Problem, trial: Trial) -> tuple[Start, Vehicle]:
    elapsed = 0.0 if problem.free_time else problem.final_time - trial.time_to_go
    gains = trial.gains * np.ones(len(problem.controls))
    waves = np.broadcast_to(trial.disturbance, (2, len(problem.states)))
    return Start(trial.start, elapsed), Vehicle(trial.parameters, gains, waves)
