"""The loop that steps a plant against a controller, and trials flown by it in this process."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mecp_ground.model.program import flight_program
from mecp_ground.model.stored import Model
from mecp_ground.simulation.plant import Plant
from mecp_ground.simulation.scenario import Trial
from mecp_onboard import layout
from mecp_onboard.runtime.controller import Controller

NO_STATUS = -1  # of a step without a reply

Guide = Callable[[int, np.ndarray], np.ndarray]
"""Given a step's number and each run's measured state, returns each run's command."""


@dataclass(frozen=True)
class Flights:
    """Indexed by run, then step. Runs end together, so a shorter one waits at its start."""

    times: np.ndarray  # to go, at each step and at the end
    states: np.ndarray  # likewise
    controls: np.ndarray
    statuses: np.ndarray  # NO_STATUS while a run waits
    efforts: np.ndarray  # one for each run


def close_loop(plant: Plant, guide: Guide) -> np.ndarray:
    """Fly a plant that was just reset. Returns each run's state at each step and at the end."""
    durations = np.ascontiguousarray(-np.diff(plant.times).T)
    states = np.empty((len(durations) + 1, *plant.state.shape))
    for step, duration in enumerate(durations):
        states[step] = plant.state
        plant.advance(guide(step, plant.measure(step)), duration)
    states[-1] = plant.state
    return states.swapaxes(0, 1)


def fly(
    model: Model, trials: Sequence[Trial], refine: bool = False, backend: str = "numba"
) -> Flights:
    """Fly every trial to its final time, side by side."""
    controller = Controller(flight_program(model), refine, backend, len(trials))
    plant = Plant(model.problem)
    plant.reset(trials)
    flying = np.diff(plant.times) < 0
    asked = np.where(flying, plant.times[:, :-1], 0.0)  # a waiting run is answered as finished
    statuses = np.empty(flying.shape, int)
    controls = np.empty((flying.shape[1], len(trials), controller.n_controls))

    def guide(step: int, measured: np.ndarray) -> np.ndarray:
        controller.requests[:, layout.TIME_TO_GO] = asked[:, step]
        controller.requests[:, layout.STATE :] = measured
        controller.advance()
        statuses[:, step] = controller.replies[:, layout.STATUS]
        controls[step] = controller.replies[:, layout.CONTROL :]
        return controls[step]

    states = close_loop(plant, guide)
    statuses[~flying] = NO_STATUS
    return Flights(plant.times, states, controls.swapaxes(0, 1), statuses, plant.cost)
