"""The cheapest extremal through each of many starts, for plants that shooting cannot serve.

Collocation searches a few starts, each as far as can be from those before. Every branch that it
finds is then carried from neighbour to neighbour for as long as it is nearly the cheapest. The
searches go on until several in a row only confirm what their starts already had.
"""

import numpy as np
from scipy.spatial import KDTree

from mecp_ground.equations.system import System
from mecp_ground.solvers.extremal import SAME, Extremal, cheapest_optimal, extremals_of
from mecp_ground.solvers.multistart import Multistart
from mecp_ground.solvers.regularity import meets_all
from mecp_ground.solvers.relaxation import TOLERANCE, follow, relax, stack
from mecp_ground.solvers.shooting import neighbourhood

_CARRIED = 1.5  # a branch that costs more times the best is not carried further
_CLOSE = 1.1  # one that costs more is carried only as far as single leaps take it
_CONFIRMATIONS = 6  # searches in a row that bring nothing new
_FAILURES = 3  # searches in a row that solve nothing, after which unsolved starts are left
_MOST_SEARCHES = 32
_PATIENCE = 4  # guesses in each search; the other searches make up for one that is unlucky


def solve_branches(
    system: System, states: np.ndarray, times: np.ndarray, rng: np.random.Generator
) -> list[Extremal | None]:
    """The cheapest locally optimal extremal found through each state, or None."""
    known, distances = _Branches(system, states, times), np.full(len(states), np.inf)
    patience = _PATIENCE * (2 if len(states) < _CONFIRMATIONS else 1)
    confirmed = failed = 0
    for _ in range(_MOST_SEARCHES):
        wanted = distances * (1.0 if failed < _FAILURES else 0.0)
        unsolved = np.flatnonzero((wanted > 0) & np.isinf(known.efforts))
        rows = unsolved if len(unsolved) else np.flatnonzero(np.isfinite(known.efforts))
        if not distances[rows].any() or (confirmed >= _CONFIRMATIONS and not len(unsolved)):
            break
        row = rows[distances[rows].argmax()]
        distances = np.minimum(distances, np.linalg.norm(known.places - known.places[row], axis=1))
        before = known.efforts[row]
        search = Multistart(system, states[row], times[row], rng, TOLERANCE)
        search.run(patience)
        for extremal in sorted(search.extremals, key=lambda extremal: extremal.effort):
            if cheapest_optimal([extremal]):
                known.spread({row: extremal})
        known.fill()
        if np.isinf(before):
            failed = failed + 1 if np.isinf(known.efforts[row]) else 0
        else:
            confirmed = 0 if known.efforts[row] < before else confirmed + 1
    return known.best


class _Branches:
    """The extremals known at each start."""

    def __init__(self, system: System, states: np.ndarray, times: np.ndarray):
        self.system, self.states, self.times = system, states, times
        self.best: list[Extremal | None] = [None] * len(states)
        self.efforts = np.full(len(states), np.inf)
        self.met: list[list[float]] = [[] for _ in states]
        self.places, self.neighbours = neighbourhood(states, times)
        self.filled_from = np.full(len(states), -1)

    def _admit(self, row: int, extremal: Extremal) -> bool:
        """Record a branch at a start. Is it new there, and cheap enough to carry on?"""
        effort = extremal.effort
        if any(abs(effort - other) <= SAME * effort + 1e-300 for other in self.met[row]):
            return False
        self.met[row].append(effort)
        if effort < self.efforts[row]:
            self.best[row], self.efforts[row] = extremal, effort
        return effort <= _CARRIED * self.efforts[row]

    def _carry(
        self, rows: np.ndarray, sources: list[Extremal], persist: bool = True
    ) -> dict[int, Extremal]:
        guesses = stack([source.path for source in sources if source.path is not None])
        if persist:
            found = follow(self.system, self.states[rows], self.times[rows], guesses)
        else:
            found = relax(self.system, self.states[rows], guesses.lasting(self.times[rows]))
        good = np.flatnonzero(found.optimal & meets_all(self.system, found.paths))
        return dict(zip(rows[good], extremals_of(self.system, found[good]), strict=True))

    def spread(self, front: dict[int, Extremal]) -> None:
        """Carry a branch outwards, in waves, from the starts where it has just been found."""
        visited = np.zeros(len(self.states), bool)
        visited[list(front)] = True
        while front := {row: found for row, found in front.items() if self._admit(row, found)}:
            beside = np.isin(self.neighbours, list(front)) & ~visited[:, None]
            if not len(rows := np.flatnonzero(beside.any(axis=1))):
                break
            visited[rows] = True
            sources = self.neighbours[rows, beside[rows].argmax(axis=1)]
            close = any(found.effort <= _CLOSE * self.efforts[row] for row, found in front.items())
            front = self._carry(rows, [front[source] for source in sources], close)

    def fill(self) -> None:
        """Try each unsolved start from the nearest solved one, unless that has been tried."""
        solved, rows = (np.flatnonzero(test(self.efforts)) for test in (np.isfinite, np.isinf))
        if len(solved) and len(rows):
            nearest = solved[KDTree(self.places[solved]).query(self.places[rows])[1]]
            fresh = nearest != self.filled_from[rows]
            self.filled_from[rows] = nearest
            if sources := [found for row in nearest[fresh] if (found := self.best[row])]:
                self.spread(self._carry(rows[fresh], sources))
