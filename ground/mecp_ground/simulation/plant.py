"""The simulated plant. It shares no integrator with the controller or with the extremals.

Dormand and Prince's fifth-order pair holds each step's error under 1e-13 of each state's size,
far below any terminal error that is reported.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from scipy.integrate import RK45

from mecp_ground.equations import source
from mecp_ground.problems.problem import MAX_STATES, Problem
from mecp_onboard.jit.pointers import Pointer, entry, kernel, offset, pointer, stack

TOLERANCE = 1e-13
MAX_STEPS = 10_000  # in one period; a plant that needs more has diverged
_STAGES = np.zeros((7, 6))
_STAGES[:6, :5], _STAGES[6] = RK45.A[:, :5], RK45.B
_ERROR = np.array(RK45.E)
_RATES = 7 * MAX_STATES


@intrinsic
def _call(typing: Any, address: Any, x: Any, u: Any, k: Any, out: Any) -> Any:
    """Call the problem's dynamics by address, so that this file is compiled once for all."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values[1:]])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), values[1:])
        return context.get_dummy_value()

    return types.void(types.intp, x, u, k, out), generate


@kernel
def _integrate(
    dynamics: int, floor: np.ndarray, x: Pointer, u: Pointer, duration: float, k: Pointer
) -> None:
    n, rates, point = len(floor), stack(_RATES, np.float64), stack(MAX_STATES, np.float64)
    step = remaining = duration
    for _ in range(MAX_STEPS):
        if remaining <= 0.0:
            return
        step = min(step, remaining)
        for stage in range(7):
            for i in range(n):
                change = 0.0
                for j in range(stage):
                    change += _STAGES[stage, j] * rates[j * n + i]
                point[i] = x[i] + step * change
            _call(dynamics, point, u, k, offset(rates, stage * n))
        error = 0.0
        for i in range(n):
            estimate = 0.0
            for j in range(7):
                estimate += _ERROR[j] * rates[j * n + i]
            error += abs(step * estimate) / (TOLERANCE * (abs(x[i]) + abs(point[i]) + floor[i]))
        if error <= 1.0:
            remaining -= step
            for i in range(n):
                x[i] = point[i]
        step *= min(4.0, max(0.1, 0.9 * (error + 1e-10) ** -0.2)) if error < 1e30 else 0.1
        if step < 1e-12 * duration:
            break
    if remaining > 0.0:
        for i in range(n):
            x[i] = np.nan


@entry
def _advance(
    dynamics: int, floor: np.ndarray, x: np.ndarray, u: np.ndarray, duration: float, k: np.ndarray
) -> None:
    held = stack(MAX_STATES, np.float64)
    for i in range(len(u)):
        held[i] = u[i]
    _integrate(dynamics, floor, pointer(x), held, duration, pointer(k))


@entry
def _advance_all(
    dynamics: int,
    floor: np.ndarray,
    x: np.ndarray,
    u: np.ndarray,
    durations: np.ndarray,
    k: np.ndarray,
) -> None:
    for run in range(len(x)):
        _integrate(
            dynamics, floor, pointer(x[run]), pointer(u[run]), durations[run], pointer(k[run])
        )


class Plant:
    """A problem's dynamics, at any values of its parameters. A diverged state becomes NaN."""

    def __init__(self, problem: Problem):
        text = source.header(problem) + f"from math import {source.MATH}\n\n"
        text += "from numba import cfunc, types\n\n"
        text += "SIGNATURE = types.void(*[types.CPointer(types.float64)] * 4)\n"
        decorator = '@cfunc(SIGNATURE, error_model="numpy", cache=True)'
        compiled = source.import_source(text + source.definitions(problem, ["plant"], decorator))
        self._dynamics = compiled.plant.address
        text = source.header(problem) + f"from numpy import {source.MATH}\n"
        self._gauges = source.import_source(text + source.definitions(problem, ["gauges"])).gauges
        self._conditions, self._monitors = len(problem.terminal), len(problem.monitors)
        sizes = [np.abs(problem.envelope.get(name, 0.0)).max() for name in problem.states]
        self._floor = np.array([0.01 * size or 1e-6 for size in sizes])

    def advance(
        self, state: np.ndarray, control: np.ndarray, duration: float, parameters: np.ndarray
    ) -> None:
        """Move a contiguous float64 `state` on, in place, with the control held."""
        _advance(self._dynamics, self._floor, state, control, duration, parameters)

    def advance_all(
        self,
        states: np.ndarray,
        controls: np.ndarray,
        durations: np.ndarray,
        parameters: np.ndarray,
    ) -> None:
        """As `advance`, with a row for each run."""
        _advance_all(
            self._dynamics,
            self._floor,
            states,
            np.ascontiguousarray(controls),
            durations,
            parameters,
        )

    def gauges(self, states: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """The terminal expressions and then the monitors, of one state or of each row."""
        out = np.empty((self._conditions + self._monitors, *states.T.shape[1:]))
        with np.errstate(all="ignore"):
            self._gauges(states.T, parameters.T, out)
        return out.T

    def terminal(self, state: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """The terminal expressions."""
        return self.gauges(state, parameters)[..., : self._conditions]
