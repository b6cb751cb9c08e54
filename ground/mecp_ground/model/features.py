"""What the network sees and says.

Inputs: the time to go; each terminal expression after coasting to the final time, over the time to
go to the power of its relative degree; and the states that the terminal condition leaves free.
Outputs: the control; and each costate times the time to go to its state's relative degree less one.
Both then stay of order one up to the final time, while the feedback gain grows without bound.

Misses of one degree may outnumber the controls that steer them: a vehicle that only turns cannot
mend a late arrival at the last moment. Their weak part, which no control steers at once, is then an
input of its own whose scale stops shrinking, so that the network does not chase it.

A plain network, the paper's, takes the time to go and the state, and gives the control.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from mecp_ground.datasets.samples import Samples
from mecp_ground.equations import manifold
from mecp_ground.equations.symbolic import derive, relative_degrees
from mecp_ground.equations.system import System
from mecp_ground.integrator.units import measure_units
from mecp_ground.model.prediction import allowance, fewest_steps, rk4

WEAK_TIME = 0.3  # of the final time; added to the time to go that scales a weak miss


@dataclass(frozen=True)
class Features:
    """The network's inputs and outputs, in the problem's units."""

    plain: bool
    free_states: tuple[int, ...]
    state_degrees: tuple[int, ...]
    terminal_degrees: tuple[int, ...]
    coast_steps: int = 0
    weak_misses: tuple[int, ...] = ()
    steering: tuple[tuple[int, ...], ...] = ()  # the degree and control of each steerable direction
    weak_time: float = 0.0

    def inputs(self, system: System, times: np.ndarray, states: np.ndarray) -> np.ndarray:
        """As `prepare` computes them in flight."""
        time, free = times[:, None], states[:, list(self.free_states)]
        if self.plain:
            return np.hstack([time, free])
        arrival = rk4(system.coast, states, times, self.coast_steps)
        misses, rows = system.terminal(arrival), list(self.weak_misses)
        degrees, weak = np.array(self.terminal_degrees), misses[:, rows]
        if rows:
            effects = system.steering(arrival)[:, rows]
            directions = [effects[:, :, j] * (degrees[rows] == r) for r, j in self.steering]
            weak = _beyond(directions, weak)
            misses[:, rows] -= weak
        weak /= (time + self.weak_time) ** degrees[rows]
        return np.hstack([time, misses / time**degrees, weak, free])

    def outputs(self, samples: Samples) -> np.ndarray:
        """The control, then the scaled costate."""
        if self.plain:
            return samples.controls
        powers = np.maximum(np.array(self.state_degrees) - 1, 0)
        return np.hstack([samples.controls, samples.costates * samples.times[:, None] ** powers])


def _beyond(directions: list[np.ndarray], vectors: np.ndarray) -> np.ndarray:
    """The part of each vector that is orthogonal to its `directions`."""
    for k, direction in enumerate(directions):
        direction = _beyond(directions[:k], direction)
        share = np.sum(direction * vectors, axis=1) / (np.sum(direction**2, axis=1) + 1e-300)
        vectors = vectors - share[:, None] * direction
    return vectors


def choose_features(system: System, samples: Samples, plain: bool) -> Features:
    """The features for a problem, from a few thousand of its samples."""
    states, terminal = map(tuple, relative_degrees(derive(system.problem)))
    free = list(range(system.n))
    if plain:
        return Features(True, tuple(free), states, terminal)
    units = measure_units(system, samples.z)
    # A miss need only be smooth, and exact as the time to go vanishes: 2 % is close enough.
    allowed = 0.02 * allowance(units, samples)
    steps = fewest_steps(system.coast, samples.states, samples.times, allowed, 1)
    late = samples[np.argsort(samples.times)[:32]]
    unit = units.at(late.times)
    ends = manifold.project(system, late.states, unit)
    if not system.curved:
        # The misses stand in for the states that they determine best. A curved manifold has no
        # such choice that holds everywhere, so there all states stay.
        gradient = system.gradient(late.states[:1])[0] * unit[0]
        gradient /= np.linalg.norm(gradient, axis=1, keepdims=True)
        free = sorted(scipy.linalg.qr(gradient, pivoting=True)[2][system.s :].tolist())
    weak, steering = _weak_misses(system, terminal, ends, unit)
    weak_time = WEAK_TIME * system.problem.final_time if weak else 0.0
    return Features(False, tuple(free), states, terminal, steps, weak, steering, weak_time)


def _weak_misses(
    system: System, degrees: tuple[int, ...], ends: np.ndarray, unit: np.ndarray
) -> tuple[tuple[int, ...], tuple[tuple[int, ...], ...]]:
    """The misses that the controls cannot all steer at these final states, and what they can."""
    sizes = np.linalg.norm(system.gradient(ends) * unit[:, None, :], axis=2, keepdims=True)
    effects = np.nan_to_num(system.steering(ends) / sizes)
    weak: list[int] = []
    steering: list[tuple[int, ...]] = []
    for degree in sorted({d for d in degrees if d and degrees.count(d) > 1}):
        rows = [i for i, own in enumerate(degrees) if own == degree]
        controls: list[int] = []
        least = 1e-6 * np.abs(effects[:, rows]).max()
        for control in range(system.m):
            ranks = np.linalg.matrix_rank(effects[:, rows][:, :, [*controls, control]], least)
            if np.median(ranks) > len(controls):
                controls.append(control)
        if len(controls) < len(rows):
            weak += rows
            steering += [(degree, control) for control in controls]
    return tuple(weak), tuple(steering)
