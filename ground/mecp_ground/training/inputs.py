"""Choosing what a problem's network sees. `mecp_ground.model.features` describes the choices."""

import numpy as np
import scipy.linalg

from mecp_ground.datasets.samples import Samples
from mecp_ground.equations import manifold
from mecp_ground.equations.symbolic import derive, relative_degrees
from mecp_ground.equations.system import System
from mecp_ground.integrator.units import measure_units
from mecp_ground.model.features import Features
from mecp_ground.model.prediction import allowance, fewest_steps

WEAK_TIME = 0.3  # of the final time; added to the time to go that scales a weak miss


def choose_features(system: System, samples: Samples, plain: bool) -> Features:
    """The features for a problem, from a few thousand of its samples."""
    states, terminal = map(tuple, relative_degrees(derive(system.problem)))
    free = list(range(system.n))
    if plain:
        return Features(True, tuple(free), states, terminal)
    units = measure_units(system, samples.z)
    # A miss need only be smooth, and exact as the time to go vanishes: 2 % is close enough.
    allowed = 0.02 * allowance(units, samples)
    steps = fewest_steps(system.coast, samples.states, samples.times, allowed, 1)
    late = samples[np.argsort(samples.times)[:32]]
    unit = units.at(late.times)
    ends = manifold.project(system, late.states, unit)
    if not system.curved:
        # The misses stand in for the states that they determine best. A curved manifold has no
        # such choice that holds everywhere, so there all states stay.
        gradient = system.gradient(late.states[:1])[0] * unit[0]
        gradient /= np.linalg.norm(gradient, axis=1, keepdims=True)
        free = sorted(scipy.linalg.qr(gradient, pivoting=True)[2][system.s :].tolist())
    weak, steering = _weak_misses(system, terminal, ends, unit)
    weak_time = WEAK_TIME * system.problem.final_time if weak else 0.0
    return Features(False, tuple(free), states, terminal, steps, weak, steering, weak_time)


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
