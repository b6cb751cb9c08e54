"""The range of each input and output that training covered, and the constants of refinement."""

from dataclasses import dataclass

import numpy as np

from mecp_ground.data.samples import Samples
from mecp_ground.extremals.system import System
from mecp_ground.extremals.units import measure_units
from mecp_ground.learning.features import Features
from mecp_ground.learning.prediction import allowance, fewest_steps

_MARGIN = 0.1  # of each range, added at both ends
_TAIL = 1e-4  # of the samples at each end, left out: a few arcs near a singularity are far off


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


def choose_ranges(system: System, features: Features, samples: Samples) -> Ranges:
    """The ranges that `samples` cover, with a margin."""

    def bounds(values: np.ndarray) -> tuple[list[float], list[float]]:
        low, high = np.nanquantile(
            np.where(np.isfinite(values), values, np.nan), [_TAIL, 1 - _TAIL], axis=0
        )
        margin = np.maximum(_MARGIN * (high - low), 1e-9 * np.abs(high) + 1e-100)
        return (low - margin).tolist(), (high + margin).tolist()

    inputs = bounds(features.inputs(system, samples.times, samples.states))
    inputs[0][0], inputs[1][0] = 0.0, system.problem.final_time
    return Ranges(
        *map(tuple, (*bounds(samples.states), *inputs, *bounds(features.outputs(samples))))
    )


def choose_shooting(system: System, features: Features, samples: Samples, error: float) -> Shooting:
    """The constants of refinement for a network whose control has this relative RMS `error`."""
    asked, units = system.problem.refinement, measure_units(system, samples.z)
    time = min(system.problem.final_time, 2 / units.fastest)
    # Effort excess is quadratic in the plan's error, so 1e-3 costs about 1e-6. The conjugate test
    # wants three steps even where fewer would be exact.
    reach = allowance(units, samples)
    allowed = 1e-3 * np.hstack([reach, 10 * reach / units.at(samples.times) ** 2])
    # Damping holds back a weak miss until the others have been corrected.
    newton_steps = 3 if features.weak_misses else 1 if error < 2e-3 else 2
    return Shooting(
        newton_steps=asked.newton_steps or newton_steps,
        rk4_steps=asked.rk4_steps
        or fewest_steps(system.canonical, samples.z, samples.times, allowed, 3),
        units=tuple(units.at(np.array([time]))[0].tolist()),
        unit_time=time,
        typical_control=samples.typical_control,
    )
