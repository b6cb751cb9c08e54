"""A problem at one moment and at its end, as casadi functions that IPOPT can differentiate twice.

A cost such as `abs(u)`, `max(u, 0)` or a thrust's norm has a corner just where the optimum rests.
Each such term becomes one more control, a cover, which is held above it by smooth constraints.
"""

import functools
from dataclasses import dataclass

import casadi
import numpy as np
import sympy

from mecp_ground.equations.statement import state
from mecp_ground.problems.problem import Problem
from mecp_ground.problems.switches import Greater, Magnitude
from mecp_ground.solvers.collocation.functions import in_casadi

_AT_REST = 1e-12  # under a root that is not covered: its slope at zero is then finite


@dataclass(frozen=True)
class Point:
    """The functions take a column for each moment.

    `x` leaves out the clock. That is the first of `t`, and the parameters that vary are the rest.
    """

    rates: casadi.Function  # (x, u, covers, t) -> the dynamics, and the rate of the cost
    margins: casadi.Function  # (x, u, t) -> the constraints' pieces, then the domain
    covering: casadi.Function  # (x, u, covers, t) -> what is positive where the covers cover
    covered: casadi.Function  # (x, u, t) -> the terms themselves
    end: casadi.Function  # (x, t) -> the terminal expressions, and the final cost
    steered: np.ndarray  # whether a control stands in each margin
    angles: np.ndarray  # whether a whole turn of each control changes nothing
    cover_of: np.ndarray  # for each row of `covering`
    squared: np.ndarray  # whether that row is in the square of its cover's unit


def _is_norm(value: sympy.Expr) -> bool:
    terms = sympy.Add.make_args(value.base) if value.is_Pow and value.exp == sympy.S.Half else ()
    powers = [term.as_coeff_Mul() for term in terms]
    return bool(terms) and all(c > 0 and p.is_Pow and p.exp == 2 for c, p in powers)


def _corners(problem: Problem) -> list[sympy.Expr]:
    """The convex corners in the controls with which the running cost rises."""
    values = {sympy.Symbol(name): value for name, value in problem.parameters.items()}
    found, marker = [], sympy.Dummy()
    for term in sympy.ordered(problem.running_cost.atoms(Magnitude, Greater, sympy.Pow)):
        steered = any(symbol.name in problem.controls for symbol in term.free_symbols)
        if steered and (not term.is_Pow or _is_norm(term)):
            slope = problem.running_cost.xreplace({term: marker}).diff(marker).xreplace(values)
            slope = slope.xreplace({s: sympy.Dummy(positive=True) for s in slope.free_symbols})
            if slope.is_positive:
                found.append(term)
    return found


def coast_groups(problem: Problem) -> list[int]:
    """For each control, the first of those whose size together is paid for, as fuel is; or -1."""
    groups = [-1] * len(problem.controls)
    for term in _corners(problem):
        own = [i for i, name in enumerate(problem.controls) if term.has(sympy.Symbol(name))]
        at_rest = term.args[0].xreplace({sympy.Symbol(problem.controls[i]): 0 for i in own})
        if not isinstance(term, Greater) and at_rest == 0 and all(groups[i] < 0 for i in own):
            groups = [own[0] if i in own else group for i, group in enumerate(groups)]
    return groups


def _is_angle(problem: Problem, name: str) -> bool:
    control = sympy.Symbol(name)

    def turns_whole(node: sympy.Expr) -> bool:
        waves = isinstance(node, sympy.sin | sympy.cos)
        return waves and node.args[0].diff(control) in (1, -1, 2, -2)

    uses = sympy.Tuple(*problem.dynamics, *problem.constraints, problem.running_cost)
    return name not in problem.limits and not uses.replace(
        turns_whole, lambda _: sympy.Dummy()
    ).has(control)


def _above(cover: sympy.Symbol, term: sympy.Expr) -> list[tuple[sympy.Expr, bool]]:
    if term.is_Pow:
        return [(cover**2 - term.base, True), (cover, False)]
    sides = term.args if isinstance(term, Greater) else (term.args[0], -term.args[0])
    return [(cover - side, False) for side in sides]


def point_of(problem: Problem, varying: tuple[str, ...] = ()) -> Point:
    """The functions, which are built once for all values of the `varying` parameters."""
    return _built(problem, varying)


@functools.lru_cache(maxsize=32)
def _built(problem: Problem, varying: tuple[str, ...]) -> Point:
    given, corners = state(problem), _corners(problem)
    covers = [sympy.Dummy() for _ in corners]
    n, m = len(problem.states), len(problem.controls)
    x, u, c, t = (casadi.SX.sym("v", size) for size in (n, m, len(covers), 1 + len(varying)))
    clock = [] if problem.clock is None else [problem.clock.name]
    names = [*problem.states, *clock, *problem.controls, *problem.parameters]
    variables = casadi.vertsplit(casadi.vertcat(x, *[t[0]] * len(clock), u))
    parameters = {**problem.parameters, **{name: t[1 + i] for i, name in enumerate(varying)}}
    values: list[object] = [*variables, *parameters.values()]

    def own(expressions: list[sympy.Expr], covered: bool = True) -> casadi.SX:
        lifted = dict(zip(corners, covers, strict=True)) if covered else {}
        written = [
            value.xreplace(lifted).replace(_is_norm, lambda r: sympy.sqrt(r.base + _AT_REST))
            for value in expressions
        ]
        symbols = [*map(sympy.Symbol, names), *covers]
        return in_casadi(written, symbols, values + [c[i] for i in range(len(covers))])

    margins = [*given.pieces, *given.domain]
    rows = [
        (i, *row)
        for i, pair in enumerate(zip(covers, corners, strict=True))
        for row in _above(*pair)
    ]
    return Point(
        rates=casadi.Function(
            "rates", [x, u, c, t], [own([*problem.dynamics]), own([problem.running_cost])]
        ),
        margins=casadi.Function(
            "margins",
            [x, u, t],
            [in_casadi(margins, [*given.x, *given.u, *given.parameters], values)],
        ),
        covering=casadi.Function("covering", [x, u, c, t], [own([row[1] for row in rows], False)]),
        covered=casadi.Function("covered", [x, u, t], [own(corners, False)]),
        end=casadi.Function("end", [x, t], [own([*problem.terminal]), own([problem.final_cost])]),
        steered=np.array([value.has(*given.u) for value in margins], bool),
        angles=np.array([_is_angle(problem, name) for name in problem.controls]),
        cover_of=np.array([row[0] for row in rows], int),
        squared=np.array([row[2] for row in rows], bool),
    )


def along(function: casadi.Function, *rows: np.ndarray) -> np.ndarray:
    """A function's first result, with a row for each row of its arguments."""
    count = len(rows[0])
    if not function.size1_out(0):
        return np.zeros((count, 0))
    return np.array(function.call([np.reshape(a, (count, -1)).T for a in rows])[0].full().T)
