"""The equations of a problem's extremals, derived symbolically.

The control law of least effort is stated here, and nowhere else: the ground's code and the flight
core's are both printed from these expressions.

With H = p.f - |u|^2 at most quadratic in u, the maximiser solves R u = H_u(u = 0), R = -H_uu.
First derivatives of the maximised Hamiltonian are those of H at that control. Second derivatives
also need the control's variation, R du = H_ux dx + H_up dp. Keeping u and du as intermediate
values gives the same equations as substituting the control first, in far shorter expressions.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy

from mecp_ground.equations import redundancy
from mecp_ground.equations.statement import Symbols, state, symbols
from mecp_ground.problems.problem import Problem
from mecp_ground.problems.switches import Sign
from mecp_onboard.errors import BadInput

Assignments = list[tuple[sympy.Symbol, sympy.Expr]]


@dataclass(frozen=True)
class Equations:
    """A problem in the symbols x0.., p0.., u0.. and k0.., so that no user's name is in code."""

    x: Symbols
    p: Symbols
    u: Symbols
    parameters: dict[sympy.Symbol, float]
    dynamics: sympy.Matrix
    terminal: sympy.Matrix  # the independent expressions, each of which has a multiplier
    stated: sympy.Matrix  # every terminal expression of the problem
    independent: tuple[int, ...]  # the places of `terminal` in `stated`
    domain: tuple[sympy.Expr, ...]
    monitors: tuple[sympy.Expr, ...]
    running_cost: sympy.Expr
    hamiltonian: sympy.Expr
    maximiser: Assignments  # the control law: computes each u from x and p
    legendre: Symbols  # the pivots of R, all positive under the strengthened Legendre condition
    factors: tuple[sympy.Matrix, Symbols]  # R = L diag(pivots) L', with the pivots' reciprocals
    exponents: dict[sympy.Symbol, float]  # the parameters that stand in one

    def solve_for_control(self, right: Sequence[sympy.Expr], unknowns: Symbols) -> Assignments:
        """Assignments that solve R unknowns = right, once `maximiser` has run."""
        return _substitute(*self.factors, right, unknowns)


def has_control_law(problem: Problem) -> bool:
    """Whether `derive` takes the problem. It knows nothing of limits and constraints."""
    return not _obstacle(problem)


@functools.lru_cache(maxsize=64)
def _obstacle(problem: Problem) -> str:
    if problem.needs_collocation:
        return "It has phases, no end, a table, an integral, a control's rate or a path equality"
    given = state(problem)
    if given.running_cost != sum(u**2 for u in given.u) or not given.final_cost.is_zero:
        return "The cost is not the effort"
    if problem.free_time or problem.clock is not None:
        return "The final time is free" if problem.free_time else "An expression uses the clock t"
    if any(problem.one_sided) or not problem.terminal:
        return "The terminal conditions are not one or more equations"
    for name, rate in zip(problem.states, given.dynamics, strict=True):
        if sympy.hessian(rate, given.u).has(*given.u) or any(
            sign.has(*given.u) for sign in rate.atoms(Sign)
        ):
            return f"dynamics.{name} is neither affine nor quadratic in the controls"
    return ""


@functools.lru_cache(maxsize=64)
def derive(problem: Problem) -> Equations:
    """Maximise the Hamiltonian, or say why that cannot be done in closed form."""
    if obstacle := _obstacle(problem):
        takers = (
            "`mecp solve`, which takes"
            if problem.needs_collocation
            else "`mecp solve` or `mecp build`, which take"
        )
        raise BadInput(
            f"{obstacle}, so the problem has no closed-form control law of least effort, which "
            f"this needs. Use {takers} it as it is."
        )
    given = state(problem)
    x, u, p = given.x, given.u, symbols("p", len(given.x))
    dynamics, stated, parameters = given.dynamics, given.stated, given.parameters
    running_cost = given.running_cost
    resistance = sympy.hessian(running_cost, u)
    for costate, rate in zip(p, dynamics, strict=True):
        resistance -= costate * sympy.hessian(rate, u)
    hamiltonian = dynamics.dot(p) - running_cost
    slope = [hamiltonian.diff(control).xreplace(dict.fromkeys(u, sympy.S.Zero)) for control in u]
    steps, lower, pivots, reciprocals = _factorise(resistance)
    independent = _independent(dynamics, stated, x, u, parameters)
    return Equations(
        x=x,
        p=p,
        u=u,
        parameters=parameters,
        dynamics=dynamics,
        terminal=stated[list(independent), :],
        stated=stated,
        independent=independent,
        domain=given.domain,
        monitors=given.monitors,
        running_cost=running_cost,
        hamiltonian=hamiltonian,
        maximiser=steps + _substitute(lower, reciprocals, slope, u),
        legendre=pivots,
        factors=(lower, reciprocals),
        exponents=given.exponents,
    )


def _independent(
    dynamics: sympy.Matrix,
    stated: sympy.Matrix,
    x: Symbols,
    u: Symbols,
    parameters: dict[sympy.Symbol, float],
) -> tuple[int, ...]:
    kept = None
    if len(stated) > 1:
        rates = redundancy.evaluator(dynamics, x + u, parameters)
        conditions = redundancy.linearised(stated, x, parameters)
        with np.errstate(all="ignore"):
            kept = redundancy.independent(rates, conditions, len(x), len(u))
    if kept is None and len(stated) > len(x):
        raise BadInput(
            f"No state was found that meets all {len(stated)} terminal expressions, which are more "
            f"than the {len(x)} states. Remove those that contradict the others."
        )
    return tuple(kept or range(len(stated)))


def _factorise(matrix: sympy.Matrix) -> tuple[Assignments, sympy.Matrix, Symbols, Symbols]:
    """L D L', naming each entry that is not a plain number."""
    steps: Assignments = []

    def named(name: str, value: sympy.Expr) -> sympy.Expr:
        if value.is_Number:
            return value
        steps.append((sympy.Symbol(name), value))
        return steps[-1][0]

    lower = sympy.eye(matrix.rows)
    pivots: list[sympy.Expr] = []
    reciprocals = []
    for j in range(matrix.rows):
        column = [
            matrix[i, j] - sum(lower[i, k] * lower[j, k] * pivots[k] for k in range(j))
            for i in range(matrix.rows)
        ]
        pivots.append(named(f"pivot{j}", column[j]))
        reciprocals.append(named(f"reciprocal{j}", 1 / pivots[j]))
        for i in range(j + 1, matrix.rows):
            lower[i, j] = named(f"lower{i}_{j}", column[i] * reciprocals[j])
    return steps, lower, tuple(pivots), tuple(reciprocals)


def _substitute(
    lower: sympy.Matrix, reciprocals: Symbols, right: Sequence[sympy.Expr], unknowns: Symbols
) -> Assignments:
    size = len(unknowns)
    if lower.is_diagonal():
        return [(unknowns[i], reciprocals[i] * right[i]) for i in range(size)]
    half = [sympy.Symbol(f"{unknown}_half") for unknown in unknowns]
    down = [(half[i], right[i] - sum(lower[i, j] * half[j] for j in range(i))) for i in range(size)]
    later = [sum(lower[j, i] * unknowns[j] for j in range(i + 1, size)) for i in range(size)]
    return down + [(unknowns[i], reciprocals[i] * half[i] - later[i]) for i in range(size)[::-1]]


def relative_degrees(equations: Equations) -> tuple[list[int], list[int]]:
    """How many integrations lie between a control and each state, and each terminal expression.

    A state that no control reaches has degree 0.
    """
    degree: dict[sympy.Symbol, float] = dict.fromkeys(equations.u, 0)

    def least(expression: sympy.Expr) -> float:
        return min((degree.get(s, math.inf) for s in expression.free_symbols), default=math.inf)

    for _ in equations.x:
        for x, rate in zip(equations.x, equations.dynamics, strict=True):
            degree[x] = least(rate) + 1
    found = [least(expression) for expression in (*equations.x, *equations.terminal)]
    degrees = [int(value) if math.isfinite(value) else 0 for value in found]
    return degrees[: len(equations.x)], degrees[len(equations.x) :]
