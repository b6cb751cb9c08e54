"""Short extremals that return to the terminal manifold after a disturbance.

Near the final time the dataset's extremals fill only a thin sheet of the network's inputs, and a
closed loop leaves it at the first error. These arcs fill the space around it, down to one control
period. They pass the same conjugate test as every other sample.
"""

from dataclasses import replace

import numpy as np

from mecp_ground.datasets.samples import Samples, from_flow
from mecp_ground.equations import manifold
from mecp_ground.equations.system import System
from mecp_ground.integrator import flow
from mecp_ground.integrator.units import measure_units
from mecp_ground.solvers.newton import continue_to, shoot

_GRID = np.array([0.25, 0.5, 0.75, 1.0])
_EARLY_GRID = np.array([0.3, 0.5, 0.65, 0.8, 0.87, 0.93, 0.97, 1.0])  # the lead is spent at once
EARLY_ARCS = 10_000
LEAD = 0.012  # of the final time, at most
LONGEST = 0.6  # of the final time
STRENGTH = 1.0  # the largest change of the final costate, in natural units of a typical control


def recovery_samples(
    system: System, nominal: Samples, count: int, rng: np.random.Generator
) -> Samples:
    """About `count` samples, from the terminal data of `nominal` with the multipliers disturbed."""
    problem, chosen = (
        system.problem,
        nominal[rng.integers(len(nominal), size=count // len(_GRID) + 1)],
    )
    units = measure_units(system, chosen.z[:512])
    arrivals = flow.forward(system, chosen.z, chosen.times, units.at(chosen.times), tolerance=1e-7)
    x, p = np.hsplit(arrivals.z[arrivals.complete], 2)
    shortest = min(2 * problem.period, LONGEST * problem.final_time)
    durations = np.exp(rng.uniform(np.log(shortest), np.log(LONGEST * problem.final_time), len(x)))
    unit = units.at(durations)
    x = manifold.project(system, x, unit)
    multipliers = manifold.multipliers_of(manifold.geometry(system, x, unit), p, unit)
    reach = np.linalg.norm(system.gradient(x) * unit[:, None, :], axis=2)
    sizes = STRENGTH * nominal.typical_control * np.sqrt(durations) * rng.random(len(x))
    multipliers += 2 * sizes[:, None] * rng.uniform(-1, 1, reach.shape) / reach
    arcs = flow.backward(
        system, x, multipliers, durations, unit, _GRID, tolerance=1e-9, max_steps=100
    )
    found = from_flow(arcs, arcs.kept, durations[:, None] * _GRID)
    return _usable(found, chosen.extremals[arrivals.complete], nominal, problem.period)


def early_samples(system: System, nominal: Samples, rng: np.random.Generator) -> Samples:
    """Samples of the extremals through states of `nominal` that have a little time to spare.

    Where a miss is weak, a small lead calls for a large change of the multipliers, close to a
    conjugate point. Random multipliers seldom fall there, so these arcs are found by continuation.
    """
    final_time, chosen = system.problem.final_time, nominal.choose(EARLY_ARCS, rng)
    chosen = chosen[np.abs(chosen.times / final_time - 0.4) < 0.32]
    durations = chosen.times + LEAD * final_time * rng.random(len(chosen)) ** 1.5
    unit = measure_units(system, nominal.z[:512]).at(durations)
    guesses = continue_to(system, chosen.states, durations, chosen.z, chosen.times, unit)
    shots = shoot(system, chosen.states, durations, guesses, unit, iterations=4)
    unit, durations = unit[shots.converged], durations[shots.converged]
    x, p = np.hsplit(shots.ends[shots.converged], 2)
    multipliers = manifold.multipliers_of(manifold.geometry(system, x, unit), p, unit)
    arcs = flow.backward(
        system, x, multipliers, durations, unit, _EARLY_GRID, tolerance=1e-9, max_steps=100
    )
    found = from_flow(arcs, arcs.kept, durations[:, None] * _EARLY_GRID)
    return _usable(found, chosen.extremals[shots.converged], nominal, system.problem.period)


def _usable(found: Samples, parents: np.ndarray, nominal: Samples, period: float) -> Samples:
    """The samples, numbered as their `parents`, but for those that head for a singularity.

    They would stretch every range that the network works in.
    """
    found = replace(found, extremals=parents[found.extremals])
    ceiling = (
        1.5 * np.quantile(np.abs(nominal.controls), 0.999, axis=0)
        + STRENGTH * nominal.typical_control
    )
    return found[(np.abs(found.controls) <= ceiling).all(axis=1) & (found.times >= period)]
