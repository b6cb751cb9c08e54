"""How the plant is moved through one hold of a command.

It shares no integrator with the controller or with the extremals. Dormand and Prince's fifth-order
pair moves it, until a run proves too stiff for that and goes to the exponential method.
"""

import math

import numpy as np
from scipy.integrate import RK45

from mecp_ground.equations import intervals, least, tape
from mecp_ground.simulation import exponential, margins
from mecp_ground.simulation.exponential import (
    TOTALS,
    WIDTH,
    Equations,
    integrate_stiff,
    next_step,
    rates_of,
)
from mecp_ground.simulation.margins import Hold, Watch, watch_step, watch_stiff
from mecp_onboard.jit.pointers import Pointer, entry_inlining, kernel, offset, pointer, stack

_TOLERANCE = 1e-13  # of each state's size, in a step: far below any terminal error reported
_COST_TOLERANCE = 1e-9  # far below any excess reported, yet a kink in the cost takes few steps
_MAX_STEPS = 100  # in one period, beyond which the exponential method's few steps are cheaper
_STAGES = np.zeros((7, 6))
_STAGES[:6, :5], _STAGES[6] = RK45.A[:, :5], RK45.B
_ERROR = np.array(RK45.E)
_RATES = len(_STAGES) * WIDTH


@kernel
def _integrate(hold: Hold, watch: Watch, x: Pointer, duration: float) -> float:
    """Move the state and the totals in `x` on, and return the part of `duration` that is left."""
    f, n, floor, u, k = hold
    w, rates, point = n + TOTALS, stack(_RATES, np.float64), stack(WIDTH, np.float64)
    step = remaining = duration
    cost_size = abs(x[n])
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
        for i in range(n + 1):
            estimate = 0.0
            for j in range(7):
                estimate += _ERROR[j] * rates[j * w + i]
            if i < n:
                size = abs(x[i]) + abs(point[i]) + floor[i]
                error += abs(step * estimate) / (_TOLERANCE * size)
            elif error <= 1.0 and math.isfinite(estimate):
                cost_size = max(cost_size, abs(point[n]), abs(step * rates[6 * w + n]))
                if cost_size > 0.0:
                    error = max(error, abs(step * estimate) / (_COST_TOLERANCE * cost_size))
        if error <= 1.0:
            if watch[0]:
                watch_step(hold, watch, x, rates, step)
            remaining -= step
            for i in range(w):
                x[i] = point[i]
            if remaining <= 0.0:
                break
        step *= next_step(error, 5)
    return remaining


@entry_inlining(exponential, margins, intervals, least, tape)
def advance_rows(
    f: Equations,
    n: int,
    constraints: int,
    rows: np.ndarray,
    watched: np.ndarray,
    controls: np.ndarray,
    durations: np.ndarray,
) -> None:
    """Hold each run's command for its duration.

    A row is a run's state, its totals, whether it is stiff, its floors, what a `Watch` keeps, and
    its parameters. `watched` is the constraints' tape.
    """
    before, w = stack(WIDTH, np.float64), n + TOTALS
    for run in range(len(rows)):
        x, remaining = offset(pointer(rows), run * rows.shape[1]), durations[run]
        stiff, floor, kept = offset(x, w), offset(x, w + 1), offset(x, w + 1 + n)
        k = offset(kept, 2 * constraints + 1)
        if remaining <= 0.0 or math.isnan(x[0]):
            continue
        u = offset(pointer(controls), run * controls.shape[1])
        hold, watch = (f, n, floor, u, k), (constraints, kept, pointer(watched))
        if not stiff[0]:
            remaining = _integrate(hold, watch, x, remaining)
        if remaining > 0.0:
            stiff[0] = 1.0
            for i in range(w):
                before[i] = x[i]
            if not integrate_stiff(f, n, floor, x, u, k, remaining):
                for i in range(w):
                    x[i] = np.nan
            elif constraints:
                watch_stiff(hold, watch, before, remaining)
