"""Guesses that follow the plant's own motion, found by simulation under random early pushes.

A pendulum near the top comes back nearly as high for nothing, which can cost a thousandth of
holding it up. No guess near the straight line leads to such a fall.
"""

from collections.abc import Iterator
from typing import NamedTuple

import casadi
import numpy as np

from mecp_ground.solvers.collocation.transcription.flight import Flight
from mecp_ground.solvers.collocation.transcription.task import Task

FAR = 3.0  # a fall takes some state through this many times its range on the direct way
_FLIGHTS = 128
_STEP = 0.3  # of the fastest time constant, which classical Runge-Kutta follows closely enough
_MOST_STEPS = 2000


class Rates(NamedTuple):
    """Of the plant's modes."""

    fastest: float
    lasting: float  # the greatest of those that grow or swing, rather than decay


def rates_of(jacobians: np.ndarray) -> Rates:
    """From the dynamics' Jacobians in the state, at some points."""
    modes = np.linalg.eigvals(np.nan_to_num(jacobians, posinf=0, neginf=0))
    lasting = modes[np.abs(modes.imag) > -modes.real]
    return Rates(np.abs(modes).max(), np.abs(lasting).max(initial=0))


def is_fall(flight: Flight, direct: np.ndarray) -> bool:
    """`direct` has each state's range on the direct way."""
    return bool((np.ptp(flight.z[:, : len(direct)], axis=0) > FAR * direct).any())


class Drifts:
    """Simulations from the start of `line`. Each guess is the states at that flight's points."""

    def __init__(
        self, task: Task, line: Flight, control: np.ndarray, rates: Rates, rng: np.random.Generator
    ):
        form, n = task.form, task.form.n
        self._task, self._line, self._rates, self._rng = task, line, rates, rng
        self._aim, self._size = line.z[-1, :n], task.size[:n]
        steps = int(np.clip(rates.fastest * line.duration / _STEP, len(line.z), _MOST_STEPS))
        self._times = np.linspace(0, line.duration, steps + 1)
        time, y, push = casadi.SX.sym("t"), casadi.SX.sym("y", n + 1), casadi.SX.sym("push", form.m)
        u = control + push * casadi.exp(-(rates.lasting + 1 / line.duration) * time)
        z = casadi.vertcat(y[:n], casadi.fmin(casadi.fmax(u, form.box[0, n:]), form.box[1, n:]))
        equations = {"t": time, "x": y, "p": push, "ode": form.point.value(z, task.widths)[: n + 1]}
        options = {"number_of_finite_elements": steps, "show_eval_warnings": False}
        flow = casadi.integrator("drift", "rk", equations, 0, self._times, options)
        strengths = task.size[n:] * 10 ** rng.uniform(-2, 0, (_FLIGHTS, 1))
        pushes = strengths * rng.standard_normal(strengths.shape)
        flown = flow.map(_FLIGHTS)(x0=np.append(line.start, 0), p=pushes.T)["xf"].full()
        flown = flown.T.reshape(_FLIGHTS, steps + 1, n + 1)
        self._away, self._costs = flown[..., :n] - self._aim, flown[..., n]

    def _on_mesh(self, away: np.ndarray, times: np.ndarray) -> np.ndarray:
        return np.column_stack([np.interp(times, self._times, x) for x in away.T])

    def drift(self) -> np.ndarray:
        """Going with the plant's own motion, and drawn to the final state only late."""
        line, reach = self._line, FAR * self._size + np.abs(self._line.start - self._aim)
        away = np.nan_to_num(self._away[self._rng.integers(_FLIGHTS)]).clip(-reach, reach)
        fading = 1 - (line.times / line.duration) ** self._rng.uniform(1, 4)
        return self._aim + fading[:, None] * self._on_mesh(away, line.times)

    def falls(self) -> Iterator[np.ndarray]:
        """Going far, coming back near the final state, and then settling on it.

        The first is the one whose push and whose miss look cheapest together.
        """
        scaled, times = np.abs(self._away) / self._size, self._line.times
        farthest = np.maximum.accumulate(scaled.max(axis=2), axis=1)
        back = (farthest > FAR) & (scaled.max(axis=2) < farthest / 2)
        costs = np.where(back, self._costs + self._task.cost_size * (scaled**2).sum(axis=2), np.inf)
        for row in np.argsort(costs.min(axis=1))[: back.any(axis=1).sum()]:
            caught = self._times[costs[row].argmin()]
            settling = np.exp(-self._rates.lasting * np.maximum(times - caught, 0))[:, None]
            yield self._aim + settling * self._on_mesh(self._away[row], np.minimum(times, caught))
