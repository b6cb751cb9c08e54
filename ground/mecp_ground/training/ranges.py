"""Choosing a model's trained ranges, and the constants of its guard and its refinement."""

import numpy as np

from mecp_ground.datasets.samples import Samples
from mecp_ground.equations.system import System
from mecp_ground.integrator import flow
from mecp_ground.integrator.units import measure_units
from mecp_ground.model.features import Features
from mecp_ground.model.prediction import allowance, fastest_rate, fewest_steps
from mecp_ground.model.scaling import LEAST_PEAK, Ranges, Shooting, centre_and_radius, endgame
from mecp_ground.model.whitening import CLOCKS
from mecp_ground.solvers.relaxation import shootable

SHOT_GROWTH = 3.0  # time constants: the network's error, grown by e^3, is still in Newton's reach
_LEAST_SURGE = 1.5  # leaves feedback half as much again as the run has needed so far
_SURGE_MARGIN = 1.2  # over the largest surge of the optimal flights, which are only a sample
_MARGIN = 0.1  # of each range, added at both ends
_TAIL = 1e-4  # of the samples at each end, left out: a few arcs near a singularity are far off


def choose_ranges(system: System, features: Features, samples: Samples, nominal: Samples) -> Ranges:
    """The ranges that `samples` cover and the surge that `nominal` flights need, with margins."""

    def bounds(values: np.ndarray) -> tuple[tuple[float, ...], tuple[float, ...]]:
        low, high = np.nanquantile(
            np.where(np.isfinite(values), values, np.nan), [_TAIL, 1 - _TAIL], axis=0
        )
        margin = np.maximum(_MARGIN * (high - low), 1e-9 * np.abs(high) + 1e-100)
        return tuple((low - margin).tolist()), tuple((high + margin).tolist())

    low, high = bounds(features.inputs(system, samples.times, samples.states))
    inputs = (0.0, *low[1:]), (system.problem.final_time, *high[1:])
    if features.whitening:
        inputs = (*inputs[0][:-CLOCKS], -1.0, 0.0), (*inputs[1][:-CLOCKS], 1.0, 1.0)
    outputs = bounds(features.outputs(system, samples))
    surge = _surge(system, nominal, centre_and_radius(*outputs)[1][: system.m])
    return Ranges(*bounds(samples.states), *inputs, *outputs, surge)


def _surge(system: System, nominal: Samples, radius: np.ndarray) -> float:
    """A long chain of integrators, or a fast stable plant, saves its largest control for last."""
    if np.isfinite(nominal.held).any():
        numbers, rows = np.unique(nominal.extremals, return_inverse=True)
        times, columns = np.unique(nominal.times, return_inverse=True)
        sizes, earlier = np.zeros((len(numbers), len(times))), times > endgame(system.problem)
        sizes[rows, columns] = np.nan_to_num(np.abs(nominal.held / radius).max(axis=1))
    else:
        starts = nominal[nominal.times >= 0.9 * nominal.times.max()][:2000]
        grid = np.arange(1, 101) / 100
        unit = measure_units(system, starts.z).at(starts.times)
        arcs = flow.forward(system, starts.z, starts.times, unit, grid)
        sizes = np.abs(arcs.samples()[arcs.complete, :, -system.m :] / radius).max(axis=2)
        earlier = starts.times[arcs.complete, None] * (1 - grid) > endgame(system.problem)
    ratios = sizes.max(axis=1) / sizes.max(axis=1, where=earlier, initial=LEAST_PEAK)
    return max(_LEAST_SURGE, round(_SURGE_MARGIN * float(ratios.max(initial=1.0)), 2))


def longest_shot(system: System, samples: Samples) -> float:
    """The time to go beyond which a plant's extremals cannot be integrated; zero for none."""
    relaxed = np.isfinite(samples.held).any() or not shootable(system)
    return SHOT_GROWTH / fastest_rate(system, samples) if relaxed else 0.0


def choose_shooting(
    system: System, features: Features, samples: Samples, error: float, longest: float
) -> Shooting:
    """The constants of refinement for a network whose control has this relative RMS `error`."""
    asked, units = system.problem.refinement, measure_units(system, samples.z)
    time = min(system.problem.final_time, 2 / units.fastest)
    # Effort excess is quadratic in the plan's error, so 1e-3 costs about 1e-6. The conjugate test
    # wants three steps even where fewer would be exact.
    reach = allowance(units, samples)
    allowed = 1e-3 * np.hstack([reach, 10 * reach / units.at(samples.times) ** 2])
    # Damping holds back a weak miss, or the end of a long chain, until the rest is corrected.
    newton_steps = 3 if features.weak_misses or features.whitening else 1 if error < 2e-3 else 2
    return Shooting(
        newton_steps=asked.newton_steps or newton_steps,
        rk4_steps=asked.rk4_steps
        or fewest_steps(system.canonical, samples.z, samples.times, allowed, 3),
        units=tuple(units.at(np.array([time]))[0].tolist()),
        unit_time=time,
        typical_control=samples.typical_control,
        longest=longest,
    )
