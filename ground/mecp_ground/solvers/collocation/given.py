"""A user's trajectory as a guess."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mecp_ground.solvers.checks.curve import variables_of
from mecp_ground.solvers.collocation.missions import Mission
from mecp_ground.solvers.collocation.transcription.flight import Flight
from mecp_ground.solvers.collocation.transcription.task import Task


def _filled(task: Task, z: np.ndarray, columns: Mapping[str, np.ndarray]) -> np.ndarray:
    """`z`, with the columns that were given in place of its own."""
    z = z.copy()
    for place, symbol in enumerate(variables_of(task.form.problem)):
        z[:, place] = columns.get(symbol.name, z[:, place])
    return z


def as_guess(
    mission: Mission, time: np.ndarray, columns: Mapping[str, np.ndarray]
) -> tuple[Task, Flight]:
    """A phase ends at the row that comes nearest to its terminal conditions, in about its time.

    What has no column comes from a straight line. Times are stretched to those that are allowed.
    """
    (tasks, lines), flights, begun = next(iter(mission)), [], time[0]
    for task, line in zip(tasks.phases, lines.phases, strict=True):
        end, n = time[-1], task.form.n
        if task.boundary.jump:
            rows = _filled(task, np.tile(line.z[-1], (len(time), 1)), columns)[:, :n]
            late = np.abs(time - begun - np.clip(time - begun, *task.times)) / task.times[1]
            end = time[np.nanargmin(late + [task.misses(x).sum() for x in rows])]
        duration = float(np.clip(end - begun, *task.times)) or line.duration
        flight = line.split(np.full(len(line.arc_of), 2))
        flight = replace(flight, edges=flight.edges * duration / line.duration)
        span = duration if task.form.problem.endless else end - begun
        at = begun + span * np.append(0, flight.times / duration)
        z = np.vstack([np.append(line.start, line.z[0, n:]), flight.z])
        z = _filled(task, z, {name: np.interp(at, time, v) for name, v in columns.items()})
        start = np.where(np.isin(range(n), task.boundary.free), z[0, :n], line.start)
        flights.append(replace(flight, start=start, z=np.clip(z[1:], *task.form.box)))
        begun = end
    return tasks.fitted(guess := Flight.of(flights)), guess
