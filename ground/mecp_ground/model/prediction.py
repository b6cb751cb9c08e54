"""The flight core's fixed-step prediction, on the ground, and how many steps it needs."""

from collections.abc import Callable

import numpy as np

from mecp_ground.datasets.samples import Samples
from mecp_ground.equations.system import System
from mecp_ground.integrator.units import Units
from mecp_ground.problems.settings import MAX_RK4_STEPS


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


def held_controls(system: System, samples: Samples) -> np.ndarray:
    """Each sample's mean control over the next period: its own, or else by Simpson's rule."""
    held = samples.held.copy()
    unknown = np.isnan(held).any(axis=1)
    if unknown.any():
        half = np.minimum(samples.times[unknown], system.problem.period) / 2
        middle = rk4(system.canonical, samples.z[unknown], half, 1)
        end = rk4(system.canonical, middle, half, 1)
        first = samples.controls[unknown]
        held[unknown] = (first + 4 * system.control(middle) + system.control(end)) / 6
    return held


def fewest_steps(
    rates: Callable[[np.ndarray], np.ndarray],
    z: np.ndarray,
    times: np.ndarray,
    allowed: np.ndarray,
    least: int,
) -> int:
    """The fewest steps that predict 99 % of the points within the `allowed` errors."""
    exact = rk4(rates, z, times, 2 * MAX_RK4_STEPS)
    usable = np.isfinite(exact).all(axis=1)
    for steps in (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48):
        close = (np.abs(rk4(rates, z, times, steps) - exact) <= allowed).all(axis=1)
        if steps >= least and close[usable].sum() >= 0.99 * usable.sum():
            return steps
    return MAX_RK4_STEPS


def fastest_rate(system: System, samples: Samples) -> float:
    """That of the extremals' fastest mode. A few points near a singularity are left out."""
    jacobians = system.jacobian(samples.z)
    jacobians = jacobians[np.isfinite(jacobians).all(axis=(1, 2))]
    return float(np.quantile(np.abs(np.linalg.eigvals(jacobians)).max(axis=1), 0.9))


def allowance(units: Units, samples: Samples) -> np.ndarray:
    """How far a typical control moves each state in each sample's time to go."""
    return units.at(samples.times) * samples.typical_control * np.sqrt(samples.times)[:, None]
