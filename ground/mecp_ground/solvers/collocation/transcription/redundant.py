"""The terminal conditions to impose. One that follows from the rest would leave IPOPT singular."""

import functools
from collections.abc import Callable

import numpy as np
import sympy

from mecp_ground.equations import redundancy
from mecp_ground.equations.statement import state
from mecp_ground.problems.problem import Problem
from mecp_ground.problems.switches import in_signs
from mecp_ground.solvers.checks.curve import variables_of

Jump = tuple[sympy.Expr, ...]


def _evaluator(problem: Problem, values: list[sympy.Expr]) -> Callable[[np.ndarray], np.ndarray]:
    parameters = {sympy.Symbol(name): value for name, value in problem.parameters.items()}
    return redundancy.evaluator(list(map(in_signs, values)), variables_of(problem), parameters)


def _kept_all_along(problem: Problem) -> list[sympy.Expr]:
    """Each path equality that holds no control, and its rates up to the first that holds one."""
    x, found = variables_of(problem)[: -len(problem.controls)], []
    rates = [*map(in_signs, problem.dynamics), sympy.S.One]
    for value in map(in_signs, problem.equalities):
        for _ in x:
            if value.is_zero or value.has(*map(sympy.Symbol, problem.controls)):
                break
            found.append(value)
            value = sympy.Add(*(value.diff(s) * rate for s, rate in zip(x, rates, strict=False)))
    return found


@functools.lru_cache(maxsize=64)
def independent_ends(problems: tuple[Problem, ...], jumps: tuple[Jump, ...]) -> tuple[int, ...]:
    """Of the last of these phases. An invariant counts only if every phase and jump keeps it."""
    last, known = problems[-1], _kept_all_along(problems[-1])
    equations = [i for i, one_sided in enumerate(last.one_sided) if not one_sided]
    x, given = variables_of(last)[: -len(last.controls)], state(last)
    changes = [(p, [*p.dynamics, sympy.S.One][: len(x)]) for p in problems]
    changes += [(p, list(np.subtract(j, x))) for p, j in zip(problems, jumps, strict=False)]
    kept = None
    if len(equations) + len(known) > 1:
        each = [_evaluator(*pair) for pair in changes]

        def rates(points: np.ndarray) -> np.ndarray:
            shares = np.array_split(points, len(each))
            return np.vstack([rate(share) for rate, share in zip(each, shares, strict=True)])

        names = [*x, *map(sympy.Symbol, last.parameters)]
        renamed = dict(zip(names, [*given.x, *given.parameters], strict=True))
        values = [*(v.xreplace(renamed) for v in known), *(given.stated[i] for i in equations)]
        ends = redundancy.linearised(sympy.Matrix(values), given.x, given.parameters)
        with np.errstate(all="ignore"):
            kept = redundancy.independent(rates, ends, len(x), len(last.controls), len(known))
    implied = {i for place, i in enumerate(equations, len(known)) if kept and place not in kept}
    return tuple(i for i in range(len(last.terminal)) if i not in implied)
