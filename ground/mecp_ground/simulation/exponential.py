"""The plant's integrator for stiff dynamics: an exponential Rosenbrock method of order four.

It is Hochbruck, Ostermann and Schweitzer's exprb43. Each step solves the linearised dynamics
exactly, so a fast linear mode costs no steps, and one that rings is not damped away as it would be
by an implicit method. Matrices are stored row by row.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from mecp_ground.problems.flyable import MAX_CONTROLS, MAX_STATES
from mecp_onboard.jit.pointers import Pointer, kernel, offset, stack

Equations = tuple[int, int]
"""The addresses of the compiled dynamics and running cost."""

TOTALS = 2  # the integrals that follow the state: of the running cost, and the effort
WIDTH = MAX_STATES + 1 + MAX_CONTROLS + TOTALS  # with room for the clock and the lags
# Of each state's size. It bounds the third-order estimate, so the step taken is closer still.
_TOLERANCE = 1e-11
_MAX_STEPS = 20_000  # in one period: a hundred times what a nonlinear transient takes
_EPSILON = float(np.finfo(float).eps)
_ROUNDINGS = 200  # in the estimate, which weighs differences of the rates by up to 60
_NUDGE = _EPSILON ** (1 / 3)  # the best step of a central difference
_SMALL, _TERMS = 0.25, 10  # at this norm, so many terms of phi_4's series reach round-off
_FACTORIALS = np.array([math.factorial(k) for k in range(_TERMS + 5)], float)
_AREA, _PHIS, _VECTORS = WIDTH**2, 6 * WIDTH**2, 8 * WIDTH


@intrinsic
def call(typing: Any, address: Any, x: Any, u: Any, k: Any, out: Any) -> Any:
    """Call a problem's function by address, so that the integrators are compiled once for all."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values[1:]])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), values[1:])
        return context.get_dummy_value()

    return types.void(types.intp, x, u, k, out), generate


@kernel
def rates_of(f: Equations, n: int, x: Pointer, u: Pointer, k: Pointer, out: Pointer) -> None:
    """The rates of the n states, then of the totals."""
    call(f[0], x, u, k, out)
    call(f[1], x, u, k, offset(out, n))


@kernel
def _dot(w: int, matrix: Pointer, row: int, vector: Pointer) -> float:
    total = 0.0
    for j in range(w):
        total += matrix[row * w + j] * vector[j]
    return total


@kernel
def _multiply(w: int, a: Pointer, b: Pointer, factor: float, out: Pointer) -> None:
    for i in range(w):
        for j in range(w):
            total = 0.0
            for inner in range(w):
                total += a[i * w + inner] * b[inner * w + j]
            out[i * w + j] = factor * total


@kernel
def _phi_functions(w: int, jacobian: Pointer, step: float, phi: Pointer) -> None:
    """Of Z = step * jacobian: exp(Z) - I, phi_1 to phi_4, then phi_1 of Z / 2.

    The exponential is kept less the identity, as a slow mode would be lost beside it in doubling.
    """
    area, norm, product = w * w, 0.0, stack(_AREA, np.float64)
    for i in range(area):
        norm += abs(step * jacobian[i])
        phi[4 * area + i] = 0.0
    doublings = max(1, math.frexp(norm / _SMALL)[1])
    scale, known = math.ldexp(step, -doublings), 4
    for order in range(_TERMS + 4, -1, -1):
        _multiply(w, jacobian, offset(phi, known * area), scale, product)
        known = min(order, 4)
        for i in range(w if order else 0):
            product[i * w + i] += 1 / _FACTORIALS[order]
        for i in range(area):
            phi[known * area + i] = product[i]
    for _ in range(doublings):
        for i in range(area):
            phi[5 * area + i] = phi[area + i]
        for order in range(4, -1, -1):
            _multiply(w, phi, offset(phi, order * area), 1.0, product)
            for i in range(area):
                total = product[i] + 2 * phi[order * area + i]
                for lower in range(1, order):
                    total += phi[lower * area + i] / _FACTORIALS[order - lower]
                phi[order * area + i] = total / (1 << order)


@kernel
def _linearise(
    f: Equations, n: int, floor: Pointer, x: Pointer, u: Pointer, k: Pointer, jacobian: Pointer
) -> None:
    w, above, below = n + TOTALS, stack(WIDTH, np.float64), stack(WIDTH, np.float64)
    for j in range(n):
        kept, nudge = x[j], _NUDGE * (abs(x[j]) + floor[j])
        x[j] = kept + nudge
        rates_of(f, n, x, u, k, above)
        x[j] = kept - nudge
        rates_of(f, n, x, u, k, below)
        x[j] = kept
        for i in range(w):
            slope = (above[i] - below[i]) / (2 * nudge)
            # At the edge of where the rates exist, a wrong slope only costs shorter steps.
            jacobian[i * w + j] = slope if math.isfinite(slope) else 0.0
    for i in range(w):
        for j in range(n, w):
            jacobian[i * w + j] = 0.0


@kernel
def integrate_stiff(
    f: Equations, n: int, floor: Pointer, x: Pointer, u: Pointer, k: Pointer, duration: float
) -> bool:
    """Move the state and the totals in `x` on by `duration`, and say whether that was done."""
    w, area = n + TOTALS, (n + TOTALS) ** 2
    jacobian, phi = stack(_AREA, np.float64), stack(_PHIS, np.float64)
    first = stack(_VECTORS, np.float64)
    push, move, point = offset(first, w), offset(first, 2 * w), offset(first, 3 * w)
    # What the linearisation leaves out, halfway and at the end, and the rates' own round-off.
    middle, end, rounding = offset(first, 4 * w), offset(first, 5 * w), offset(first, 6 * w)
    done, step = 0.0, duration
    for _ in range(_MAX_STEPS):
        last = step >= duration - done
        step = min(step, duration - done)
        rates_of(f, n, x, u, k, first)
        _linearise(f, n, floor, x, u, k, jacobian)
        _phi_functions(w, jacobian, step, phi)
        for stage in range(2):
            weights, remainder = offset(phi, area if stage else 5 * area), end if stage else middle
            for i in range(w):
                push[i] = first[i] + middle[i] if stage else first[i] / 2
            for i in range(w):
                move[i] = step * _dot(w, weights, i, push)
                point[i] = x[i] + move[i]
            rates_of(f, n, point, u, k, remainder)
            for i in range(w):
                remainder[i] -= first[i] + _dot(w, jacobian, i, move)
        for i in range(w):
            push[i], move[i] = 16 * middle[i] - 2 * end[i], 12 * end[i] - 48 * middle[i]
            rounding[i] = abs(first[i])
            for j in range(n):
                rounding[i] += abs(jacobian[i * w + j] * x[j])
        error = 0.0
        for i in range(w):
            estimate = step * _dot(w, offset(phi, 4 * area), i, move)
            third = _dot(w, offset(phi, area), i, first) + _dot(w, offset(phi, 3 * area), i, push)
            point[i] = x[i] + step * third + estimate
            if i < n:
                allowed = _TOLERANCE * (abs(x[i]) + abs(point[i]) + floor[i])
                for j in range(n):
                    reach = abs(step * phi[4 * area + i * w + j])
                    allowed += _ROUNDINGS * _EPSILON * reach * rounding[j]
                error += abs(estimate) / allowed if math.isfinite(point[i]) else math.inf
        if error <= 1.0:
            done += step
            for i in range(w):
                x[i] = point[i]
            if last:
                return True
        step *= next_step(error, 4)
        if step <= _EPSILON * (done + _EPSILON * duration):
            break
    return False


@kernel
def next_step(error: float, order: int) -> float:
    """The usual factor on a step whose error, over the allowed one, goes as this power of it."""
    if not error < math.inf:
        return 0.1
    return min(4.0, max(0.1, 0.9 * (error + _EPSILON) ** (-1 / order)))
