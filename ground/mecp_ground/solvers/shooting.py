"""The cheapest locally optimal extremal through a state, with no guess from the user.

Guesses come from coasting, from random costates of several sizes, and by continuation from
extremals that pass nearby: those of other starts, and others sent back from the terminal manifold.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial import KDTree

from mecp_ground.equations import manifold
from mecp_ground.equations.system import System, compile_system
from mecp_ground.integrator import flow
from mecp_ground.integrator.sweep import Ending
from mecp_ground.integrator.units import units_from_ends, units_from_starts
from mecp_ground.problems.problem import Problem
from mecp_ground.solvers.newton import Shots, continue_to, shoot
from mecp_ground.solvers.regularity import check_controllable, check_terminal

_GRID = np.arange(1, 33) / 32
_GROUP = 2048  # starts solved together, which bounds the memory


@dataclass(frozen=True)
class Trajectory:
    """An extremal's samples, in the order flown."""

    time_to_go: np.ndarray
    states: np.ndarray
    costates: np.ndarray
    controls: np.ndarray


@dataclass(frozen=True)
class Extremal:
    """A solution of the shooting equations. It is locally optimal if its ending is COMPLETE."""

    system: System = field(repr=False)
    unit: np.ndarray = field(repr=False)
    time_to_go: float
    state: np.ndarray
    costate: np.ndarray
    final_state: np.ndarray
    multipliers: np.ndarray
    effort: float
    ending: Ending

    def trajectory(self, samples: int = 101) -> Trajectory:
        """Evenly spaced samples, both ends included."""
        n, grid = self.system.n, np.linspace(0, 1, samples)
        z, duration = np.append(self.state, self.costate)[None], np.array([self.time_to_go])
        rows = flow.forward(self.system, z, duration, self.unit[None], grid).samples()[0]
        return Trajectory(
            duration * (1 - grid), rows[:, :n], rows[:, n : 2 * n], rows[:, 2 * n + 1 :]
        )


def find_extremals(
    problem: Problem, state: np.ndarray, time: float, seed: int = 0
) -> list[Extremal]:
    """Every extremal that a wide search finds through one state, the cheapest first."""
    search = _Search(compile_system(problem), state[None], np.array([time]), seed)
    search.from_random(np.array([0]), 256)
    search.from_backward_samples(np.array([0]), 32)
    return sorted(search.found[0], key=lambda extremal: extremal.effort)


def solve_many(
    problem: Problem, states: np.ndarray, times: np.ndarray, seed: int = 0
) -> list[Extremal | None]:
    """The cheapest locally optimal extremal found through each state, or None."""
    states, times = np.asarray(states, float), np.asarray(times, float)
    best: list[Extremal | None] = []
    for first in range(0, len(states), _GROUP):
        group = slice(first, first + _GROUP)
        search = _Search(compile_system(problem), states[group], times[group], seed)
        everyone = np.arange(len(search.states))
        search.from_random(everyone, int(np.clip(1024 // len(everyone), 3, 128)))
        search.from_neighbours(everyone, 2)
        if len(rows := search.unsolved()):
            search.from_backward_samples(rows, int(np.clip(256 // len(rows), 1, 16)))
        if len(rows := search.unsolved()):
            search.from_random(rows, int(np.clip(1024 // len(rows), 2, 128)))
            search.from_neighbours(search.unsolved(), 3)
        best += map(cheapest_optimal, search.found)
    return best


def cheapest_optimal(extremals: Sequence[Extremal]) -> Extremal | None:
    """The cheapest of those that are free of conjugate points and other faults."""
    optimal = [extremal for extremal in extremals if extremal.ending == Ending.COMPLETE]
    return min(optimal, key=lambda extremal: extremal.effort, default=None)


class _Search:
    """The extremals found so far for a group of starts, and the ways of finding more."""

    def __init__(self, system: System, states: np.ndarray, times: np.ndarray, seed: int):
        self.system, self.states, self.times = system, states, times
        self.rng = np.random.default_rng(seed)
        self.found: list[list[Extremal]] = [[] for _ in states]
        units, self.arrivals = units_from_starts(system, states, times, self.rng)
        self.unit = units.at(times)
        check_terminal(system, self.arrivals, self.unit[:1].repeat(len(self.arrivals), axis=0))
        check_controllable(system, states, times, units, self.rng)
        z = np.hstack([states, np.zeros_like(states)])
        coast = flow.forward(system, z, times, self.unit, tolerance=1e-6, max_steps=500)
        offsets = manifold.geometry(system, coast.z[:, : system.n], self.unit).offset
        self.sizes = np.nan_to_num(np.linalg.norm(offsets, axis=1), nan=1.0, posinf=1.0)

    def unsolved(self) -> np.ndarray:
        return np.flatnonzero([cheapest_optimal(found) is None for found in self.found])

    def random_costates(self, rows: np.ndarray) -> np.ndarray:
        sizes = self.sizes[rows, None] * 10 ** self.rng.uniform(-1.5, 1.5, (len(rows), 1))
        return sizes * self.rng.standard_normal((len(rows), self.system.n)) / self.unit[rows]

    def from_random(self, rows: np.ndarray, guesses: int) -> None:
        rows = rows.repeat(guesses)
        costates = self.random_costates(rows)
        costates[::guesses] = 0.0
        self.attempt(rows, costates)

    def from_neighbours(self, rows: np.ndarray, guesses: int) -> None:
        solved = [extremal for extremal in map(cheapest_optimal, self.found) if extremal]
        known = np.array([np.append(e.state, e.costate) for e in solved])
        self.from_known(rows, guesses + 1, known, np.array([e.time_to_go for e in solved]))

    def from_backward_samples(self, rows: np.ndarray, guesses: int) -> None:
        system, chosen = self.system, self.rng.choice(rows, 4096)
        unit, times = self.unit[chosen], self.times[chosen]
        near = self.arrivals[self.rng.integers(len(self.arrivals), size=len(chosen))]
        ends = manifold.project(system, near + self.random_costates(chosen) * unit**2 / 10, unit)
        shape = manifold.geometry(system, ends, unit)
        multipliers = manifold.multipliers_of(shape, self.random_costates(chosen), unit)
        arcs = flow.backward(system, ends, multipliers, times, unit, tolerance=1e-6, max_steps=200)
        self.from_known(rows, guesses, arcs.z[arcs.complete], times[arcs.complete])

    def from_known(
        self, rows: np.ndarray, guesses: int, known: np.ndarray, times: np.ndarray
    ) -> None:
        """Continue to each start from the nearest of the extremals through `known`."""
        if not len(rows) or not len(known):
            return
        scale, guesses = self.unit[0] * (np.median(self.sizes) or 1.0), min(guesses, len(known))
        tree = KDTree(np.column_stack([known[:, : self.system.n] / scale, np.log(times)]))
        wanted = np.column_stack([self.states[rows] / scale, np.log(self.times[rows])])
        distances, nearest = (part.ravel() for part in tree.query(np.nan_to_num(wanted), guesses))
        useful = (distances > 0) & np.isfinite(distances)
        rows, nearest = rows.repeat(guesses)[useful], nearest[useful]
        starts = self.states[rows], self.times[rows]
        self.attempt(
            rows, continue_to(self.system, *starts, known[nearest], times[nearest], self.unit[rows])
        )

    def attempt(self, rows: np.ndarray, costates: np.ndarray) -> None:
        """Shoot from guesses; polish the extremals that are new, and test them."""
        system = self.system
        rough = shoot(system, self.states[rows], self.times[rows], costates, self.unit[rows])
        fresh = self.fresh(rows, rough)
        rows = rows[fresh]
        starts = self.states[rows], self.times[rows], rough.costates[fresh], self.unit[rows]
        exact = shoot(system, *starts, tolerance=1e-12, iterations=8, max_steps=5000)
        # Unstable dynamics can hold the residual above round-off; the rough test still stands.
        fresh = self.fresh(rows, replace(exact, converged=np.isfinite(exact.efforts)))
        if not len(fresh):
            return
        rows, (x, p) = rows[fresh], np.hsplit(exact.ends[fresh], 2)
        times, unit = self.times[rows], self.unit[rows]
        multipliers = manifold.multipliers_of(manifold.geometry(system, x, unit), p, unit)
        own = units_from_ends(system, x, multipliers, times).at(times)
        # A conjugate point at the start itself, as on a family of equal extremals, is no fault.
        endings = flow.backward(system, x, multipliers, times * (1 - 1e-6), own, _GRID).endings
        for i, (row, shot) in enumerate(zip(rows, fresh, strict=True)):
            start = float(times[i]), self.states[row], exact.costates[shot]
            end = x[i], multipliers[i], float(exact.efforts[shot]), Ending(endings[i])
            self.found[row].append(Extremal(system, unit[i], *(start + end)))

    def fresh(self, rows: np.ndarray, shots: Shots) -> np.ndarray:
        """The converged shots that repeat no other. Of a family of equal effort, two are enough."""
        seen: dict[int, list[tuple[float, np.ndarray]]] = {}
        fresh = []
        for i in np.flatnonzero(shots.converged):
            row, effort, costate = rows[i], shots.efforts[i], shots.costates[i]
            known = seen.setdefault(row, [(e.effort, e.costate) for e in self.found[row]])
            alike = [p for other, p in known if abs(other - effort) <= 1e-3 * effort + 1e-300]
            reach = 0.02 * np.abs(costate * self.unit[row]).max() + 1e-300
            if len(alike) < 2 and all(
                np.abs((p - costate) * self.unit[row]).max() > reach for p in alike
            ):
                known.append((effort, costate))
                fresh.append(i)
        return np.array(fresh, int)
