"""One start of a problem, and the sizes in which everything about it is measured."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mecp_ground.solvers.collocation.transcription.chain import Chain
from mecp_ground.solvers.collocation.transcription.flight import Flight
from mecp_ground.solvers.collocation.transcription.formulation import Formulation
from mecp_ground.solvers.collocation.transcription.nlp import Block

WIDEST = 0.03  # of the range of what switches: a corner so rounded needs no fine mesh
NARROWEST = 1e-7  # the rounding's error in the cost is no greater
# A variable may just happen not to move. Its size is then this part of what was guessed, times the
# greatest share of its own guess that any variable reaches; unless nothing at all moves.
STILL, _LEAST_SHARE = 0.05, 1e-4


class Boundary(NamedTuple):
    """What is asked at a phase's two ends, which depends on its place in the mission."""

    enforced: tuple[int, ...]  # the terminal expressions that do not follow from the others
    free: tuple[int, ...] = ()  # the states whose first values are variables
    jump: Block | None = None  # from its final state to the next phase's start


@dataclass(frozen=True)
class Task(Chain):
    """A variable of the program is `(z - centre) / size`, and so of order one."""

    form: Formulation
    start: np.ndarray
    times: tuple[float, float]  # the least and the greatest duration
    centre: np.ndarray
    size: np.ndarray
    cost_size: float
    output_size: np.ndarray  # of a point's outputs
    end_size: np.ndarray  # of the final cost and of each terminal expression
    ranges: np.ndarray  # of what switches at each corner
    guessed: tuple[np.ndarray, float]  # the sizes and the duration, before anything was solved
    boundary: Boundary
    rounding: float = WIDEST
    slack: float = 0.0  # of its size, by which a terminal equation may be missed

    @classmethod
    def of(cls, phases: Iterable["Task"]) -> "Task":
        """They share one size of cost: the greatest, of those that have any cost."""
        phases = list(phases)
        paying = [t for t in phases if t.form.problem.running_cost or t.form.problem.final_cost]
        size = max(task.cost_size for task in paying or phases)
        return super().of(replace(task, cost_size=size) for task in phases)

    @property
    def widths(self) -> np.ndarray:
        return self.rounding * self.ranges

    @property
    def free(self) -> bool:
        """Whether the final time is."""
        return self.times[0] < self.times[1]

    def margins(self, z: np.ndarray) -> np.ndarray:
        """Each row's value at each point, over its size."""
        places = [row.chain[0] for row in self.form.rows]
        return (self.form.point.at(z, self.widths) / self.output_size)[:, places]

    def misses(self, final_state: np.ndarray) -> np.ndarray:
        """By how much each terminal condition is broken, over its size."""
        values = (self.form.end.at(final_state[None], self.widths)[0] / self.end_size)[1:]
        return np.where(self.form.problem.one_sided, np.maximum(-values, 0), np.abs(values))

    def fitted(self, flight: Flight, form: Formulation | None = None) -> "Task":
        """Measured by a trajectory that has been found, perhaps of a lifted formulation."""
        if self.then:
            return Task.of(map(Task.fitted, self.phases, flight.phases))
        z, n = flight.z, self.form.n
        reach = np.append(np.abs(z[:, :n] - flight.start).max(axis=0), np.abs(z[:, n:]).max(axis=0))
        guessed, duration = self.guessed
        shares = np.delete(reach[: len(guessed)] / guessed, range(len(self.form.problem.states), n))
        share = np.clip(shares.max(), _LEAST_SHARE, 1) * min(1, flight.duration / duration) ** 2
        size = np.maximum(reach[: len(guessed)], STILL * share * guessed)
        size = np.append(size, _positive(reach[len(size) :]))
        task = measure(form or self.form, flight, self.times, size, spread=0.02)
        return replace(task, rounding=self.rounding, guessed=self.guessed, boundary=self.boundary)


def _positive(sizes: np.ndarray) -> np.ndarray:
    return np.where(sizes > 1e-90, sizes, 1.0)


def typical(values: np.ndarray) -> np.ndarray:
    """The mean size along the first axis, of those that are finite."""
    finite = np.isfinite(values)
    return np.where(finite, np.abs(values), 0).sum(axis=0) / np.maximum(finite.sum(axis=0), 1)


def measure(
    form: Formulation, flight: Flight, times: tuple[float, float], size: np.ndarray, spread: float
) -> Task:
    """Size each expression by how much it changes as the variables move by their sizes.

    That is done at points `spread` around the flight, on which a slope may happen to vanish.
    """
    n, rng, size = form.n, np.random.default_rng(0), size.copy()
    for parts in map(list, form.problem.quaternions):
        size[parts] = size[parts].max()
    z = flight.at(np.linspace(0, flight.duration, 65)[1:])
    noise = spread * size * rng.standard_normal(z.shape)
    z, ends = np.clip(z + noise, *form.box), flight.z[-1, :n] + noise[:, :n]
    ranges = _positive(typical(form.switching.map(len(z))(z.T).full().T))
    outputs = typical(np.linalg.norm(form.point.slopes(z, WIDEST * ranges) * size, axis=2))
    at_end = typical(np.linalg.norm(form.end.slopes(ends, WIDEST * ranges) * size[:n], axis=2))
    running = outputs[n] + (times[0] < times[1]) * typical(form.point.at(z, WIDEST * ranges))[n]
    cost_size = float(_positive(flight.duration * running + at_end[0]))
    for row in form.rows:  # a rate is measured by what it does to its row over the flight
        outputs[list(row.chain)] = outputs[row.chain[0]] / flight.duration ** np.arange(
            len(row.chain)
        )
    centre = np.append(flight.start, np.zeros(form.m))
    sizes = size, cost_size, _positive(outputs), _positive(at_end), ranges
    return Task(
        form, flight.start, times, centre, *sizes, (size, flight.duration), Boundary(form.enforced)
    )
