"""Refinement: Newton's method on the shooting equations, from the network's costate.

All is in natural units. The miss is normal to the terminal manifold and the costate's error is
tangent to it, so their sum is one residual of n numbers.
"""

import math

import numpy as np

from mecp_onboard.jit.linear import remove, solve_symmetric
from mecp_onboard.jit.pointers import Pointer, kernel, offset, stack
from mecp_onboard.status import Status

from . import maslov, model, predict
from .model import CONDITIONS, CURVED, NEWTON_STEPS, RK4_STEPS, STATE_DEGREES, STATES, UNITS
from .predict import COST, EXTREMAL, FRAME, WITH_FIELDS

N, SQUARE, NORMALS, BOTH = STATES, STATES * STATES, CONDITIONS * STATES, 2 * STATES
TILT = 1e-4  # above the error that a few RK4 steps leave in the frame; see mecp_onboard.core.maslov
SETTLED = 1e-6  # a residual this small is round-off, and cannot be called worse
# Damping by the residual's square keeps convergence quadratic, and bounds the step where a
# direction is barely controllable. Its floor keeps the pivots above round-off.
DAMPING, LEAST_DAMPING = 0.1, 1e-12
# A small residual says little of a long chain's weak direction. So a whitened model's plan counts
# only if the last Newton step moved its control by less than this share of a typical one.
CONVERGED = 1e-2
_COLUMNS = (N + 1) * BOTH


@kernel
def _residual(
    z: Pointer, parameters: Pointer, unit: Pointer, normals: Pointer, bend: Pointer, out: Pointer
) -> float:
    """The residual at the final point `z` and its norm, with the manifold's shape there."""
    misses, factors = stack(CONDITIONS, np.float64), stack(NORMALS, np.float64)
    multipliers = stack(CONDITIONS, np.float64)
    model.terminal(z, parameters, misses)
    model.gradient(z, parameters, normals)
    for i in range(N):
        out[i] = z[N + i] * unit[i]
    for j in range(CONDITIONS):
        normal = offset(normals, j * N)
        for i in range(N):
            normal[i] *= unit[i]
        for k in range(j):
            overlap = factors[j * N + k] = _dot(normal, offset(normals, k * N))
            misses[j] -= overlap * misses[k]
            for i in range(N):
                normal[i] -= overlap * normals[k * N + i]
        shrink = factors[j * N + j] = 1.0 / math.sqrt(_dot(normal, normal))
        misses[j] *= shrink
        for i in range(N):
            normal[i] *= shrink
        multipliers[j] = _dot(normal, out)
        for i in range(N):
            out[i] += (misses[j] - multipliers[j]) * normal[i]
    if CURVED:
        for j in range(CONDITIONS - 1, -1, -1):
            for k in range(j + 1, CONDITIONS):
                multipliers[j] -= factors[k * N + j] * multipliers[k]
            multipliers[j] *= factors[j * N + j]
        model.curvature(z, multipliers, parameters, bend)
        for j in range(N):
            for i in range(N):
                bend[j * N + i] *= unit[j] * unit[i]
    return math.sqrt(_dot(out, out))


@kernel
def _dot(a: Pointer, b: Pointer) -> float:
    total = a[0] * b[0]
    for i in range(1, N):
        total += a[i] * b[i]
    return total


@kernel
def _frame(z: Pointer, unit: Pointer, frame: Pointer) -> None:
    """The Jacobi fields (-X, P): the sign makes forward time look backward to the Maslov index."""
    for j in range(N):
        for i in range(N):
            frame[j * BOTH + i] = -z[EXTREMAL + j * BOTH + i] * unit[N + i]
            frame[j * BOTH + N + i] = z[EXTREMAL + j * BOTH + N + i] * unit[i]


@kernel
def _flatten(frame: Pointer, bend: Pointer) -> None:
    """Take the terminal manifold's curvature out of a frame's costates."""
    for j in range(N):
        for i in range(N):
            frame[j * BOTH + N + i] += _dot(offset(bend, i * N), offset(frame, j * BOTH))


@kernel
def _rotate(frame: Pointer, normals: Pointer) -> None:
    """Turn each tangent direction by pi/2. The frame's X is then minus the residual's Jacobian."""
    for j in range(N):
        x, p = offset(frame, j * BOTH), offset(frame, j * BOTH + N)
        for i in range(N):
            x[i], p[i] = -p[i], x[i]
        for k in range(CONDITIONS):
            normal = offset(normals, k * N)
            a, b = _dot(normal, x), _dot(normal, p)
            for i in range(N):
                x[i] += (b - a) * normal[i]
                p[i] -= (a + b) * normal[i]


@kernel
def _damped_solve(frame: Pointer, residual: Pointer, damping: float, out: Pointer) -> None:
    """Solve (X'X + damping) out = X' residual."""
    matrix = stack(SQUARE, np.float64)
    for j in range(N):
        out[j] = _dot(offset(frame, j * BOTH), residual)
        for k in range(j + 1):
            matrix[j * N + k] = _dot(offset(frame, j * BOTH), offset(frame, k * BOTH))
        matrix[j * N + j] += damping
    solve_symmetric(matrix, out, N)


@kernel
def _exact_solve(frame: Pointer, residual: Pointer, out: Pointer) -> None:
    """Solve X out = residual by Gram-Schmidt, which does not square X's condition.

    A whitened model steers by the very directions that damping would leave unsolved.
    """
    columns = stack(_COLUMNS, np.float64)
    for j in range(N + 1):
        for i in range(N):
            columns[j * BOTH + i] = frame[j * BOTH + i] if j < N else residual[i]
            columns[j * BOTH + N + i] = LEAST_DAMPING if i == j else 0.0
    for j in range(N):
        for later in range(j + 1, N + 1):
            remove(offset(columns, j * BOTH), offset(columns, later * BOTH), BOTH)
    for j in range(N):
        out[j] = columns[N * BOTH + N + j] * (-1.0 / LEAST_DAMPING)


@kernel
def _shoot(
    z: Pointer, parameters: Pointer, time_to_go: float, unit: Pointer, frame: Pointer
) -> float:
    """Fly `z` and its fields to the final time. Return the frame's phase, NaN if it was lost."""
    after, scratch = stack(FRAME, np.float64), stack(FRAME, np.float64)
    for i in range(FRAME):
        z[EXTREMAL + i] = frame[i] = 0.0
    for i in range(N):
        z[EXTREMAL + i * BOTH + N + i], frame[i * BOTH + N + i] = unit[N + i], 1.0
    phase = -N * math.pi / 2
    for _ in range(RK4_STEPS):
        predict.extremal_with_fields(z, parameters, time_to_go / RK4_STEPS, 1)
        _frame(z, unit, after)
        maslov.orthonormalise(after, N)
        gained, likeness = maslov.turn(frame, after, N, scratch)
        phase += gained if likeness > 0.0 else math.nan
        for i in range(FRAME):
            frame[i] = after[i]
    return phase


@kernel
def _passes(frame: Pointer, phase: float, normals: Pointer, bend: Pointer) -> bool:
    """Whether a plan has no conjugate point, and no focal point of the terminal manifold."""
    scratch = stack(FRAME, np.float64)
    if CURVED:
        phase -= maslov.principal_phase(frame, N, TILT, scratch)
        _flatten(frame, bend)
        maslov.orthonormalise(frame, N)
        phase += maslov.principal_phase(frame, N, TILT, scratch)
    _rotate(frame, normals)
    phase += (N - CONDITIONS) * math.pi / 2
    return abs(phase - maslov.principal_phase(frame, N, TILT, scratch)) < math.pi / 2


@kernel
def correct(
    time_to_go: float, state: Pointer, costate: Pointer, parameters: Pointer
) -> tuple[int, float, bool]:
    """Improve `costate` in place. Return a status, the residual and the conjugate test's verdict.

    The residual is relative to a typical control over the time to go. It is that of the corrected
    plan if the status is OK, and of the network's otherwise.
    """
    unit, z = stack(BOTH, np.float64), stack(WITH_FIELDS, np.float64)
    frame, normals = stack(FRAME, np.float64), stack(NORMALS, np.float64)
    bend, residual, change = stack(SQUARE, np.float64), stack(N, np.float64), stack(N, np.float64)
    ratio = min(time_to_go / model.UNIT_TIME, 1.0)
    for i in range(N):
        degree = STATE_DEGREES[i]
        unit[i] = UNITS[i] * (
            predict.power(ratio, degree - 1) * math.sqrt(ratio) if degree else 1.0
        )
        unit[N + i] = 1.0 / unit[i]
    relative = 1.0 / (model.TYPICAL_CONTROL * math.sqrt(time_to_go))

    first, norm, optimal, converged = math.nan, math.nan, False, True
    for attempt in range(NEWTON_STEPS + 1):
        for i in range(N):
            z[i], z[N + i] = state[i], costate[i]
        z[COST], phase = 0.0, 0.0
        if attempt < NEWTON_STEPS:
            phase = _shoot(z, parameters, time_to_go, unit, frame)
        else:
            predict.extremal(z, parameters, time_to_go, RK4_STEPS)
        norm = relative * _residual(z, parameters, unit, normals, bend, residual)
        if attempt == NEWTON_STEPS:
            break
        first = first if attempt else norm
        optimal = _passes(frame, phase, normals, bend)
        _frame(z, unit, frame)
        if CURVED:
            _flatten(frame, bend)
        _rotate(frame, normals)
        if model.WHITENED:
            _exact_solve(frame, residual, change)
            converged = relative * math.sqrt(abs(_dot(change, residual))) < CONVERGED
        else:
            _damped_solve(frame, residual, LEAST_DAMPING + DAMPING * norm * norm, change)
        for i in range(N):
            costate[i] += change[i] * unit[N + i]
    if not (converged and norm <= max(first, SETTLED) and math.isfinite(norm)):
        return Status.REFINEMENT_DROPPED.value, first, optimal
    return (Status.OK.value, norm, True) if optimal else (Status.NOT_OPTIMAL.value, first, False)
