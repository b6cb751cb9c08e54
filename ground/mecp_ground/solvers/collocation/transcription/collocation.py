"""One descent: Radau collocation of a flight, with the durations of its arcs as variables."""

from dataclasses import dataclass, field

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
_COST_WHILE_GIVING = 1e-5  # enough to decide what the least give leaves open


@dataclass(frozen=True)
class Solution:
    """Where a descent stopped. The costates are those of H = p.f - L."""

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

    @property
    def converged(self) -> bool:
        return self.result.converged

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


def collocate(task: Task, flight: Flight, warm: bool, give: Give | None = None) -> Solution:
    """The local optimum near `flight`. With `give`, the one that needs the least of that."""
    layout, n = Layout(task, flight), task.form.n
    conditions, quadrature = Conditions(layout, give), np.tile(WEIGHTS, len(flight.arc_of))
    cost = np.zeros(layout.ends[-1] + 1)
    cost[layout.outputs[:, n]], cost[layout.ends[0]] = quadrature, 1.0
    unit = task.cost_size / _OBJECTIVE
    costs = cost / unit * (_COST_WHILE_GIVING if give else 1.0)
    costs[layout.give] = _OBJECTIVE
    rows = conditions.rows, conditions.row_bounds, conditions.bounds
    program = Program(layout.terms(), task.widths, costs, _squares(layout), *rows)
    result = program.solve(layout.pack(), warm)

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
