"""The local optima through one start: found by collocation, polished and tested by relaxation."""

import itertools
from dataclasses import dataclass, field

import numpy as np

from mecp_ground.equations.system import System
from mecp_ground.integrator.sweep import Ending
from mecp_ground.solvers.direct import falls
from mecp_ground.solvers.direct.program import Guess, Solution, collocate
from mecp_ground.solvers.direct.seeds import Seeds, finer
from mecp_ground.solvers.extremal import Extremal, cheapest_optimal, extremals_of
from mecp_ground.solvers.regularity import meets_all
from mecp_ground.solvers.relaxation import Paths, relax

_MOST_ROUNDS = 6  # of `patience` seeds each, however often the best improves
_SAME = 1e-6  # the relative difference in cost below which two optima are one
_MESH_ERROR = 0.02  # the most by which a polished effort may differ from collocation's, and be it
_CONTENDER = 1.2  # an optimum that costs more times the best is not worth a finer mesh
_HALVINGS = 2
_RESUMPTIONS = 3  # of a descent that is already below the best, along a long flat valley
_PENALTIES = (1e2, 1e4, 1e6)  # a miss that can be closed falls a hundredfold with each
_APPROACHES = _FALLS = 4  # seeds
_MANY_SWINGS = 6  # with room for more, the same manoeuvre made earlier or later may be a rival


@dataclass
class Search:
    """What the seeds so far have led to."""

    system: System
    seeds: Seeds
    tolerance: float
    allow_falls: bool = False  # else a fall is only noted, as `cheapest_fall`
    cheapest_fall: float = np.inf
    cheapest_unfinished: float = np.inf  # of the descents that ran out of iterations
    extremals: list[Extremal] = field(default_factory=list)
    unpolished: list[tuple[Solution, float]] = field(default_factory=list)  # with its mesh error
    tried: int = 0
    converged: int = 0
    _solutions: list[Solution] = field(default_factory=list)

    def run(self, patience: int) -> None:
        """Try seeds until `patience` in a row bring nothing cheaper; twice that among rivals."""
        self.attempt(self.seeds.line())
        if self._solutions and self.seeds.swings > _MANY_SWINGS:
            for earlier in (True, False):
                self.attempt(self.seeds.shifted(self._solutions[0], earlier))
        if self.allow_falls:
            self.seek_falls()
        idle = 0
        while idle < patience * (1 + self._has_rivals) and self.tried < _MOST_ROUNDS * patience:
            before, turn = self._least, self.tried % 3
            if turn and self._has_rivals:
                best = min(self._solutions, key=lambda solution: solution.cost)
                self.attempt(self.seeds.shifted(best, earlier=turn == 1))
            elif turn == 2 or (self._has_rivals and self.tried % 2):
                self.attempt(self.seeds.drift())
            else:
                self.attempt(self.seeds.detour())
            idle = 0 if self._least < before * (1 - _SAME) else idle + 1

    def seek_falls(self) -> None:
        """Try some, if the plant is unstable. Unless they are allowed, one cheaper is enough."""
        if self._can_fall:
            for guess in itertools.islice(self.seeds.falls(), _FALLS * (1 + self.allow_falls)):
                if self.cheapest_fall >= self._least:
                    self.attempt(guess)

    @property
    def _can_fall(self) -> bool:
        return falls.can_fall(self.system, self.seeds.start, self.seeds.time)

    def _is_fall(self, found: Guess) -> bool:
        if not self._solutions or not self._can_fall:
            return False
        direct = np.maximum(np.ptp(self._solutions[0].trajectory.states, axis=0), found.state_size)
        return bool((np.ptp(found.states, axis=0) > falls.FAR * direct).any())

    @property
    def _least(self) -> float:
        return min((solution.cost for solution in self._solutions), default=np.inf)

    @property
    def _has_rivals(self) -> bool:
        return len(self._solutions) > 1

    def _collocate(self, guess: Guess, penalty: float | None = None) -> Solution:
        return collocate(self.system, self.seeds.start, self.seeds.time, guess, penalty)

    def attempt(self, guess: Guess) -> None:
        """Collocate from one guess, and keep what is new."""
        self.tried += 1
        solution = self._collocate(guess)
        for _ in range(_RESUMPTIONS):
            if solution.interrupted and solution.cost < self._least < np.inf:
                solution = self._collocate(solution.trajectory)
        if not solution.converged:
            if solution.interrupted:
                self.cheapest_unfinished = min(self.cheapest_unfinished, solution.cost)
            return
        self.converged += 1
        floor = _SAME * self.seeds.time * guess.control_size**2  # for a cost of zero
        if not meets_all(self.system, solution.path)[0]:
            return
        if not self.allow_falls and self._is_fall(solution.trajectory):
            self.cheapest_fall = min(self.cheapest_fall, solution.cost)
        elif not any(_alike(solution.cost, old.cost, _SAME, floor) for old in self._solutions):
            self._solutions.append(solution)
            self._settle(solution, floor)

    def _settle(self, solution: Solution, floor: float) -> None:
        """Polish an optimum. Where that fails, the mesh may have made it, so try a finer one."""
        error = np.inf
        for halvings in range(_HALVINGS + 1):
            if self._polish(solution, floor) or solution.cost > _CONTENDER * self._least + floor:
                return
            if solution.constrained or halvings == _HALVINGS:
                break
            refined = self._collocate(finer(solution.trajectory))
            if not refined.converged:
                break
            solution, error = refined, abs(refined.cost - solution.cost) / (refined.cost + floor)
        self.unpolished.append((solution, error))

    def _polish(self, solution: Solution, floor: float) -> bool:
        found = relax(self.system, self.seeds.start[None], solution.path, self.tolerance)
        if not (found.converged[0] and meets_all(self.system, found.paths)[0]):
            return False
        (extremal,) = extremals_of(self.system, found)
        if not any(_alike(extremal.effort, old.effort, _SAME, floor) for old in self.extremals):
            self.extremals.append(extremal)
        same = _alike(extremal.effort, solution.cost, _MESH_ERROR, floor)
        return same and extremal.ending == Ending.COMPLETE

    def cheaper_unpolished(self, known: list[Extremal]) -> tuple[Solution, float] | None:
        """Collocation's best optimum that relaxation did not confirm, if it beats `known`."""
        best = cheapest_optimal(known)
        limit = best.effort * (1 - _MESH_ERROR / 20) if best else np.inf
        cheaper = [pair for pair in self.unpolished if pair[0].cost < limit]
        return min(cheaper, key=lambda pair: pair[0].cost, default=None)

    def nearest_miss(self) -> np.ndarray | None:
        """The final state nearest the terminal condition, if no price on the miss closes it."""
        nearest = []
        for attempt in range(_APPROACHES):
            guess, misses = self.seeds.detour() if attempt else self.seeds.line(), []
            for penalty in _PENALTIES:
                solution = self._collocate(guess, penalty)
                guess = solution.trajectory
                if not solution.converged:
                    break
                misses.append(solution.miss)
            else:
                if misses[-1] <= 0.9 * misses[-2]:
                    return None
                nearest.append((misses[-1], guess.states[-1]))
        return min(nearest, key=lambda pair: pair[0])[1] if nearest else None


def _alike(a: float, b: float, tolerance: float, floor: float) -> bool:
    return abs(a - b) <= tolerance * (max(a, b) + floor)


def search(
    system: System,
    start: np.ndarray,
    time: float,
    rng: np.random.Generator,
    patience: int,
    tolerance: float,
    allow_falls: bool = False,
) -> Search:
    """Collocate from seeds until `patience` in a row bring nothing cheaper."""
    found = Search(system, Seeds(system, start, time, rng), tolerance, allow_falls)
    with np.errstate(all="ignore"):
        found.run(patience)
    return found


def cost_from_a_line(system: System, start: np.ndarray, time: float) -> float:
    """What one descent from the straight line reaches, unpolished. Infinite if it fails."""
    with np.errstate(all="ignore"):
        guess = Seeds(system, start, time, np.random.default_rng(0)).line()
        solution = collocate(system, start, time, guess)
    return solution.cost if solution.converged else np.inf


def descend(system: System, path: Paths, tolerance: float) -> Extremal | None:
    """The optimum downhill of one path. Unlike Newton's method, a descent passes a fold."""
    seeds = Seeds(system, path.z[0, 0, : system.n], path.durations[0], np.random.default_rng(0))
    found = Search(system, seeds, tolerance, allow_falls=True)
    with np.errstate(all="ignore"):
        found.attempt(seeds.like(path))
    return cheapest_optimal(found.extremals)
