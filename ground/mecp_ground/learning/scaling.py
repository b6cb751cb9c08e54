"""What the network sees and says, and the range of each that training covered.

Inputs: the time to go; each terminal expression after coasting to the final time, over the time to
go to the power of its relative degree; and the states that the terminal condition leaves free.
Outputs: the control; and each costate times the time to go to its state's relative degree less one.
Both then stay of order one up to the final time, while the feedback gain grows without bound.
A plain network, the paper's, takes the time to go and the state, and gives the control.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from mecp_ground.data.samples import Samples
from mecp_ground.extremals.symbolic import derive, relative_degrees
from mecp_ground.extremals.system import System
from mecp_ground.extremals.units import Units, measure_units
from mecp_ground.problems.settings import MAX_RK4_STEPS

_MARGIN = 0.1  # of each range, added at both ends


@dataclass(frozen=True)
class Features:
    """The network's inputs and outputs, in the problem's units."""

    plain: bool
    free_states: tuple[int, ...]
    state_degrees: tuple[int, ...]
    terminal_degrees: tuple[int, ...]
    coast_steps: int

    def inputs(self, system: System, times: np.ndarray, states: np.ndarray) -> np.ndarray:
        """As `prepare` computes them in flight."""
        time, free = times[:, None], states[:, list(self.free_states)]
        if self.plain:
            return np.hstack([time, free])
        arrival = rk4(system.coast, states, times, self.coast_steps)
        return np.hstack([time, system.terminal(arrival) / time**self.terminal_degrees, free])

    def outputs(self, samples: Samples) -> np.ndarray:
        """The control, then the scaled costate."""
        if self.plain:
            return samples.controls
        powers = np.maximum(np.array(self.state_degrees) - 1, 0)
        return np.hstack([samples.controls, samples.costates * samples.times[:, None] ** powers])


@dataclass(frozen=True)
class Ranges:
    """The bounds of the states, the inputs and the outputs. The network works from -1 to 1."""

    state_low: tuple[float, ...]
    state_high: tuple[float, ...]
    input_low: tuple[float, ...]
    input_high: tuple[float, ...]
    output_low: tuple[float, ...]
    output_high: tuple[float, ...]


@dataclass(frozen=True)
class Shooting:
    """The constants of refinement in flight."""

    newton_steps: int
    rk4_steps: int
    units: tuple[float, ...]
    unit_time: float
    typical_control: float


def centre_and_radius(
    low: tuple[float, ...], high: tuple[float, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Of each range."""
    return np.add(high, low) / 2, np.subtract(high, low) / 2


def rk4(
    rates: Callable[[np.ndarray], np.ndarray], z: np.ndarray, durations: np.ndarray, steps: int
) -> np.ndarray:
    """The flight core's prediction, for many points."""
    z, step = np.asfortranarray(z), durations[:, None] / steps
    with np.errstate(all="ignore"):
        for _ in range(steps):
            a = rates(z)
            b = rates(z + step / 2 * a)
            c = rates(z + step / 2 * b)
            z = z + step / 6 * (a + 2 * (b + c) + rates(z + step * c))
    return z


def _fewest_steps(
    rates: Callable[[np.ndarray], np.ndarray],
    z: np.ndarray,
    times: np.ndarray,
    allowed: np.ndarray,
    least: int,
) -> int:
    exact = rk4(rates, z, times, 2 * MAX_RK4_STEPS)
    usable = np.isfinite(exact).all(axis=1)
    for steps in (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48):
        close = (np.abs(rk4(rates, z, times, steps) - exact) <= allowed).all(axis=1)
        if steps >= least and close[usable].sum() >= 0.99 * usable.sum():
            return steps
    return MAX_RK4_STEPS


def _allowance(units: Units, samples: Samples) -> np.ndarray:
    """How far a typical control moves each state in each sample's time to go."""
    return units.at(samples.times) * samples.typical_control * np.sqrt(samples.times)[:, None]


def choose_features(system: System, samples: Samples, plain: bool) -> Features:
    """The features for a problem, from a few thousand of its samples."""
    states, terminal = relative_degrees(derive(system.problem))
    units = measure_units(system, samples.z)
    free, steps = list(range(system.n)), 0
    if not plain:
        # A miss need only be smooth, and exact as the time to go vanishes: 2 % is close enough.
        allowed = 0.02 * _allowance(units, samples)
        steps = _fewest_steps(system.coast, samples.states, samples.times, allowed, 1)
    if not plain and not derive(system.problem).curved:
        # The misses stand in for the states that they determine best. A curved manifold has no
        # such choice that holds everywhere, so there all states stay.
        gradient = system.gradient(samples.states[:1])[0] * units.at(samples.times[:1])
        gradient /= np.linalg.norm(gradient, axis=1, keepdims=True)
        free = sorted(scipy.linalg.qr(gradient, pivoting=True)[2][system.s :].tolist())
    return Features(plain, tuple(free), tuple(states), tuple(terminal), steps)


def choose_ranges(system: System, features: Features, samples: Samples) -> Ranges:
    """The ranges that `samples` cover, with a margin."""

    def bounds(values: np.ndarray) -> tuple[list[float], list[float]]:
        low, high = np.nanquantile(
            np.where(np.isfinite(values), values, np.nan), [1e-5, 1 - 1e-5], axis=0
        )
        margin = np.maximum(_MARGIN * (high - low), 1e-9 * np.abs(high) + 1e-100)
        return (low - margin).tolist(), (high + margin).tolist()

    inputs = bounds(features.inputs(system, samples.times, samples.states))
    inputs[0][0], inputs[1][0] = 0.0, system.problem.final_time
    return Ranges(
        *map(tuple, (*bounds(samples.states), *inputs, *bounds(features.outputs(samples))))
    )


def choose_shooting(system: System, samples: Samples, error: float) -> Shooting:
    """The constants of refinement for a network whose control has this relative RMS `error`."""
    asked, units = system.problem.refinement, measure_units(system, samples.z)
    time = min(system.problem.final_time, 2 / units.fastest)
    # Effort excess is quadratic in the plan's error, so 1e-3 costs about 1e-6. The conjugate test
    # wants three steps even where fewer would be exact.
    reach = _allowance(units, samples)
    allowed = 1e-3 * np.hstack([reach, 10 * reach / units.at(samples.times) ** 2])
    return Shooting(
        newton_steps=asked.newton_steps or (1 if error < 2e-3 else 2),
        rk4_steps=asked.rk4_steps
        or _fewest_steps(system.canonical, samples.z, samples.times, allowed, 3),
        units=tuple(units.at(np.array([time]))[0].tolist()),
        unit_time=time,
        typical_control=samples.typical_control,
    )
