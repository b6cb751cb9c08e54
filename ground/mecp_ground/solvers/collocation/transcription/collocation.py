"""One descent: Radau collocation of a flight, with the durations of its arcs as variables."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from mecp_ground.solvers.collocation.transcription.conditions import Conditions, Give
from mecp_ground.solvers.collocation.transcription.flight import WEIGHTS, Flight
from mecp_ground.solvers.collocation.transcription.layout import Layout, first_costate
from mecp_ground.solvers.collocation.transcription.nlp import Program, Result
from mecp_ground.solvers.collocation.transcription.task import Task

_OBJECTIVE = 100.0  # about the number of points, so that each one's multipliers are of order one
# Where the Hamiltonian does not decide a control, collocation lets it chatter for a gain of the
# order of the cube of the points' spacing. A price on roughness of the order of its square stops
# that, and moves a smooth control by less than the mesh does.
_SMOOTHING = 0.3
# Radau's quadrature is not exact for a control's highest coefficient times the motion it causes,
# and a descent would exploit the difference. So that coefficient has a price of its own.
# It is low where the Hamiltonian is known to decide the control, so as not to blunt the order.
_RIPPLE, _DECIDED_RIPPLE = 1.0, 0.01
_WORK_ON_ARCS = 3e7  # iterations times a program's weight: a second or two
_COST_WHILE_GIVING = 1e-5  # enough to decide what the least give leaves open


@dataclass(frozen=True)
class Solution:
    """Where a descent stopped. The costates are those of H = p.f - L.

    With phases, the task and the flight are chains and the cost is of them all. Each phase's
    costates and prices are in `phases`.
    """

    task: Task
    flight: Flight
    cost: float
    give: float
    costates: np.ndarray  # at the points
    first_costate: np.ndarray
    multipliers: np.ndarray  # of the terminal expressions
    prices: np.ndarray  # by point and row: what a unit of its scaled margin costs, in cost sizes
    program: Program = field(repr=False)
    result: Result = field(repr=False)
    parts: tuple["Solution", ...] = field(default=(), repr=False)

    @property
    def phases(self) -> tuple["Solution", ...]:
        """Each one alone."""
        return self.parts or (self,)

    def with_phases(self, phases: Iterable["Solution"]) -> "Solution":
        """The solution that is made of these."""
        parts = tuple(phases)
        if len(parts) == 1:
            return parts[0]
        task, flight = Task.of(s.task for s in parts), Flight.of(s.flight for s in parts)
        cost, give = sum(s.cost for s in parts), max(s.give for s in parts)
        whole = replace(parts[0], task=task, flight=flight, cost=cost, give=give, parts=parts)
        return replace(whole, program=self.program, result=self.result)

    @property
    def converged(self) -> bool:
        return self.result.converged

    @property
    def misses(self) -> np.ndarray:
        """By how much each terminal condition of one phase is broken, over its size."""
        return self.task.misses(self.flight.z[-1, : self.task.form.n])

    @property
    def densities(self) -> np.ndarray:
        """The prices, for each part of the duration rather than each point."""
        return self.prices * (self.flight.duration / self.flight.weights[:, None])


def _squares(layout: Layout) -> sparse.csr_array:
    arcs, points = layout.flight.arcs, np.arange(len(layout.z))
    blocks = [sparse.csr_array((0, layout.variables))] if arcs else [layout.roughness(1, points)]
    # Third differences leave a singular control's slope and curvature free at its arc's ends.
    blocks += [
        layout.roughness(3, points[layout.arc_of == i])
        for i, arc in enumerate(arcs)
        if arc.singular
    ]
    decided = np.array([not arc.singular for arc in arcs] or [False])[layout.flight.arc_of]
    ripples = layout.ripples(np.where(decided, _DECIDED_RIPPLE, _RIPPLE))
    smooth = np.sqrt(_SMOOTHING) * sparse.vstack(blocks)
    return np.sqrt(_OBJECTIVE) * sparse.vstack([smooth, ripples], format="csr")


def _cost(layout: Layout) -> np.ndarray:
    cost = np.zeros(layout.size)
    cost[layout.outputs[:, layout.task.form.n]] = np.tile(WEIGHTS, len(layout.flight.arc_of))
    cost[layout.ends[0]] = 1.0
    return cost


def _program(layout: Layout, conditions: Conditions, giving: bool) -> Program:
    costs = _cost(layout) / (layout.task.cost_size / _OBJECTIVE)
    costs *= _COST_WHILE_GIVING if giving else 1.0
    costs[layout.give] = _OBJECTIVE
    rows = conditions.rows, conditions.row_bounds, conditions.bounds
    return Program(layout.terms(), costs, _squares(layout), *rows)


def _linked(layouts: list[Layout], parts: list[Program]) -> tuple[Program, list[sparse.csr_array]]:
    """Each phase starts where the one before it ends, after its jump."""
    program, picks = Program.side_by_side(parts)
    rows, bounds = [program.rows], [program.row_bounds]
    for (before, own), (after, next_own) in itertools.pairwise(zip(layouts, picks, strict=True)):
        size = after.task.size[: len(after.start)]
        jumped = before.matrix(before.jumped[:, None], 1 / size[:, None]) @ own
        rows.append(jumped - after.matrix(after.start[:, None], 1.0) @ next_own)
        bounds.append(np.tile(after.task.start / size, (2, 1)))
    whole = replace(program, rows=sparse.vstack(rows, format="csr"), row_bounds=np.hstack(bounds))
    return whole, picks


def collocate(
    task: Task, flight: Flight, warm: bool, give: Sequence[Give] = (), **ipopt: float
) -> Solution:
    """The local optimum near `flight`. With each phase's `give`, the one that needs the least."""
    layouts = list(map(Layout, task.phases, flight.phases))
    gives = give or itertools.repeat(None)
    conditions = list(map(Conditions, layouts, gives, [None, *layouts]))
    parts = [_program(*pair, bool(give)) for pair in zip(layouts, conditions, strict=True)]
    program, picks = _linked(layouts, parts)
    if flight.arcs:  # with the right ones a descent is short, and with wrong ones it is endless
        ipopt["max_iter"] = int(np.clip(_WORK_ON_ARCS / program.weight, 70, 200))
    result = program.solve(np.concatenate([layout.pack() for layout in layouts]), warm, **ipopt)
    of_rows = np.split(result.multipliers, np.cumsum([part.rows.shape[0] for part in parts]))
    of_bounds = np.split(result.bound_multipliers, np.cumsum([each.variables for each in layouts]))
    phases = []
    for i, layout in enumerate(layouts):
        y = picks[i] @ result.values
        own = result._replace(variables=y[: layout.variables], values=y)
        own = own._replace(multipliers=of_rows[i], bound_multipliers=of_bounds[i])
        phases.append(_solution(layout, conditions[i], program, own))
    return replace(phases[0], result=result).with_phases(phases)


def _solution(layout: Layout, conditions: Conditions, program: Program, result: Result) -> Solution:
    task, n, cost = layout.task, layout.task.form.n, _cost(layout)
    unit, quadrature = task.cost_size / _OBJECTIVE, cost[layout.outputs[:, n]]
    duals = np.r_[result.bound_multipliers, result.multipliers, 0.0]
    defects = duals[conditions.defects] * unit / task.size[:n]
    multipliers = np.zeros(task.form.end.size - 1)
    for i, place, sense in conditions.terminal:
        multipliers[i] -= sense * duals[place] * unit / task.end_size[1 + i]
    senses = np.array([np.sign(row.bound[1]) if row.bound else 1.0 for row in task.form.rows])
    prices = -duals[conditions.places] / _OBJECTIVE
    prices = np.where(conditions.places < layout.variables, np.maximum(senses * prices, 0), prices)
    return Solution(
        task,
        layout.unpack(result.variables),
        cost=float(cost[cost != 0] @ result.values[cost != 0]),
        give=float(result.variables[layout.give]),
        costates=defects / quadrature[:, None],
        first_costate=first_costate(defects),
        multipliers=multipliers,
        prices=prices,
        program=program,
        result=result,
    )
