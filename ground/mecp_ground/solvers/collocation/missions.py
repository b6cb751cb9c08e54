"""One start of a problem as the engine sees it: a chain of phases, each with a finite time."""

from collections.abc import Iterator
from dataclasses import replace

import casadi
import numpy as np
import sympy

from mecp_ground.problems.problem import Phase, Problem
from mecp_ground.solvers.checks.curve import variables_of
from mecp_ground.solvers.collocation import staying
from mecp_ground.solvers.collocation.functions import in_casadi
from mecp_ground.solvers.collocation.seeds import Seeds
from mecp_ground.solvers.collocation.transcription.flight import Flight
from mecp_ground.solvers.collocation.transcription.formulation import formulate
from mecp_ground.solvers.collocation.transcription.nlp import Block
from mecp_ground.solvers.collocation.transcription.redundant import Jump, independent_ends
from mecp_ground.solvers.collocation.transcription.task import STILL, Boundary, Task, measure
from mecp_onboard.errors import BadInput


def _times(problem: Problem, time_to_go: float | None = None) -> tuple[float, float]:
    """The least and the greatest duration. A time to go fixes that."""
    low, high = problem.free_time or (problem.final_time, problem.final_time)
    if time_to_go is None:
        return low, high
    if problem.phases or problem.endless:
        what = "has phases, each with a final_time" if problem.phases else "has no end"
        raise BadInput(f"'{problem.name}' {what}, so it takes no time to go. Leave that out.")
    if problem.free_time and not low <= time_to_go <= high:
        raise BadInput(
            f"A time to go of {time_to_go:g} is outside final_time's [{low:g}, {high:g}]. Give one "
            "inside it, or none to leave the final time free."
        )
    return time_to_go, time_to_go


def _jump(phase: Phase) -> Jump:
    x, changed = variables_of(phase.problem)[: -len(phase.problem.controls)], phase.jump or ()
    return (*changed, *x[len(changed) :])


def _block(problem: Problem, jump: Jump) -> Block:
    x = casadi.SX.sym("x", len(jump))
    symbols = [*variables_of(problem)[: len(jump)], *map(sympy.Symbol, problem.parameters)]
    given = [*x.nonzeros(), *map(casadi.SX, problem.parameters.values())]
    return Block(x, casadi.SX.sym("none", 0), casadi.densify(in_casadi(jump, symbols, given)))


class Mission:
    """Iterated, it gives guesses. A phase with no end lasts `stretch` times its usual horizon."""

    def __init__(
        self,
        problem: Problem,
        state: np.ndarray,
        time_to_go: float | None,
        seed: int = 0,
        stretch: float = 1.0,
    ):
        written, times = problem.written_out(), _times(problem, time_to_go)
        phases = list(written.phases) or [Phase("", written, None)]
        start, free = list(state), []
        for name, value in zip(written.states[len(state) :], written.hidden_starts, strict=True):
            if value is None:
                free.append(len(start))
                limits = (problem.phases[0].problem if problem.phases else problem).limits
                value = float(np.clip(0, *limits.get(name, (0, 0))))
            start.append(value)
        if written.clock is not None:
            start.append(
                problem.final_time - time_to_go if time_to_go and not problem.free_time else 0
            )
        if problem.hold and not problem.endless:
            last = phases[-1].problem
            if not staying.arrives_at_rest(last, np.array(start)):
                rest = last.variant("held", endless=True, free_time=None, final_cost=sympy.S.Zero)
                phases.append(Phase("hold", rest, None))

        self.names, self.stays = [phase.name for phase in phases], problem.hold or problem.endless
        self.seeds: list[Seeds] = []
        self.boundaries: list[Boundary] = []
        x, jumps = np.array(start, float), tuple(map(_jump, phases))
        for i, own in enumerate(phase.problem for phase in phases):
            times = _times(own) if i or problem.phases else times
            enforced: tuple[int, ...] = ()
            if own.endless:
                own, horizon = staying.closed(own, x)
                times = stretch * horizon, stretch * horizon
            else:
                enforced = independent_ends(tuple(p.problem for p in phases[: i + 1]), jumps[:i])
            jump = _block(own, jumps[i]) if i + 1 < len(phases) else None
            self.seeds.append(Seeds(formulate(own), x, times, seed))
            self.boundaries.append(Boundary(enforced, tuple(range(len(x)) if i else free), jump))
            if jump:
                _, nominal = next(iter(Seeds(formulate(own), x, times, seed)))
                x = jump.at(nominal.z[-1:, : len(x)], np.zeros(0))[0]

    @property
    def endless(self) -> bool:
        """Whether its last phase is cut off at a horizon."""
        return self.seeds[-1].form.problem.endless

    def __iter__(self) -> Iterator[tuple[Task, Flight]]:
        for guesses in zip(*self.seeds, strict=True):
            tasks, flights = zip(*guesses, strict=True)
            if len(tasks) > 1:  # what is at rest in one phase takes its size from the others
                least = STILL * np.max([task.size for task in tasks], axis=0)
                tasks = tuple(
                    measure(task.form, flight, task.times, np.maximum(task.size, least), 0.2)
                    for task, flight in guesses
                )
            pairs = zip(tasks, self.boundaries, strict=True)
            yield Task.of(replace(task, boundary=own) for task, own in pairs), Flight.of(flights)
