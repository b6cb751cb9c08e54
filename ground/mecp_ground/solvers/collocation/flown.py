"""A guess that obeys the dynamics: a line's controls, simulated from the start.

Where the rates are steep or have a pole, no descent finds its way from a straight line.
"""

from dataclasses import replace

import numpy as np
from scipy.integrate import LSODA

from mecp_ground.solvers.collocation.seeds import LEAST_ELEMENTS
from mecp_ground.solvers.collocation.transcription.flight import STAGES, Flight
from mecp_ground.solvers.collocation.transcription.task import Task

_MOST_STEPS = 1000


def _phase(task: Task, line: Flight, start: np.ndarray) -> Flight:
    """It ends nearest to the terminal conditions, on a mesh as fine as the simulation's."""
    form, n, (low, high) = task.form, task.form.n, task.times
    control = line.z[:, n:].mean(axis=0)

    def rates(_: float, x: np.ndarray) -> np.ndarray:
        return form.point.value(np.append(x, control), task.widths).full()[:n, 0]

    steps, rows = LSODA(rates, 0, start, high, rtol=1e-4, atol=1e-4 * task.size[:n]), [[0, *start]]
    while len(rows) < _MOST_STEPS and steps.status == "running":
        if steps.step() or not np.isfinite(steps.y).all():
            break
        rows.append([steps.t, *steps.y])
    times, x = np.array(rows)[:, 0], np.array(rows)[:, 1:]
    misses = np.nan_to_num([task.misses(row).sum() for row in x], nan=np.inf)
    last = len(x) - 1 - np.where(times < low, np.inf, misses)[::-1].argmin()
    count, duration = (
        max(LEAST_ELEMENTS, min(int(last), _MOST_STEPS // 2) // STAGES),
        max(times[last], low),
    )
    flight = line.on(np.linspace(0, duration or high, count + 1), np.zeros(count, int))
    states = np.column_stack([np.interp(flight.times, times, column) for column in x.T])
    z = np.hstack([states, np.tile(control, (len(states), 1))])
    return replace(flight, start=start, z=z.clip(*form.box))


def flown(task: Task, line: Flight) -> tuple[Task, Flight]:
    """Under the mean controls of each phase of `line`."""
    start, flights = line.start, []
    for own, guess in zip(task.phases, line.phases, strict=True):
        flights.append(_phase(own, guess, start))
        if jump := own.boundary.jump:
            start = jump.at(flights[-1].z[-1:, : len(start)], np.zeros(0))[0]
    return task.fitted(flight := Flight.of(flights)), flight
