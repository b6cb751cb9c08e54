"""The extremals of a gentle plant through given states, by single shooting.

Guesses come from coasting, from random costates of several sizes, and by continuation from
extremals that pass nearby: those of other starts, and others sent back from the terminal manifold.
"""

import contextvars
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from mecp_ground.equations import manifold
from mecp_ground.equations.system import System
from mecp_ground.integrator import flow
from mecp_ground.integrator.sweep import Ending
from mecp_ground.integrator.units import units_from_ends, units_from_starts
from mecp_ground.io.workers import thread_pool
from mecp_ground.solvers.extremal import Extremal, cheapest_optimal
from mecp_ground.solvers.newton import Shots, continue_to, shoot
from mecp_ground.solvers.regularity import check_controllable, check_terminal
from mecp_ground.solvers.relaxation.solve import OF_VALUE, TOLERANCE

GUESSES = 256  # random ones, for a single start
_NEIGHBOURS, _WAVES = 12, 40  # enough waves to cross a few thousand starts in a plane
_UNLIKE = 0.25  # of a costate's size: a neighbour's that differs by less is of the same branch
_HOPEFUL = 1.1  # times a start's effort: a branch that promises less is tried, as that is rough
# The steps that a backward sample may take. The few that need more take most of the time, and are
# worth it only for a start that nothing else has solved.
_CALM, _VIOLENT = 50, 200
_GRID = np.arange(1, 33) / 32


def find_extremals(system: System, state: np.ndarray, time: float, seed: int) -> list[Extremal]:
    """Every extremal that a wide search finds through one state."""
    search = _Search(system, state[None], np.array([time]), seed)
    row = np.array([0])
    guesses = search.random_guesses(row, GUESSES)
    with thread_pool(1) as pool:  # the integrator frees the GIL
        known = pool.submit(contextvars.copy_context().run, search.backward_samples, row, _CALM)
        search.attempt(*guesses)
    search.from_known(row, 32, *known.result())
    return search.found[0]


def shoot_many(
    system: System, states: np.ndarray, times: np.ndarray, seed: int
) -> list[Extremal | None]:
    """The cheapest locally optimal extremal found through each state, or None."""
    search, everyone = _Search(system, states, times, seed), np.arange(len(states))
    search.attempt(*search.random_guesses(everyone, int(np.clip(1024 // len(everyone), 3, 128))))
    search.from_neighbours(everyone, 2)
    if len(rows := search.unsolved()):
        guesses = int(np.clip(256 // len(rows), 1, 16))
        search.from_known(rows, guesses, *search.backward_samples(rows, _VIOLENT))
    if len(rows := search.unsolved()):
        search.attempt(*search.random_guesses(rows, int(np.clip(1024 // len(rows), 2, 128))))
        search.from_neighbours(search.unsolved(), 3)
    search.spread()
    return list(map(cheapest_optimal, search.found))


def neighbourhood(states: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each start as a point of order one, and the rows of those nearest to it, itself first."""
    spread = np.ptp(states, axis=0)
    places = np.c_[states / np.where(spread > 0, spread, 1), np.log(times)]
    return places, KDTree(places).query(places, range(1, min(_NEIGHBOURS + 1, len(places)) + 1))[1]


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

    def random_guesses(self, rows: np.ndarray, guesses: int) -> tuple[np.ndarray, np.ndarray]:
        rows = rows.repeat(guesses)
        costates = self.random_costates(rows)
        costates[::guesses] = 0.0
        return rows, costates

    def from_neighbours(self, rows: np.ndarray, guesses: int) -> None:
        solved = [extremal for extremal in map(cheapest_optimal, self.found) if extremal]
        known = np.array([np.append(e.state, e.costate) for e in solved])
        self.from_known(rows, guesses + 1, known, np.array([e.time_to_go for e in solved]))

    def spread(self) -> None:
        """Carry each branch to the neighbours of its starts, for as long as it proves cheaper.

        A neighbour is on another branch if the mean of the two costates, which are minus the
        effort's gradient, does not account for the difference of their efforts.
        """
        n, near = self.system.n, neighbourhood(self.states, self.times)[1]
        before = np.full(len(near), np.nan)
        for _ in range(_WAVES):
            best = list(map(cheapest_optimal, self.found))
            efforts = np.array([found.effort if found else np.nan for found in best])
            costates = np.array([found.costate if found else np.zeros(n) for found in best])
            steps = self.states[near] - self.states[:, None]
            own, theirs = (costates[:, None] * steps).sum(2), (costates[near] * steps).sum(2)
            misfit = np.abs(efforts[near] - efforts[:, None] + (own + theirs) / 2)
            apart = np.linalg.norm(
                (costates[near] - costates[:, None]) * self.unit[:, None], axis=2
            )
            unlike = apart > _UNLIKE * np.linalg.norm(costates * self.unit, axis=1)[:, None]
            hopeful = efforts[near] + theirs < _HOPEFUL * efforts[:, None]
            hopeful &= (unlike & (misfit > TOLERANCE * efforts[:, None])) & (efforts != before)[
                near
            ]
            rows, before = np.flatnonzero(hopeful.any(axis=1)), efforts
            if not len(rows):
                break
            promises = np.where(hopeful, efforts[near] + theirs, np.inf)[rows]
            sources = near[rows, promises.argmin(axis=1)]
            known = np.hstack([self.states, costates])[sources], self.times[sources]
            starts = self.states[rows], self.times[rows]
            self.attempt(rows, continue_to(self.system, *starts, *known, self.unit[rows]))

    def backward_samples(self, rows: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
        """The starts of random extremals sent back from the terminal manifold, and their times."""
        system, chosen = self.system, self.rng.choice(rows, 4096)
        unit, times = self.unit[chosen], self.times[chosen]
        near = self.arrivals[self.rng.integers(len(self.arrivals), size=len(chosen))]
        ends = manifold.project(system, near + self.random_costates(chosen) * unit**2 / 10, unit)
        shape = manifold.geometry(system, ends, unit)
        multipliers = manifold.multipliers_of(shape, self.random_costates(chosen), unit)
        arcs = flow.backward(
            system, ends, multipliers, times, unit, tolerance=1e-6, max_steps=steps
        )
        return arcs.z[arcs.complete], times[arcs.complete]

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
        near = manifold.geometry(system, x, unit)
        multipliers = manifold.multipliers_of(near, p, unit)
        own = units_from_ends(system, x, multipliers, times).at(times)
        # A conjugate point at the start itself, as on a family of equal extremals, is no fault.
        endings = flow.backward(system, x, multipliers, times * (1 - 1e-6), own, _GRID).endings
        misses = np.linalg.norm(near.offset, axis=1)
        misses = np.hypot(misses, np.linalg.norm(manifold.apply(near.tangent, p * unit), axis=1))
        sizes = np.sqrt(exact.efforts[fresh]) + OF_VALUE * np.abs(x / unit).max(axis=1) + 1e-300
        for i, (row, shot) in enumerate(zip(rows, fresh, strict=True)):
            start = float(times[i]), self.states[row], exact.costates[shot]
            end = x[i], multipliers[i], float(exact.efforts[shot]), Ending(endings[i])
            self.found[row].append(Extremal(system, unit[i], *(start + end), misses[i] / sizes[i]))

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
