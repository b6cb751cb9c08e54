"""Trajectories on which an unstable plant is let fall, and is caught when it swings back.

A pendulum near the top comes back nearly as high for nothing, which can cost a thousandth of
holding it up. No guess near the straight line leads there, so these are found by simulation.
"""

import numpy as np

from mecp_ground.equations.system import System
from mecp_ground.solvers.relaxation.scales import Manoeuvre

FAR = 3.0  # a fall takes some state through this many times its range on the direct way
_UNSTABLE = 3.0  # time constants of growth, in fewer of which nothing falls and returns
_FLIGHTS = 128
_STEP = 0.3  # of the fastest time constant, which classical Runge-Kutta follows closely enough
_MOST_STEPS = 2000


def can_fall(system: System, start: np.ndarray, time: float) -> bool:
    """Whether the plant is unstable at `start`, for long enough to matter."""
    slopes = system.jacobian(np.append(start, 0 * start)[None])[0, : system.n, : system.n]
    rates = np.linalg.eigvals(np.nan_to_num(slopes, posinf=0, neginf=0))
    return bool(rates.real.max() * time > _UNSTABLE)


def flights(
    system: System, start: np.ndarray, time: float, rough: Manoeuvre, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Even samples of the state under random early pushes, by flight, and each push's effort."""
    n, rate = system.n, rough.scales.lasting[0] + 1 / time
    steps = int(np.clip(rough.scales.fastest[0] * time / _STEP, 50, _MOST_STEPS))
    strength = rough.size * 10 ** rng.uniform(-2, 0, (_FLIGHTS, 1))
    push = strength * rng.standard_normal((_FLIGHTS, n)) / rough.scales.unit
    step, x = time / steps, [np.tile(start, (_FLIGHTS, 1))]
    efforts = np.zeros(_FLIGHTS)
    for count in range(steps):
        p = push * np.exp(-rate * step * count)
        efforts += step * (system.control(np.hstack([x[-1], p])) ** 2).sum(axis=1)
        slopes = [np.zeros_like(push)]
        for part in (0.0, 0.5, 0.5, 1.0):
            slopes.append(system.canonical(np.hstack([x[-1] + part * step * slopes[-1], p]))[:, :n])
        x.append(x[-1] + step * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4]) / 6)
    return np.stack(x, axis=1), efforts


def returns(
    system: System,
    start: np.ndarray,
    aim: np.ndarray,
    time: float,
    rough: Manoeuvre,
    rng: np.random.Generator,
) -> list[np.ndarray]:
    """Even samples of flights that go far, come back near `aim`, and then settle on it.

    The first is the one whose push and whose miss look cheapest together.
    """
    states, efforts = flights(system, start, time, rough, rng)
    away = np.abs((states - aim) / rough.state_size).max(axis=2)
    farthest = np.maximum.accumulate(away, axis=1)
    back = (farthest > FAR) & (away < farthest / 2)
    misses = np.where(back, (((states - aim) / rough.scales.unit) ** 2).sum(axis=2), np.inf)
    costs, found = efforts + misses.min(axis=1), []
    for row in np.argsort(costs)[: np.isfinite(costs).sum()]:
        nearest, flight = misses[row].argmin(), states[row]
        later = np.arange(len(flight) - nearest)[:, None] * time / len(flight)
        flight[nearest:] = aim + (flight[nearest] - aim) * np.exp(-rough.scales.lasting[0] * later)
        found.append(flight)
    return found
