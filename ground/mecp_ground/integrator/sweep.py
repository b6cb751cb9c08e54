"""The integrator's inner loop: a batch of extremals, watched until each ends.

The lanes of a batch share one step in normalised time, from 0 to 1, and each has its own signed
duration. A lane that has ended keeps its place, and is left out of every decision by a bit mask.
The equations are called by address, so this file is compiled once for all problems.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from mecp_ground.integrator import lanes, stepper
from mecp_ground.integrator.lanes import WIDTH, Function, as_lanes, call, failing, lane, stream
from mecp_onboard.core import maslov
from mecp_onboard.core.maslov import Number
from mecp_onboard.jit.pointers import Pointer, entry_inlining, kernel, offset
from mecp_onboard.layout import Augmented

SMALLEST_STEP = 1e-9
LEAST_LIKENESS = 0.1  # of the frames at a step's two ends; see maslov.turn
WORK_ROWS = stepper.STAGES + stepper.TERMS + 10  # buffers of `rows`, in the workspace


class Ending(IntEnum):
    """Why an extremal stops where it does."""

    COMPLETE = 0
    CONJUGATE = 1
    LEGENDRE = 2  # the control no longer maximises the Hamiltonian
    DOMAIN = 3
    NOT_FINITE = 4  # a value overflowed, or needed more steps than allowed on its way there
    DRIFT = 5  # the Hamiltonian, which is constant on an extremal, moved


class Setup(NamedTuple):
    """What all batches share."""

    equations: Function  # `variational`
    observe: Function
    layout: Augmented
    n: int
    m: int
    margins: int  # Legendre's, then the domain's
    tolerance: float
    tilt: float  # zero for no conjugate test
    watch: bool  # whether to end on the Legendre condition, the domain and drift
    max_steps: int  # that any one lane may be the cause of


@kernel
def _frame(fields: Pointer, unit: Pointer, n: int, out: Pointer) -> None:
    """The Jacobi fields, scaled and orthonormal."""
    for field in range(n):
        at = 2 * n * field
        for i in range(n):  # the reciprocal of a state's unit is its costate's
            out[at + i] = fields[at + i] * unit[n + i]
            out[at + n + i] = fields[at + n + i] * unit[i]
    maslov.orthonormalise(out, n)


@kernel
def _end(mask: int, why: int, endings: np.ndarray) -> int:
    """Record the ending of the lanes in `mask`, and return the mask of the others."""
    if mask:
        for i in range(WIDTH):
            if mask >> i & 1:
                endings[i] = why
    return ~mask


@kernel
def _inspect(setup: Setup, seen: Pointer, first: Pointer, alive: int, endings: np.ndarray) -> int:
    """End the lanes whose observation `seen` is at fault; `first` is that of the start."""
    m = setup.m
    alive &= _end(alive & failing(1e300 - seen[m + 1]), Ending.NOT_FINITE.value, endings)
    for i in range(setup.margins):
        why = Ending.LEGENDRE.value if i < m else Ending.DOMAIN.value
        alive &= _end(alive & failing(seen[m + 2 + i]), why, endings)
    # Honest drift is about the tolerance. The margin over it allows for many steps.
    drift, allowed = seen[m] - first[m], 1e-9 + 1e4 * setup.tolerance
    room = allowed * allowed * (seen[m + 1] + first[m + 1] + first[0]) - drift * drift
    return alive & _end(alive & failing(room + 1e-300), Ending.DRIFT.value, endings)


@kernel
def _worst(errors: Number, alive: int) -> tuple[int, float]:
    index, largest = 0, -1.0
    for i in range(WIDTH):
        value = lane(errors, i)
        if alive >> i & 1 and not value <= largest:
            index, largest = i, value if value < 1e30 else 1e30
    return index, largest


@kernel
def _batch(
    setup: Setup,
    given: np.ndarray,
    grid: np.ndarray,
    work: Pointer,
    out: Pointer,
    count: int,
    endings: np.ndarray,
    kept: np.ndarray,
    blame: np.ndarray,
) -> None:
    n, m, rows = setup.n, setup.m, setup.layout.size
    cost, fields = setup.layout.cost, setup.layout.fields
    z = as_lanes(given)
    unit, duration, phase = offset(z, rows), rows + 2 * n, z[rows + 2 * n + 1]
    room = rows + 4 + 2 * m + setup.margins
    floor, after, point = work, offset(work, room), offset(work, 2 * room)
    old, new, middle = offset(work, 3 * room), offset(work, 4 * room), offset(work, 5 * room)
    first, seen, scratch = offset(work, 6 * room), offset(work, 7 * room), offset(work, 8 * room)
    terms, rates = offset(work, 10 * room), offset(work, (10 + stepper.TERMS) * room)

    # Errors count against the size of the costate, in natural units; in a field, against 1.
    size = 1e-100
    for i in range(n):
        size += abs(z[n + i]) * unit[i] + 1e-6 * abs(z[i]) * unit[n + i]
    floor[cost] = size * size
    for i in range(2 * n):
        floor[i] = size * unit[i]
        for field in range(n):
            floor[fields + 2 * n * field + i] = unit[i]
    call(setup.equations, z, rates)
    call(setup.observe, z, first)
    first[0] = floor[cost] * floor[cost] / (z[duration] * z[duration])  # a floor for H's size
    call(setup.observe, z, seen)
    if setup.tilt:
        _frame(offset(z, fields), unit, n, old)

    alive, time, step, sample = (1 << WIDTH) - 1, 0.0, 0.125, 0
    while alive and time < 1.0:
        remaining = 1.0 - time
        step = remaining / np.ceil(remaining / step - 1e-9)
        span = step * z[duration]
        stepper.take_stages(setup.equations, 1, stepper.END, z, span, rows, rates, after)
        errors = stepper.error(z, floor, span, rows, rates, scratch) / setup.tolerance
        culprit, error = _worst(errors, alive)
        crossing, reached = 0, phase
        if setup.tilt and error <= 1.0:
            _frame(offset(after, fields), unit, n, new)
            gained, likeness = maslov.turn(old, new, n, scratch)
            reached = maslov.principal_phase(new, n, setup.tilt, scratch)
            crossing = alive & failing(np.pi / 2 - (phase + gained - reached))
            if alive & failing(likeness - LEAST_LIKENESS):
                culprit, error = _worst(1.0 - likeness, alive)[0], 100.0
        blame[culprit] += 1
        if blame[culprit] > setup.max_steps or step < SMALLEST_STEP:
            # The control grows without bound as a Legendre margin, which starts near 1, closes.
            why = Ending.NOT_FINITE.value
            for i in range(m):
                if lane(seen[m + 2 + i], culprit) < 0.02:
                    why = Ending.LEGENDRE.value
            alive &= _end(1 << culprit, why, endings)
            given[duration, culprit], step = 0.0, 0.01
            continue
        if error > 1.0:
            step *= max(0.1, 0.9 * error**-0.125)
            continue

        end = 1.0 if step >= remaining else time + step
        if sample < len(grid) and grid[sample] <= end:
            needed = rows if crossing else count
            stepper.take_stages(setup.equations, 13, 15, z, span, rows, rates, point)
            stepper.fit_polynomial(z, after, span, rows, needed, rates, terms)
        while sample < len(grid) and grid[sample] <= end:
            fraction, row = (grid[sample] - time) / step, offset(out, sample * (count + m))
            stepper.interpolate(z, terms, fraction, rows, count, point)
            call(setup.observe, point, seen)
            for i in range(count):
                stream(offset(row, i), point[i])
            for i in range(m):
                stream(offset(row, count + i), seen[i])
            if setup.watch:
                alive = _inspect(setup, seen, first, alive, endings)
            if crossing & alive:
                stepper.interpolate(z, terms, fraction, rows, rows, point)
                _frame(offset(point, fields), unit, n, middle)
                excess = phase + maslov.turn(old, middle, n, scratch)[0]
                excess -= maslov.principal_phase(middle, n, setup.tilt, scratch)
                past = alive & crossing & failing(np.pi / 2 - excess)
                alive &= _end(past, Ending.CONJUGATE.value, endings)
            sample += 1
            for i in range(WIDTH):
                kept[i] += alive >> i & 1
        alive &= _end(alive & crossing, Ending.CONJUGATE.value, endings)
        call(setup.observe, after, seen)
        if setup.watch:
            alive = _inspect(setup, seen, first, alive, endings)
        for i in range(WIDTH):
            if not alive >> i & 1:
                given[duration, i] = 0.0
        for i in range(rows):
            z[i], rates[i] = after[i], rates[stepper.END * rows + i]
        old, new, phase, time = new, old, reached, end
        step *= min(5.0, 0.9 * (error + 1e-30) ** -0.125)


@entry_inlining(lanes, stepper, maslov)
def sweep(
    setup: Setup,
    given: np.ndarray,
    grid: np.ndarray,
    work: np.ndarray,
    samples: np.ndarray,
    endings: np.ndarray,
    kept: np.ndarray,
) -> None:
    """Integrate each batch of `given` in place, sampling it on `grid`.

    A batch's rows are z, the 2n units of state and costate, the duration and the frame's phase.
    A sample's rows are the first rows of z, then the control.
    """
    count, blame = samples.shape[2] - setup.m, np.empty(WIDTH, np.int64)
    for batch in range(len(given)):
        blame[:] = 0
        out = as_lanes(samples[batch])
        _batch(
            setup,
            given[batch],
            grid,
            as_lanes(work),
            out,
            count,
            endings[batch],
            kept[batch],
            blame,
        )
