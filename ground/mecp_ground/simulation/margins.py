"""The least margin of each constraint over a step of the plant's integrator, between its ends too.

The states are polynomials in the part of the step that has passed, and interval bounds along those
find a dip of any width.
"""

import math

import numpy as np
from scipy.integrate import RK45

from mecp_ground.equations.least import least, value_at
from mecp_ground.equations.tape import reads
from mecp_ground.simulation.exponential import TOTALS, WIDTH, Equations, integrate_stiff
from mecp_onboard.jit.pointers import Pointer, kernel, offset, stack

Hold = tuple[Equations, int, Pointer, Pointer, Pointer]
"""The equations, the number of states, their floors, the command and the parameters."""
Watch = tuple[int, Pointer, Pointer]
"""The number of constraints; their least margins, the time of each and the time now; their tape."""

_DENSE = np.array(RK45.P)  # Dormand and Prince's interpolant, from a step's own stages
_TERMS = _DENSE.shape[1] + 1
_CURVES = _TERMS * WIDTH
# A stiff step has no interpolant, so it is followed by polynomials through even samples.
_THROUGH = np.linalg.inv(np.vander(np.linspace(0, 1, _TERMS), increasing=True))
_HIGHEST = 1 / (_TERMS - 1) ** (_TERMS - 1)  # the most that the last term adds between the samples
_FOLLOWED = 1e-7  # of each state's size: what that term may add
_FIRST_PIECE = 1e-6  # of the hold, whose transient is at its start
# A piece over the time before it. The least bounds the work on a mode that rings all the while.
_LEAST_PIECE, _MOST_PIECE = 0.25, 100.0


@kernel
def watch_step(hold: Hold, watch: Watch, x: Pointer, rates: Pointer, step: float) -> None:
    """Follow a Dormand-Prince step that was taken from `x`, with these `rates` at its stages."""
    (_, n, _, u, k), (count, kept, tape) = hold, watch
    curves = stack(_CURVES, np.float64)
    for i in range(n):
        curves[i * _TERMS] = x[i]
        for power in range(1, _TERMS):
            total = 0.0
            for stage in range(len(_DENSE)):
                total += _DENSE[stage, power - 1] * rates[stage * (n + TOTALS) + i]
            curves[i * _TERMS + power] = step * total
    for row in range(count):
        found, part = least(tape, row, (curves, _TERMS, u, k), kept[row])
        if found < kept[row]:
            kept[row], kept[count + row] = found, kept[2 * count] + part * step
    kept[2 * count] += step


@kernel
def _move(hold: Hold, x: Pointer, duration: float, out: Pointer) -> None:
    f, n, floor, u, k = hold
    for i in range(n + TOTALS):
        out[i] = x[i]
    if not integrate_stiff(f, n, floor, out, u, k, duration):
        for i in range(n):
            out[i] = math.nan


@kernel
def _fit(hold: Hold, tape: Pointer, samples: Pointer, length: float, curves: Pointer) -> float:
    """Sample a piece from the first of `samples`. Return its curves' error over that allowed."""
    n, floor, error = hold[1], hold[2], 0.0
    for j in range(1, _TERMS):
        before = offset(samples, (j - 1) * WIDTH)
        _move(hold, before, length / (_TERMS - 1), offset(before, WIDTH))
    for i in range(n):
        curve, size = offset(curves, i * _TERMS), abs(samples[i]) + floor[i]
        curve[0] = samples[i]
        for power in range(1, _TERMS):
            curve[power], size = 0.0, max(size, abs(samples[power * WIDTH + i]))
            for j in range(1, _TERMS):
                curve[power] += _THROUGH[power, j] * (samples[j * WIDTH + i] - samples[i])
        if reads(tape, i):
            error = max(error, _HIGHEST * abs(curve[_TERMS - 1]) / (_FOLLOWED * size))
    return error


@kernel
def watch_stiff(hold: Hold, watch: Watch, x: Pointer, duration: float) -> None:
    """Follow a stiff hold from `x`. The curves say where a dip is, and the integrator how deep."""
    (_, n, _, u, k), (count, kept, tape) = hold, watch
    samples, curves = stack(_CURVES, np.float64), stack(_CURVES, np.float64)
    point, still = stack(WIDTH, np.float64), stack(_CURVES, np.float64)
    for i in range(_CURVES):
        samples[i], still[i] = x[i] if i < n + TOTALS else 0.0, 0.0
    done, length = 0.0, _FIRST_PIECE * duration
    while done < duration:
        shortest = max(_LEAST_PIECE * done, _FIRST_PIECE**2 * duration)
        last = max(length, shortest) >= duration - done
        length = duration - done if last else max(length, shortest)
        error = _fit(hold, tape, samples, length, curves)
        if error <= 1.0 or length <= shortest:
            for row in range(count):
                found, part = least(tape, row, (curves, _TERMS, u, k), kept[row])
                if found < kept[row] and 0 < part < 1 and (found > -math.inf or error > 1.0):
                    _move(hold, samples, part * length, point)
                    for i in range(n):
                        still[i * _TERMS] = point[i]
                    found = value_at(tape, row, (still, _TERMS, u, k), 0.0)
                if found < kept[row]:
                    kept[row], kept[count + row] = found, kept[2 * count] + done + part * length
            for i in range(n + TOTALS):
                samples[i] = samples[(_TERMS - 1) * WIDTH + i]
            done = duration if last else done + length
        length *= min(_MOST_PIECE, 0.9 * (error + 1e-300) ** (-1 / (_TERMS - 1)))
    kept[2 * count] += duration
