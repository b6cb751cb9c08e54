"""Trials flown side by side, in one process, by the flight core against the plant."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mecp_ground.model.program import flight_program
from mecp_ground.model.stored import Model
from mecp_ground.simulation.plant import Plant
from mecp_ground.simulation.scenario import Trial, schedule
from mecp_onboard.runtime.controller import Controller
from mecp_onboard.status import Status


@dataclass(frozen=True)
class Flights:
    """Indexed by run, then step. Runs end together, so a shorter one waits at its start."""

    times: np.ndarray  # to go, at each step and at the end
    states: np.ndarray  # likewise
    gauges: np.ndarray  # likewise: the terminal expressions, then the monitors
    controls: np.ndarray
    statuses: np.ndarray  # -1 while a run waits

    @property
    def efforts(self) -> np.ndarray:
        return np.einsum("rsc,rsc,rs->r", self.controls, self.controls, -np.diff(self.times))

    def status_counts(self) -> np.ndarray:
        """How many steps of each run had each status."""
        return np.array(
            [np.bincount(run[run >= 0], minlength=len(Status)) for run in self.statuses]
        )


def fly(
    model: Model, trials: Sequence[Trial], refine: bool = False, backend: str = "numba"
) -> Flights:
    """Fly every trial to its final time."""
    problem, runs = model.problem, len(trials)
    controller, plant = Controller(flight_program(model), refine, backend, runs), Plant(problem)
    schedules = [schedule(trial.time_to_go, problem.period) for trial in trials]
    steps = max(map(len, schedules)) - 1
    times = np.array([np.pad(own, (steps + 1 - len(own), 0), "edge") for own in schedules])
    noise = np.zeros((steps, runs, len(problem.states)))
    for run, (trial, own) in enumerate(zip(trials, schedules, strict=True)):
        noise[steps + 1 - len(own) :, run] = trial.noise(len(own) - 1)
    durations = np.ascontiguousarray(-np.diff(times).T)
    asked = np.where(durations > 0, times.T[:-1], 0.0)  # a waiting run is answered as finished

    state = np.array([trial.start for trial in trials], float)
    parameters = np.array([trial.parameters for trial in trials])
    states, replies = (
        np.empty((steps + 1, *state.shape)),
        np.empty((steps, *controller.replies.shape)),
    )
    for step in range(steps):
        states[step] = state
        controller.requests[:, 0], controller.requests[:, 1:] = asked[step], state + noise[step]
        controller.advance()
        replies[step] = controller.replies
        plant.advance_all(state, controller.replies[:, 3:], durations[step], parameters)
    states[steps] = state
    gauges = plant.gauges(states, parameters[None])
    statuses = np.where(durations > 0, replies[..., 0], -1).astype(int)
    return Flights(times, *(a.swapaxes(0, 1) for a in (states, gauges, replies[..., 3:], statuses)))
