"""Choosing what a problem's network sees. `mecp_ground.model.features` describes the choices."""

import numpy as np
import scipy.linalg

from mecp_ground.datasets.samples import Samples
from mecp_ground.equations import manifold
from mecp_ground.equations.symbolic import derive, relative_degrees
from mecp_ground.equations.system import System
from mecp_ground.integrator.units import measure_units
from mecp_ground.model.features import Features
from mecp_ground.model.last_steps import LastSteps, last_periods
from mecp_ground.model.prediction import allowance, fastest_rate, fewest_steps

WEAK_TIME = 0.3  # of the final time; added to the time to go that scales a weak miss
MISS_ERROR = 0.02  # a miss need only be smooth, and exact as the time to go vanishes
SHORT_CHAIN = 2  # integrations: with three, the misses that can be mended already lie in a sheet
_LATE = 32  # samples that stand for the final states


def choose_features(
    system: System, samples: Samples, inputs: str | None, gentle: bool
) -> Features | None:
    """The plain or scaled features, from a few thousand samples; None if whitening serves better.

    Scaling by powers of the time to go is enough for a gentle plant with short chains of
    integrations. Where all states are fixed at the end, a weak miss is a longer chain in disguise.
    """
    states, terminal = map(tuple, relative_degrees(derive(system.problem)))
    if inputs == "plain":
        return Features(True, tuple(range(system.n)), states, terminal)
    if inputs == "whitened" or (inputs is None and not gentle):
        return None
    units = measure_units(system, samples.z)
    allowed = MISS_ERROR * allowance(units, samples)
    steps = fewest_steps(system.coast, samples.states, samples.times, allowed, 1)
    late = samples[np.argsort(samples.times)[:_LATE]]
    unit = units.at(late.times)
    weak, steering = _weak_misses(
        system, terminal, manifold.project(system, late.states, unit), unit
    )
    free = _free_states(system, late.states[:1], unit[0])
    if inputs is None and (max(terminal) > SHORT_CHAIN or (weak and not free)):
        return None
    weak_time = WEAK_TIME * system.problem.final_time if weak else 0.0
    return Features(False, free, states, terminal, steps, weak, steering, weak_time)


def whitened_features(system: System, samples: Samples, time_constants: float) -> Features:
    """Features that are ready for `fit_whitening`, and look this many time constants ahead.

    Within the fastest one, a single Runge-Kutta step is stable, and exact enough.
    """
    states, terminal = map(tuple, relative_degrees(derive(system.problem)))
    rate = max(fastest_rate(system, samples), 1 / system.problem.final_time)
    late = samples[np.argsort(samples.times)[:1]]
    free = _free_states(system, late.states, samples.states.std(axis=0) + 1e-100)
    return Features(False, free, states, terminal, 1, horizon=time_constants / rate)


def choose_last_steps(system: System, samples: Samples) -> LastSteps:
    """What solving for the last commands needs, from samples of whole flights."""
    late = samples[np.argsort(samples.times)[: 10 * _LATE]]
    jacobian = np.nanmedian(system.jacobian(late.z)[:, : system.n, : system.n], axis=0)
    sizes = np.abs(system.terminal(samples.states)).max(axis=0) + 1e-100
    periods = last_periods(system.problem, system.s)
    return LastSteps(periods, tuple(map(tuple, jacobian.tolist())), tuple(sizes.tolist()))


def _free_states(system: System, late: np.ndarray, unit: np.ndarray) -> tuple[int, ...]:
    """The misses stand in for the states that they determine best.

    A curved manifold has no such choice that holds everywhere, so there all states stay.
    """
    if system.curved:
        return tuple(range(system.n))
    gradient = system.gradient(late)[0] * unit
    gradient /= np.linalg.norm(gradient, axis=1, keepdims=True)
    return tuple(sorted(scipy.linalg.qr(gradient, pivoting=True)[2][system.s :].tolist()))


def _weak_misses(
    system: System, degrees: tuple[int, ...], ends: np.ndarray, unit: np.ndarray
) -> tuple[tuple[int, ...], tuple[tuple[int, ...], ...]]:
    """The misses that the controls cannot all steer at these final states, and what they can."""
    sizes = np.linalg.norm(system.gradient(ends) * unit[:, None, :], axis=2, keepdims=True)
    effects = np.nan_to_num(system.steering(ends) / sizes)
    weak: list[int] = []
    steering: list[tuple[int, ...]] = []
    for degree in sorted({d for d in degrees if d and degrees.count(d) > 1}):
        rows = [i for i, own in enumerate(degrees) if own == degree]
        controls: list[int] = []
        least = 1e-6 * np.abs(effects[:, rows]).max()
        for control in range(system.m):
            ranks = np.linalg.matrix_rank(effects[:, rows][:, :, [*controls, control]], least)
            if np.median(ranks) > len(controls):
                controls.append(control)
        if len(controls) < len(rows):
            weak += rows
            steering += [(degree, control) for control in controls]
    return tuple(weak), tuple(steering)
