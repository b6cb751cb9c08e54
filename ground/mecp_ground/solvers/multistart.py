"""The extremals of least effort through one start: collocation's optima, polished by relaxation."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from mecp_ground.equations.system import System
from mecp_ground.integrator.sweep import Ending
from mecp_ground.solvers.collocation.descents import Descents
from mecp_ground.solvers.collocation.drifts import is_fall
from mecp_ground.solvers.collocation.functions import ONE_AT_A_TIME
from mecp_ground.solvers.collocation.obstacles import nearest_approach
from mecp_ground.solvers.collocation.polishing.refinement import refine
from mecp_ground.solvers.collocation.seeds import Guess, Seeds
from mecp_ground.solvers.collocation.transcription.collocation import Solution
from mecp_ground.solvers.collocation.transcription.flight import POINTS, STAGES, Arc, basis
from mecp_ground.solvers.collocation.transcription.formulation import formulate
from mecp_ground.solvers.collocation.transcription.task import NARROWEST
from mecp_ground.solvers.extremal import COMPETING, Extremal, cheapest_optimal, extremals_of
from mecp_ground.solvers.regularity import meets_all
from mecp_ground.solvers.relaxation import TOLERANCE, Paths, Relaxed, mesh, relax, scales

_MOST_ROUNDS = 6  # of `patience` guesses each, however often the best improves
_MESH_ERROR = 0.02  # the most by which a polished effort may differ from collocation's, and be it
_REFINED = 1e-4  # the tolerance of the mesh on which an optimum is tried again
_FALLS = 4  # guesses


@contextlib.contextmanager
def collocating() -> Iterator[None]:
    """One thread at a time, and with no warning for a guess that overflows."""
    with ONE_AT_A_TIME, np.errstate(all="ignore"):
        yield


def seeds_of(
    system: System, start: np.ndarray, time: float, seed: int | np.random.Generator
) -> Seeds:
    """Of the problem that `system` is: with its own parameters, and no limits or constraints."""
    values = dict(zip(system.problem.parameters, system.parameters.tolist(), strict=True))
    problem = system.problem.variant(
        f"unconstrained: {values}",
        parameters=values,
        limits={},
        constraints=(),
        constraint_texts=(),
    )
    # With the effort for a cost, the Gramian knows how far a fast or a lightly damped mode goes.
    _, root_effort, state_size = scales.manoeuvre(system, start, time)
    size = np.append(state_size, np.full(system.m, root_effort / np.sqrt(time)))
    return Seeds(formulate(problem), start, (time, time), seed, size)


def _smooth(guesses: Iterable[Guess]) -> Iterator[Guess]:
    """An extremal is one arc, on which the Hamiltonian decides the control. It meets no corner."""
    for task, flight in guesses:
        yield replace(task, rounding=NARROWEST), replace(flight, arcs=(Arc(),))


def _as_path(solution: Solution) -> Paths:
    flight, n = solution.flight, solution.task.form.n
    costates = basis(POINTS, mesh.LOBATTO) @ solution.costates.reshape(-1, STAGES, n)
    z = np.concatenate([flight.within(mesh.LOBATTO)[..., :n], costates], axis=2)
    times = flight.duration - mesh.nodes_of(flight.edges[None])
    return Paths(times, np.vstack([z[0, :1], *z[:, 1:]])[None])


def _on_the_edge(solution: Solution) -> bool:
    """Of the domain. Of a margin and its multiplier, the one that is not zero is the larger."""
    return bool((solution.prices > solution.task.margins(solution.flight.z)).any())


def _alike(a: float, b: float, tolerance: float, floor: float) -> bool:
    return abs(a - b) <= tolerance * (max(a, b) + floor)


class Multistart:
    """What the guesses so far have led to. Unless falls are allowed, they are only noted."""

    def __init__(
        self,
        system: System,
        start: np.ndarray,
        time: float,
        seed: int | np.random.Generator,
        tolerance: float,
        allow_falls: bool = False,
    ):
        self._system, self._tolerance, self._allow_falls = system, tolerance, allow_falls
        with collocating():
            self._seeds = seeds_of(system, start, time, seed)
            self._can_fall = scales.can_fall(system, start, time)
        self._floor = TOLERANCE * time * self._seeds.least_size[-1] ** 2  # for a cost of zero
        self._met: list[float] = []
        self.descents = Descents(self._polish)
        self.extremals: list[Extremal] = []
        self.unpolished: list[Extremal] = []  # one along the domain's edge ends in DOMAIN
        self.cheapest_fall = np.inf

    def run(self, patience: int, seek_falls: bool = False) -> None:
        """Until `patience` guesses in a row bring nothing cheaper."""
        guesses = _smooth(self._seeds.varied(self.descents.optima))
        with collocating():
            self.descents.attempt(*next(guesses))
            if seek_falls and self._allow_falls:
                self._seek_falls(2 * _FALLS)
            self.descents.run(guesses, patience, _MOST_ROUNDS * patience)
            if seek_falls and not self._allow_falls:
                self._seek_falls(_FALLS)

    def descend(self, path: Paths) -> Extremal | None:
        """The optimum downhill of one path. Unlike Newton's method, a descent passes a fold."""
        with collocating():
            task, line = next(_smooth(self._seeds))
            line = line.on(line.duration * path.edges[0], np.zeros(path.edges.size - 1, int))
            z = path.at(line.duration - line.times)[0]
            flight = replace(line, z=np.hstack([z[:, : self._system.n], self._system.control(z)]))
            self.descents.attempt(task.fitted(flight), flight)
        return cheapest_optimal(self.extremals)

    def _seek_falls(self, count: int) -> None:
        """If the plant is unstable. Unless they are allowed, one that is cheaper is enough."""
        falls = _smooth(self._seeds.falls(next(iter(self.descents.optima), None)))
        for guess in itertools.islice(falls, count * self._can_fall):
            if self.cheapest_fall >= self.descents.least:
                self.descents.attempt(*guess)

    def _is_fall(self, solution: Solution) -> bool:
        if self._allow_falls or not (self._can_fall and self.descents.optima):
            return False
        direct = np.ptp(self.descents.optima[0].flight.z[:, : self._system.n], axis=0)
        return is_fall(
            solution.flight, np.maximum(direct, self._seeds.least_size[: self._system.n])
        )

    def _polish(self, rough: Solution) -> Solution | None:
        """Where relaxation does not confirm an optimum, the mesh may have made it."""
        if any(_alike(rough.cost, cost, TOLERANCE, self._floor) for cost in self._met):
            return None
        if not meets_all(self._system, _as_path(rough))[0]:
            return None
        if self._is_fall(rough):
            self.cheapest_fall = min(self.cheapest_fall, rough.cost)
            return None
        self._met.append(rough.cost)
        if exact := self._relax(rough):
            return replace(rough, cost=exact.effort)
        if rough.cost > COMPETING * self.descents.least + self._floor:
            return rough
        fine, error = (rough, np.inf) if _on_the_edge(rough) else refine(rough, _REFINED)
        if fine is not rough and (exact := self._relax(fine)):
            return replace(rough, cost=exact.effort)
        path, ending = _as_path(fine), Ending.DOMAIN if _on_the_edge(fine) else Ending.COMPLETE
        columns = [True], [fine.cost], [ending], [error], path.scales(self._system).unit
        found = Relaxed(path, *map(np.array, columns))
        self.unpolished += extremals_of(self._system, found)
        return replace(rough, cost=fine.cost)

    def _relax(self, solution: Solution) -> Extremal | None:
        """Keep the extremal near a solution, and return it if it is that optimum."""
        system, floor = self._system, self._floor
        found = relax(system, self._seeds.start[None], _as_path(solution), self._tolerance)
        if not (found.converged[0] and meets_all(system, found.paths)[0]):
            return None
        (new,) = extremals_of(system, found)
        if not any(_alike(new.effort, old.effort, TOLERANCE, floor) for old in self.extremals):
            self.extremals.append(new)
        same = _alike(new.effort, solution.cost, _MESH_ERROR, floor)
        return new if same and new.ending == Ending.COMPLETE else None

    @property
    def cheapest_unfinished(self) -> float:
        """The cost at which a descent stopped short, though it nearly kept the dynamics."""
        near = [each for each in self.descents.unfinished if each.result.violation < _MESH_ERROR]
        return min((each.cost for each in near), default=np.inf)

    def cheaper_unpolished(self, best: Extremal | None) -> Extremal | None:
        """Collocation's best optimum that relaxation did not confirm, if it beats `best`."""
        limit = best.effort * (1 - _MESH_ERROR / 20) if best else np.inf
        cheaper = [each for each in self.unpolished if each.effort < limit]
        return min(cheaper, key=lambda each: each.effort, default=None)

    def nearest_final_state(self) -> np.ndarray | None:
        """That of the nearest approach to the terminal conditions, if they are out of reach."""
        with collocating():
            nearest = nearest_approach(self._seeds)
        return nearest.flight.z[-1, : self._system.n] if nearest else None


def cost_from_a_line(system: System, start: np.ndarray, time: float) -> float:
    """What one descent from the straight line reaches, unpolished. Infinite if it fails."""
    descents = Descents()
    with collocating():
        descents.attempt(*next(_smooth(seeds_of(system, start, time, 0))))
    return descents.least
