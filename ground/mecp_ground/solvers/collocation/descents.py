"""Rough local optima from many guesses."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import sympy

from mecp_ground.io.progress import announce
from mecp_ground.problems.problem import Problem
from mecp_ground.solvers.collocation.polishing.refinement import descend, from_afar
from mecp_ground.solvers.collocation.transcription.collocation import Solution
from mecp_ground.solvers.collocation.transcription.conditions import FARTHEST, SHORTEST_FLIGHT
from mecp_ground.solvers.collocation.transcription.flight import Flight
from mecp_ground.solvers.collocation.transcription.task import NARROWEST, Task

_RESCALINGS = 6  # of one descent, whose sizes were guessed
_MISFIT = 4.0  # times: sizes that are out by more are measured again
_SAME = 1e-3  # of the cost's size: rough optima no further apart may be one
# Iterations times variables, of which a million take some seconds: when to stop guessing with an
# optimum in hand, and with none. Unlike a time limit, this lets a seed repeat a search exactly.
_WORK, _MOST_WORK = 2e6, 6e6
_FEASIBLE, _ROUND_OFF = 1e-6, 1e-10


def is_runaway(solution: Solution) -> bool:
    """Whether it keeps the conditions, with some variable far beyond any size it was given."""
    reach = max(np.abs((s.flight.z - s.task.centre) / s.task.size).max() for s in solution.phases)
    return bool(reach > FARTHEST / 2 and solution.result.violation < _FEASIBLE * reach)


def is_shrinking(solution: Solution) -> bool:
    """Whether a free final time stopped only because one descent may not cut it further."""
    return any(
        s.flight.duration > s.task.times[0] * (1 + _SAME)
        and s.result.variables[s.flight.z.size] < SHORTEST_FLIGHT * (1 + _SAME)
        for s in solution.phases
    )


def _periods(problem: Problem) -> Iterator[tuple[int, float]]:
    """Each control that stands in a sine or a cosine of the dynamics, with that one's period."""
    values = {sympy.Symbol(name): value for name, value in problem.parameters.items()}
    waves = sympy.Tuple(*problem.dynamics).atoms(sympy.sin, sympy.cos)
    for place, name in enumerate(problem.controls):
        rates = [wave.args[0].diff(sympy.Symbol(name)).xreplace(values) for wave in waves]
        if turning := [abs(float(r)) for r in map(sympy.sympify, rates) if r.is_number and r]:
            yield place, 2 * np.pi / min(turning)


def _unwound(solution: Solution) -> Flight | None:
    """The flight with no whole turn in a control that is an angle, if it had one."""
    task, z = solution.task, solution.flight.z.copy()
    outputs = task.form.point.at(z, task.widths)
    for control, period in _periods(task.form.problem):
        place = task.form.n + control
        turned = task.form.point.at(z + period * (np.arange(z.shape[1]) == place), task.widths)
        if (np.abs(turned - outputs) <= _ROUND_OFF * task.output_size).all():
            z[:, place] = np.unwrap(z[:, place], period=period)
            z[:, place] -= period * np.round(z[:, place].mean() / period)
    return None if (z == solution.flight.z).all() else replace(solution.flight, z=z)


def _settle(found: Solution) -> Solution:
    """Descend again in the sizes of what was found, until those stop changing."""
    if found.converged and (unwound := _unwound(found)):
        again = descend(found.task, unwound)
        found = again if again.converged else found
    for _ in range(_RESCALINGS):
        shrinking, runaway = is_shrinking(found), is_runaway(found)
        if not (found.converged or runaway):
            break
        old, task = found.task, found.task.fitted(found.flight)
        ratios = np.append(task.size / old.size, task.cost_size / old.cost_size)
        if not (shrinking or runaway or ratios.max() > _MISFIT or ratios[-1] < 1 / _MISFIT):
            break
        again = descend(task, found.flight)
        if not (again.converged or is_runaway(again)):
            break
        found = again
        if runaway and is_runaway(again):
            break
    return found


@dataclass
class Descents:
    """What the guesses so far have led to."""

    # Makes the cost of each optimum exact, or rejects it. Those costs are then told apart finely.
    polish: Callable[[Solution], Solution | None] | None = None
    optima: list[Solution] = field(default_factory=list)  # distinct, in the order found
    unbounded: list[Solution] = field(default_factory=list)
    unfinished: list[Solution] = field(default_factory=list)
    tried: int = 0
    converged: int = 0
    work: int = 0

    @property
    def least(self) -> float:
        return min((optimum.cost for optimum in self.optima), default=np.inf)

    def attempt(self, task: Task, guess: Flight) -> bool:
        """Whether the descent from one more guess is cheaper than all before."""
        announce("Collocating from many guesses", self.tried)
        self.tried += 1
        found = from_afar(task, guess, priced=self.tried % 2 == 1)
        self.work += found.result.work
        found = _settle(found)
        if is_runaway(found) or (found.converged and is_shrinking(found)):
            self.unbounded.append(found)
        elif found.converged:
            self.converged += 1
            return self._keep(found)
        else:
            self.unfinished.append(found)
        return False

    def _keep(self, rough: Solution) -> bool:
        if not (found := self.polish(rough) if self.polish else rough):
            return False
        rounding = found.task.rounding if len(found.task.ranges) else 0.0
        apart = max(NARROWEST if self.polish else _SAME, rounding) * found.task.cost_size
        if any(abs(found.cost - old.cost) <= apart for old in self.optima):
            return False
        least = self.least
        self.optima.append(found)
        return found.cost < least

    def run(
        self, guesses: Iterable[tuple[Task, Flight]], patience: int, most: int, work: float = _WORK
    ) -> None:
        """Until `patience` in a row do not beat an optimum; twice that many among several."""
        idle = 0
        for task, guess in itertools.islice(guesses, most):
            idle = 0 if self.attempt(task, guess) else idle + 1
            if self.optima and idle >= patience * (1 + (len(self.optima) > 1)):
                break
            if self.work > (work if self.optima else _MOST_WORK):
                break
