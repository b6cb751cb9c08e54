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
FreeGuide = Callable[[int, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""For a free final time: also returns the controller's own time to go in each run."""


@dataclass(frozen=True)
class Flown:
    """One run, however it was flown. The fields are those of `Flights`."""

    times: np.ndarray
    states: np.ndarray
    controls: np.ndarray  # NaN for a step without a reply
    statuses: np.ndarray
    effort: float
    cost: float
    margins: np.ndarray
    margin_times: np.ndarray
    stopped: bool = False


@dataclass(frozen=True)
class Flights:
    """Indexed by run, then step. Runs end together, so a shorter one waits at its start."""

    times: np.ndarray  # to go, at each step and at the end
    states: np.ndarray  # likewise
    controls: np.ndarray
    statuses: np.ndarray  # NO_STATUS while a run waits
    efforts: np.ndarray  # one for each run
    costs: np.ndarray  # likewise
    margins: np.ndarray  # for each run, the least of each constraint, then of the domain
    margin_times: np.ndarray  # when that was, since the run's start
    stopped: np.ndarray  # whether `stop_when` ended it

    def run(self, row: int) -> Flown:
        """One run, without its wait."""
        own = row, slice(np.count_nonzero(self.statuses[row] == NO_STATUS), None)
        steps = self.times[own], self.states[own], self.controls[own], self.statuses[own]
        totals = float(self.efforts[row]), float(self.costs[row])
        stopped = bool(self.stopped[row])
        return Flown(*steps, *totals, self.margins[row], self.margin_times[row], stopped)


def close_loop(plant: Plant, guide: Guide) -> np.ndarray:
    """Fly a plant that was just reset. Returns each run's state at each step and at the end."""
    stops = bool(plant.problem.stop_when)
    durations = np.ascontiguousarray(-np.diff(plant.times).T)
    states = np.empty((len(durations) + 1, *plant.state.shape))
    for step, duration in enumerate(durations):
        states[step] = plant.state
        plant.advance(guide(step, plant.measure(step)), duration)
        if stops and plant.stopped.all():
            states = states[: step + 2]
            break
    states[-1] = plant.state
    return states.swapaxes(0, 1)


def close_free_loop(plant: Plant, guide: FreeGuide) -> tuple[np.ndarray, list[np.ndarray]]:
    """As `close_loop`, but each run lasts until its controller's time to go is spent.

    Runs begin together, and one that has ended stays where it is. Also returns each one's true
    time to go, at each of its own steps and at its end.
    """
    period, (runs, most) = plant.problem.period, plant.times[:, 1:].shape
    steps, last, flying = np.full(runs, most), np.full(runs, period), np.ones(runs, bool)
    states, whole = [plant.state.copy()], last.copy()
    for step in range(most):
        controls, left = guide(step, plant.measure(step))
        if (ending := flying & (left <= period)).any():
            steps[ending], last[ending] = step + 1, left[ending].clip(0)
            plant.advance(controls, last * flying)
            flying &= ~ending
            whole = period * flying
        else:
            plant.advance(controls, whole)
        states.append(plant.state.copy())
        if not (flying & ~plant.stopped).any():
            break
    pairs = zip(steps, last, strict=True)
    times = [np.append(hold + period * np.arange(count)[::-1], 0.0) for count, hold in pairs]
    return np.stack(states, axis=1), [plant.until_stopped(*each) for each in enumerate(times)]


def fly(
    model: Model, trials: Sequence[Trial], refine: bool = False, backend: str = "numba"
) -> Flights:
    """Fly every trial to its final time, side by side."""
    plant = Plant(model.problem)
    plant.reset(trials)
    return fly_controller(plant, Controller(flight_program(model), refine, backend, len(trials)))


def fly_controller(plant: Plant, controller: Controller) -> Flights:
    """Fly a plant that was just reset against a controller with as many runs."""
    times, free = plant.times, plant.problem.free_time
    flying, end = np.diff(times) < 0, layout.CONTROL + controller.n_controls
    asked = np.where(flying, times[:, :-1], 0.0)  # a waiting run is answered as finished
    statuses = np.empty(flying.shape, int)
    commands = np.empty((flying.shape[1], len(times), controller.n_controls))

    def guide(step: int, measured: np.ndarray) -> np.ndarray:
        controller.requests[:, layout.TIME_TO_GO] = np.nan if free else asked[:, step]
        controller.requests[:, layout.STATE :] = measured
        controller.advance()
        statuses[:, step] = controller.replies[:, layout.STATUS]
        commands[step] = controller.replies[:, layout.CONTROL : end]
        return commands[step]

    controls, firsts = commands.swapaxes(0, 1), np.count_nonzero(~flying, axis=1)
    if free:
        left = controller.replies[:, end]
        states, own = close_free_loop(plant, lambda step, measured: (guide(step, measured), left))
    else:
        states = close_loop(plant, guide)
        own = [plant.until_stopped(run, times[run, first:]) for run, first in enumerate(firsts)]
    if free or plant.stopped.any():  # the runs are moved to end together
        longest = max(map(len, own))
        waits = longest - np.array([len(each) for each in own])
        times = np.array([np.pad(t, (wait, 0), "edge") for t, wait in zip(own, waits, strict=True)])
        steps, rows = np.arange(longest) - waits[:, None], np.arange(len(own))[:, None]
        flying, steps = steps[:, :-1] >= 0, steps.clip(0) + firsts[:, None]
        states, taken = states[rows, steps], (rows, steps[:, :-1])
        controls, statuses = controls[taken], statuses[taken]
    statuses[~flying] = NO_STATUS
    watched = plant.effort, plant.cost, plant.margins, plant.margin_times, plant.stopped
    return Flights(times, states, controls, statuses, *watched)
