"""A problem as smooth casadi functions of one point, and of its end.

A point `z` is the states, the clock if there is one, the controls and any lifted controls. Limits,
constraints and the domain are all rows: expressions that must stay at zero or more.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import casadi
import numpy as np
import sympy

from mecp_ground.equations.statement import smooth_pieces, state
from mecp_ground.problems.problem import Problem
from mecp_ground.solvers.checks.conditions import Condition, Kind, conditions_of
from mecp_ground.solvers.checks.curve import Along, variables_of
from mecp_ground.solvers.collocation.functions import in_casadi
from mecp_ground.solvers.collocation.transcription import kinks
from mecp_ground.solvers.collocation.transcription.nlp import Block
from mecp_ground.solvers.collocation.transcription.redundant import independent_ends

_DEEPEST = 4  # derivatives of a constraint, in which to look for a control


class Row(NamedTuple):
    """An expression that must stay at zero or more."""

    kind: Kind
    owner: int  # the place of its control, or of its constraint
    text: str
    # The places in a point's outputs of its value and of its rates, up to the first rate that holds
    # a control. That one is kept at zero along an arc on which the row is active.
    chain: tuple[int, ...]
    steered: bool  # whether some such rate holds a control
    bound: tuple[int, float, float] | None  # a variable, its slope and its value, if that is all
    # If it is the size of a lifted norm: the variables and the row that mean nothing while it is 0.
    idle: tuple[tuple[int, ...], int] | None

    @property
    def on_states(self) -> bool:
        """Whether it holds no control itself."""
        return len(self.chain) > 1 or not self.steered

    @property
    def order(self) -> int:
        """Of an inequality on the states: which of its derivatives holds a control. Or else 0."""
        return 0 if self.always_zero else len(self.chain) - 1

    @property
    def always_zero(self) -> bool:
        return self.kind in (Kind.EQUALITY, Kind.IDENTITY)


@dataclass(frozen=True, eq=False)
class Formulation:
    """The functions take the widths of the rounded corners as their second argument."""

    problem: Problem
    n: int  # states, with the clock
    m: int  # controls, with the lifted ones
    rows: tuple[Row, ...]
    point: Block  # the rates, the running cost, the rows, and the rows' rates
    step: Block  # of z and a length, by which the rates and the cost are multiplied; and the rows
    deep_step: Block  # the same with the rows' rates
    end: Block  # of the final state: the final cost and the terminal expressions
    switching: casadi.Function  # of z: what is near zero at each rounded corner
    lifted: casadi.Function  # of z without the lifted controls: their values
    extra: tuple[sympy.Symbol, ...]  # the lifted controls
    margins: tuple[sympy.Expr, ...]  # of the rows, as `point` has them

    def margins_along(self, widths: np.ndarray) -> Along:
        """The rows, for a search between a flight's points."""
        named = {kinks.width_name(i): width for i, width in enumerate(widths)}
        variables = [*variables_of(self.problem), *self.extra]
        return Along(self.margins, variables, {**self.problem.parameters, **named})

    @property
    def enforced(self) -> tuple[int, ...]:
        """The terminal expressions that do not follow from the others, from a given start."""
        return independent_ends((self.problem,), ())

    @property
    def box(self) -> np.ndarray:
        """The least and the greatest value that a simple bound leaves each variable."""
        box = np.repeat([[-np.inf], [np.inf]], self.n + self.m, axis=1)
        for place, slope, value in (row.bound for row in self.rows if row.bound):
            side, tighter = (0, max) if slope > 0 else (1, min)
            box[side, place] = tighter(box[side, place], value)
        return box


def _conditions(problem: Problem) -> list[Condition]:
    found = []
    for whole in conditions_of(problem):
        pieces = [whole.value]
        if whole.kind is Kind.CONSTRAINT:
            pieces = smooth_pieces(problem.smoothed.get(whole.value, whole.value))
        found += [whole._replace(value=piece) for piece in pieces]
    return found


def _bound(value: casadi.SX, z: casadi.SX, widths: casadi.SX) -> tuple[int, float, float] | None:
    places = np.flatnonzero(casadi.which_depends(value, z, 1, False))
    if len(places) != 1 or not casadi.is_linear(value, z) or casadi.depends_on(value, widths):
        return None
    line = casadi.Function("line", [z], [value, casadi.jacobian(value, z)[places[0]]])
    offset, slope = map(float, line(0))
    return (int(places[0]), slope, -offset / slope) if slope else None


@functools.lru_cache(maxsize=16)
def formulate(problem: Problem, lifted: bool = False) -> Formulation:
    """With every corner rounded; or with those lifted that can be, and the rest rounded."""
    state(problem)  # refuses expressions that have no value
    clock = [] if problem.clock is None else [problem.clock]
    states = [*map(sympy.Symbol, problem.states), *clock]
    controls = list(map(sympy.Symbol, problem.controls))
    parameters = {sympy.Symbol(name): value for name, value in problem.parameters.items()}
    rates, conditions = [*problem.dynamics, *[sympy.S.One] * len(clock)], _conditions(problem)
    lifting = kinks.Lifting()
    if lifted:
        margins = [condition[-1] for condition in conditions]
        lifting = kinks.lift(problem.running_cost, rates, margins, controls, parameters)
        if not lifting.values:
            return formulate(problem)
    conditions += [Condition(Kind.LIFTING, 0, "", value) for value in lifting.inequalities]
    conditions += [Condition(Kind.IDENTITY, 0, "", value) for value in lifting.identities]

    corners: dict[sympy.Expr, sympy.Symbol] = {}
    along = [
        kinks.rounded(value.xreplace(lifting.replaced), corners, convex=place <= len(rates))
        for place, value in enumerate([*rates, problem.running_cost, *(c[-1] for c in conditions)])
    ]
    at_end = [kinks.rounded(problem.final_cost, corners)]
    at_end += [kinks.rounded(value, corners, convex=False) for value in problem.terminal]
    n, own = len(states), len(states) + len(controls)
    z, widths = casadi.SX.sym("z", own + len(lifting.values)), casadi.SX.sym("w", len(corners))
    symbols = [*states, *controls, *lifting.values, *corners.values(), *parameters]
    given = [*z.nonzeros(), *widths.nonzeros(), *map(casadi.SX, parameters.values())]
    outputs, ends, switching, extra = (
        casadi.densify(in_casadi(values, symbols, given))
        for values in (along, at_end, corners, lifting.values.values())
    )

    rows = []
    for place, (kind, owner, text, value) in enumerate(conditions, start=n + 1):
        values = [outputs[place]]
        while not (steered := casadi.depends_on(values[-1], z[n:])) and len(values) <= _DEEPEST:
            values.append(casadi.densify(casadi.jtimes(values[-1], z[:n], outputs[:n])))
        deeper = values[1:] if steered else []
        chain = place, *range(outputs.numel(), outputs.numel() + len(deeper))
        outputs = casadi.vertcat(outputs, *deeper)
        idle = None
        if value in lifting.directions:
            direction, identity = lifting.directions[value]
            idle = tuple(map(symbols.index, direction)), [c[-1] for c in conditions].index(identity)
        bound = None if kind is Kind.EQUALITY else _bound(values[0], z, widths)
        rows.append(Row(kind, owner, text, chain, steered, bound, idle))
    length = casadi.SX.sym("length")
    stepped = casadi.vertcat(length * outputs[: n + 1], outputs[n + 1 :, :])
    return Formulation(
        problem,
        n=n,
        m=z.numel() - n,
        rows=tuple(rows),
        point=Block(z, widths, outputs),
        step=Block(casadi.vertcat(z, length), widths, stepped[: len(along)]),
        deep_step=Block(casadi.vertcat(z, length), widths, stepped),
        end=Block(z[:n], widths, ends),
        switching=casadi.Function("switching", [z], [switching]),
        lifted=casadi.Function("lifted", [z[:own]], [extra]),
        extra=tuple(lifting.values),
        margins=tuple(along[n + 1 :]),
    )
