"""Recovery for a whitened network: optimal flights that are knocked off course, again and again.

Each kick is what a random error of the control would have done over the last while. After a few,
the states are spread as a closed loop's are: far in the directions that are cheap to mend, and
little in those that are dear. That holds for any plant, with no Gramian to compute.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg

from mecp_ground.datasets.paths import TOLERANCE, from_paths
from mecp_ground.datasets.samples import Samples, from_flow, join
from mecp_ground.equations import manifold
from mecp_ground.equations.system import System
from mecp_ground.integrator import flow
from mecp_ground.solvers.newton import shoot
from mecp_ground.solvers.relaxation import Paths, relax, scales
from mecp_ground.training.whitening import shortest_time

KICKS, RATIO = 5, 0.7  # a flight's kicks, and the part of the time to go left at the next
SHOT_FLIGHTS, RELAXED_FLIGHTS = 12_000, 1_200  # a relaxation costs as much as fifty shots
STRENGTH = 0.4  # the usual change of the control that a kick calls for, over the control's spread
CEILING = 2.0  # in spreads beyond the nominal range: an arc that needs more heads for a singularity
_PIECES = 3  # of the control's error, each of them constant
_GROWTH = 1.5  # time constants of an unstable mode that one error may last
_PILOTS, _PILOT_SIZE, _PILOT_BINS = 200, 1e-2, 5  # small kicks that measure the feedback's gain
# The weakest direction of a long chain's kick may be a millionth of its strongest, and the shooting
# equations' Jacobian has the square of that.
_THIN: dict[str, Any] = {"tolerance": 1e-10, "first_damping": 1e-26, "iterations": 8}
_GRID = np.array([RATIO, 0.85, 0.95, 0.99, 1.0])  # crowded after the kick, which may fade quickly


@dataclass(frozen=True)
class _Flights:
    """Each is at `z`, with `times` to go. `paths` are kept only where they must be relaxed."""

    numbers: np.ndarray
    times: np.ndarray
    z: np.ndarray
    paths: Paths | None


def kicked_samples(
    system: System,
    paths: Paths,
    numbers: np.ndarray,
    longest_shot: float,
    rng: np.random.Generator,
) -> Samples:
    """Samples around `paths`, which bear these `numbers`, at every time to go."""
    shortest = shortest_time(system)
    controls = system.control(paths.z.reshape(-1, 2 * system.n))
    spread = np.quantile(np.abs(controls - np.median(controls, axis=0)), 0.99, axis=0)
    spread = np.maximum(spread, 0.1 * np.abs(controls).max()) + 1e-100
    low, high = controls.min(axis=0) - CEILING * spread, controls.max(axis=0) + CEILING * spread

    rows = rng.integers(len(paths), size=SHOT_FLIGHTS)
    longest = paths.durations[rows]
    # Most of a flight's effort is spent over even times, and its accuracy won over even logarithms.
    times = np.where(
        rng.random(len(rows)) < 0.3,
        longest * rng.random(len(rows)),
        shortest * RATIO * (longest / shortest / RATIO**2) ** rng.random(len(rows)),
    ).clip(shortest, longest)
    parts = []
    for relaxed in (False, True):
        chosen = np.flatnonzero((times > (longest_shot or np.inf)) == relaxed)
        kept = chosen[:RELAXED_FLIGHTS] if relaxed else chosen
        if not len(kept):
            continue
        own = paths[rows[kept]]
        z = own.at(times[kept, None])[:, 0]
        flights = _Flights(numbers[rows[kept]], times[kept], z, own if relaxed else None)
        sizes = _calibrate(system, flights, spread, rng)
        sizes *= np.sqrt(rng.random((len(kept), 1)))
        for _ in range(KICKS):
            found, solved, flights = _after_kick(system, flights, sizes, rng)
            usable = ((low <= found.controls) & (found.controls <= high)).all(axis=1)
            # The fewer relaxed flights stand for as many as were drawn.
            parts += [found[usable & (found.times >= shortest)]] * round(len(chosen) / len(kept))
            going = usable.reshape(-1, len(_GRID)).all(axis=1) & (flights.times >= shortest)
            if not going.any():
                break
            flights, sizes = _some(flights, going), sizes[solved][going]
    return join(parts)


def _some(flights: _Flights, rows: np.ndarray) -> _Flights:
    paths = None if flights.paths is None else flights.paths[rows]
    return _Flights(flights.numbers[rows], flights.times[rows], flights.z[rows], paths)


def _calibrate(
    system: System, flights: _Flights, spread: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """For each flight and control, the error whose kick has the wanted strength."""
    gains = np.zeros((len(flights.times), system.m))
    for control in range(system.m):
        pilots = _some(flights, rng.permutation(len(flights.times))[:_PILOTS])
        sizes = np.tile(_PILOT_SIZE * spread * np.eye(system.m)[control], (len(pilots.times), 1))
        found, solved, _ = _after_kick(system, pilots, sizes, rng)
        if len(solved) < _PILOT_BINS:
            continue
        change = found.controls[len(_GRID) - 1 :: len(_GRID)] - system.control(pilots.z[solved])
        change, at = np.linalg.norm(change / spread, axis=1), np.log(pilots.times[solved])
        bins = np.array_split(np.argsort(at), _PILOT_BINS)
        typical = [np.sqrt(np.mean(change[rows] ** 2)) / _PILOT_SIZE for rows in bins]
        gains[:, control] = np.interp(np.log(flights.times), [at[r].mean() for r in bins], typical)
    # Where a kick fades by itself no feedback answers it, and the error is as large as the control.
    return spread / np.maximum(gains / STRENGTH, 1.0)


def _after_kick(
    system: System, flights: _Flights, sizes: np.ndarray, rng: np.random.Generator
) -> tuple[Samples, np.ndarray, _Flights]:
    """The samples up to the next kick, the rows that were solved, and those rows at that kick."""
    states = flights.z[:, : system.n] + _displacements(system, flights, sizes, rng)
    solver = _by_shooting if flights.paths is None else _by_relaxation
    found, solved, paths = solver(system, flights, states)
    next_kick = found[:: len(_GRID)]
    return found, solved, _Flights(flights.numbers[solved], next_kick.times, next_kick.z, paths)


def _displacements(
    system: System, flights: _Flights, sizes: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """What random errors of the control do to the state, by the linearised dynamics."""
    n, m, states = system.n, system.m, flights.z[:, : system.n]
    controls, rates = system.control(flights.z), np.zeros((len(states), n + m, n + m))
    rates[:, :n, :n] = system.jacobian(flights.z)[:, :n, :n]
    for i, error in enumerate(sizes[None] * np.eye(m)[:, None]):
        ahead, behind = (system.dynamics(states, controls + sign * error) for sign in (1, -1))
        rates[:, :n, n + i] = (ahead - behind) / 2
    rates = np.nan_to_num(rates, posinf=0.0, neginf=0.0)
    growth = np.linalg.eigvals(rates[:, :n, :n]).real.max(axis=1)
    lasting = flights.times * (1 / RATIO - 1) * rng.uniform(0.3, 1, len(states))
    lasting /= np.maximum(lasting * growth / _GROWTH, 1)
    piece = scipy.linalg.expm(rates * (lasting / _PIECES)[:, None, None])[:, :n]
    moved = np.zeros_like(states)
    for _ in range(_PIECES):
        moved = manifold.apply(piece, np.hstack([moved, rng.uniform(-1, 1, sizes.shape)]))
    return moved


def _by_shooting(
    system: System, flights: _Flights, states: np.ndarray
) -> tuple[Samples, np.ndarray, None]:
    times, unit = flights.times, _units(system, flights)
    shots = shoot(system, states, times, flights.z[:, system.n :], unit, **_THIN)
    rows = np.flatnonzero(shots.converged)
    (x, p), times, unit = np.hsplit(shots.ends[rows], 2), times[rows], unit[rows]
    # What shooting leaves of the miss is thicker than the sheet that the samples lie in.
    x = manifold.project(system, x, unit)
    multipliers = manifold.multipliers_of(manifold.geometry(system, x, unit), p, unit)
    arcs = flow.backward(system, x, multipliers, times, unit, _GRID, tolerance=1e-11, max_steps=200)
    found = from_flow(arcs, arcs.kept * arcs.complete, times[:, None] * _GRID)
    return (
        replace(found, extremals=flights.numbers[rows][found.extremals]),
        rows[arcs.complete],
        None,
    )


def _units(system: System, flights: _Flights) -> np.ndarray:
    """The natural units, measured on a few flights. Near the end they shrink at their own rates."""
    order = np.argsort(flights.times)
    bins = np.array_split(order[:: -(-len(order) // _PILOTS)], min(_PILOTS // 10, len(order)))
    found = [scales.measure(system, flights.z[rows, None], flights.times[rows]) for rows in bins]
    at = [np.log(flights.times[rows]).mean() for rows in bins]
    sizes = np.array([np.log(own.unit).mean(axis=0) for own in found])
    return np.exp([np.interp(np.log(flights.times), at, size) for size in sizes.T]).T


def _by_relaxation(
    system: System, flights: _Flights, states: np.ndarray
) -> tuple[Samples, np.ndarray, Paths]:
    assert flights.paths is not None
    found = relax(system, states, flights.paths.tail(system, flights.times), 10 * TOLERANCE)
    rows = np.flatnonzero(found.optimal)
    paths, times = found.paths[rows], flights.times[rows, None] * _GRID
    return from_paths(system, paths, times, flights.numbers[rows]), rows, paths
