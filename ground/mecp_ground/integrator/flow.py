"""Extremals integrated in bulk: backward from the terminal manifold, or forward from a start."""

import functools
import hashlib
import inspect
from dataclasses import dataclass

import numpy as np

from mecp_ground.equations import manifold, source
from mecp_ground.equations.system import System
from mecp_ground.integrator import lanes
from mecp_ground.integrator.lanes import WIDTH, aligned
from mecp_ground.integrator.sweep import WORK_ROWS, Ending, Setup, sweep
from mecp_ground.io.workers import stop_if_abandoned
from mecp_ground.problems.problem import Problem

TOLERANCE = 1e-10
NO_SAMPLES = np.empty(0)


@dataclass(frozen=True)
class Flow:
    """Integrated extremals, one in each row. `z`, `effort` and `fields` are at the far end."""

    endings: np.ndarray
    kept: np.ndarray  # how many of its samples precede each one's ending
    z: np.ndarray
    effort: np.ndarray
    fields: np.ndarray  # 2n by n, in natural units
    blocks: np.ndarray  # the samples as the lanes wrote them: batch, sample, row, lane

    @property
    def complete(self) -> np.ndarray:
        """Which extremals ran for their whole duration."""
        return self.endings == Ending.COMPLETE

    def samples(self) -> np.ndarray:
        """Indexed by extremal, sample and row: state, costate, effort so far, control."""
        batches, samples, rows, _ = self.blocks.shape
        found = self.blocks.transpose(0, 3, 1, 2).reshape(batches * WIDTH, samples, rows)
        return found[: len(self.kept)]

    def valid(self) -> np.ndarray:
        """Which samples precede their extremal's ending."""
        return np.arange(self.blocks.shape[1]) < self.kept[:, None]


def backward(
    system: System,
    final_states: np.ndarray,
    multipliers: np.ndarray,
    durations: np.ndarray,
    unit: np.ndarray,
    grid: np.ndarray = NO_SAMPLES,
    *,
    tolerance: float = TOLERANCE,
    conjugate_test: bool = True,
    sample_fields: bool = False,
    max_steps: int = 5000,
) -> Flow:
    """The paper's parameterised extremals, each ended at its conjugate time or first fault.

    `grid` holds the fractions of each duration at which to sample. Backward in time the effort
    row counts down from zero; `Flow.effort` is its magnitude.
    """
    z = np.hstack([final_states, manifold.final_costate(system, final_states, multipliers)])
    fields, phase = manifold.terminal_basis(system, final_states, multipliers, unit)
    # The tilt must exceed the frame's integration error, and round-off in its orthogonalisation.
    tilt = max(100 * tolerance, 1e-11) if conjugate_test else 0.0
    setup = _setup(system, tolerance, tilt, watch=True, max_steps=max_steps)
    return _integrate(setup, z, fields, phase, -durations, unit, grid, sample_fields)


def forward(
    system: System,
    z: np.ndarray,
    durations: np.ndarray,
    unit: np.ndarray,
    grid: np.ndarray = NO_SAMPLES,
    *,
    tolerance: float = TOLERANCE,
    max_steps: int = 5000,
) -> Flow:
    """Extremals from given states and costates, with the derivative by the starting costate."""
    fields = np.broadcast_to(np.eye(2 * system.n)[:, system.n :], (len(z), 2 * system.n, system.n))
    setup = _setup(system, tolerance, 0.0, watch=False, max_steps=max_steps)
    return _integrate(setup, z, fields, np.zeros(len(z)), durations, unit, grid, False)


@functools.lru_cache(maxsize=64)
def _addresses(problem: Problem) -> tuple[int, int]:
    """Those of `variational` and `observe`, compiled for SIMD lanes."""
    # The hash makes numba's cache of this source lapse when the lanes' definition changes.
    version = hashlib.sha256(inspect.getsource(lanes).encode()).hexdigest()[:16]
    text = source.header(problem) + f"from math import {source.MATH}\n\n"
    text += f"from numba import cfunc\n\nfrom {lanes.__name__} import FUNCTION  # {version}\n"
    decorator = '@cfunc(FUNCTION, error_model="numpy", cache=True)'
    text += source.definitions(problem, ("variational", "observe"), decorator)
    module = source.import_source(text)
    return module.variational.address, module.observe.address


def _setup(system: System, tolerance: float, tilt: float, watch: bool, max_steps: int) -> Setup:
    margins = system.m + len(system.problem.domain)
    functions = [(code, system.parameters.ctypes.data) for code in _addresses(system.problem)]
    sizes = system.layout, system.n, system.m, margins
    return Setup(functions[0], functions[1], *sizes, tolerance, tilt, watch, max_steps)


def _integrate(
    setup: Setup,
    z: np.ndarray,
    fields: np.ndarray,
    phase: np.ndarray,
    durations: np.ndarray,
    unit: np.ndarray,
    grid: np.ndarray,
    sample_fields: bool,
) -> Flow:
    stop_if_abandoned()
    count, size = z.shape
    (_, cost, first_field, rows), batches = setup.layout, -(-count // WIDTH)
    units = np.hstack([unit, 1 / unit])
    table = np.empty((batches * WIDTH, rows + size + 2))
    table[:count, :size], table[:count, cost] = z, 0.0
    with np.errstate(all="ignore"):
        physical = fields.swapaxes(1, 2) * units[:, None, :]
    table[:count, first_field:rows] = physical.reshape(count, size * setup.n)
    table[:count, rows:-2], table[:count, -2], table[:count, -1] = units, durations, phase
    table[count:] = table[count - 1 : count]  # spare lanes repeat the last extremal

    given = aligned(batches, table.shape[1])
    given[...] = table.reshape(batches, WIDTH, table.shape[1]).swapaxes(1, 2)
    work = aligned(WORK_ROWS * (rows + 4 + 2 * setup.m + setup.margins))
    work[...] = 0.0
    blocks = aligned(batches, len(grid), (rows if sample_fields else first_field) + setup.m)
    endings, kept = np.zeros((2, batches, WIDTH), np.int64)
    sweep(setup, given, np.ascontiguousarray(grid, float), work, blocks, endings, kept)

    end = given[:, :rows].swapaxes(1, 2).reshape(-1, rows)[:count]
    endings, kept = endings.ravel()[:count], kept.ravel()[:count]
    end[endings != Ending.COMPLETE] = np.nan
    fields = end[:, first_field:].reshape(count, setup.n, size) / units[:, None, :]
    return Flow(endings, kept, end[:, :size], np.abs(end[:, cost]), fields.swapaxes(1, 2), blocks)
