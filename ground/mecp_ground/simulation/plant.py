"""The simulated plant, which every closed loop flies.

It shares no integrator with the controller or with the extremals. Dormand and Prince's fifth-order
pair moves it, until a run proves too stiff for that and goes to the exponential method.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.integrate import RK45

from mecp_ground.equations import source
from mecp_ground.problems.problem import Problem
from mecp_ground.simulation import exponential
from mecp_ground.simulation.exponential import (
    WIDTH,
    Equations,
    integrate_stiff,
    next_step,
    rates_of,
)
from mecp_ground.simulation.scenario import Trial, schedule
from mecp_onboard.jit.pointers import Pointer, entry_inlining, kernel, offset, pointer, stack

_TOLERANCE = 1e-13  # of each state's size, in a step: far below any terminal error reported
_MAX_STEPS = 100  # in one period, beyond which the exponential method's few steps are cheaper
# A state that passes through zero is held to this share of its envelope, or else to this size.
_FLOOR_SHARE, _LEAST_FLOOR = 0.01, 1e-6
_STAGES = np.zeros((7, 6))
_STAGES[:6, :5], _STAGES[6] = RK45.A[:, :5], RK45.B
_ERROR = np.array(RK45.E)
_RATES = len(_STAGES) * WIDTH


@kernel
def _integrate(
    f: Equations, n: int, floor: Pointer, x: Pointer, u: Pointer, k: Pointer, duration: float
) -> float:
    """Move the state and the cost in `x` on, and return the part of `duration` that is left."""
    w, rates, point = n + 1, stack(_RATES, np.float64), stack(WIDTH, np.float64)
    step = remaining = duration
    for _ in range(_MAX_STEPS):
        step = min(step, remaining)
        for stage in range(7):
            for i in range(w):
                change = 0.0
                for j in range(stage):
                    change += _STAGES[stage, j] * rates[j * w + i]
                point[i] = x[i] + step * change
            rates_of(f, n, point, u, k, offset(rates, stage * w))
        error = 0.0
        for i in range(n):
            estimate = 0.0
            for j in range(7):
                estimate += _ERROR[j] * rates[j * w + i]
            error += abs(step * estimate) / (_TOLERANCE * (abs(x[i]) + abs(point[i]) + floor[i]))
        if error <= 1.0:
            remaining -= step
            for i in range(w):
                x[i] = point[i]
            if remaining <= 0.0:
                break
        step *= next_step(error, 5)
    return remaining


@entry_inlining(exponential)
def _advance(
    dynamics: int, cost: int, n: int, rows: np.ndarray, controls: np.ndarray, durations: np.ndarray
) -> None:
    """A row is a run's state, its cost, whether it is stiff, its floors, then its parameters."""
    f, u = (dynamics, cost), stack(WIDTH, np.float64)
    for run in range(len(rows)):
        x, remaining = offset(pointer(rows), run * rows.shape[1]), durations[run]
        stiff, floor, k = offset(x, n + 1), offset(x, n + 2), offset(x, 2 * n + 2)
        if remaining <= 0.0 or math.isnan(x[0]):
            continue
        for i in range(controls.shape[1]):
            u[i] = controls[run, i]
        if not stiff[0]:
            remaining = _integrate(f, n, floor, x, u, k, remaining)
        if remaining > 0.0:
            stiff[0] = 1.0
            if not integrate_stiff(f, n, floor, x, u, k, remaining):
                for i in range(n + 1):
                    x[i] = np.nan


class Plant:
    """A problem's dynamics and sensors, with a row for each of the runs flown side by side.

    `state` and `cost` change in place, and are NaN once a run has diverged. `times` has the time
    to go at each step and at the end. Runs end together, so a shorter one waits at its start.
    """

    def __init__(self, problem: Problem):
        self.problem = problem
        text = source.header(problem) + f"from math import {source.MATH}\n\n"
        text += "from numba import cfunc, types\n\n"
        text += "SIGNATURE = types.void(*[types.CPointer(types.float64)] * 4)\n"
        decorator = '@cfunc(SIGNATURE, error_model="numpy", cache=True)'
        text += source.definitions(problem, ["plant", "running_cost"], decorator)
        compiled = source.import_source(text)
        self._equations = compiled.plant.address, compiled.running_cost.address, len(problem.states)
        sizes = [np.abs(problem.envelope.get(name, 0.0)).max() for name in problem.states]
        self._floor = [_FLOOR_SHARE * size or _LEAST_FLOOR for size in sizes]
        # With no runs, this only compiles or loads the integrators, which no timed loop should.
        _advance(*self._equations, np.empty((0, 0)), np.empty((0, 0)), np.empty(0))

    def reset(self, trials: Sequence[Trial]) -> None:
        """Put a run at the start of each trial."""
        n = len(self._floor)
        self._rows = np.array([[*t.start, 0.0, 0.0, *self._floor, *t.parameters] for t in trials])
        self.state, self.cost = self._rows[:, :n], self._rows[:, n]
        schedules = [schedule(trial.time_to_go, self.problem.period) for trial in trials]
        steps = max(map(len, schedules)) - 1
        self.times = np.array([np.pad(own, (steps + 1 - len(own), 0), "edge") for own in schedules])
        self._noise = None
        if any(trial.deviations.any() for trial in trials):
            self._noise = np.zeros((steps, len(trials), n))
            for run, (trial, own) in enumerate(zip(trials, schedules, strict=True)):
                self._noise[steps + 1 - len(own) :, run] = trial.noise(len(own) - 1)

    def measure(self, step: int) -> np.ndarray:
        """What the sensors give at this step. It is good until the next `advance`."""
        return self.state if self._noise is None else self.state + self._noise[step]

    def advance(self, controls: np.ndarray, durations: np.ndarray) -> None:
        """Hold each run's command for its duration. Both are contiguous arrays of doubles."""
        _advance(*self._equations, self._rows, controls, durations)
