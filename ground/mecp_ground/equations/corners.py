"""Where the dynamics jump or have a corner.

A costate jumps where the dynamics do, and a Jacobi field where their slope does. Neither follows
from derivatives taken piece by piece, so such a problem is solved as the limit of smooth ones.
"""

import functools

import sympy

from mecp_ground.problems.problem import Problem
from mecp_ground.problems.switches import Sign, Switch, in_signs


def _is_continuous(value: sympy.Expr, sign: Sign) -> bool:
    """Whether the two pieces meet. If that is not plain from their form, they count as apart."""
    gap = sympy.factor_terms(value.xreplace({sign: 1}) - value.xreplace({sign: -1}))
    return gap == 0 or sympy.expand_mul(gap.subs(sign.args[0], 0)) == 0


@functools.lru_cache(maxsize=64)
def breaks(problem: Problem) -> tuple[Sign, ...]:
    """The signs at which the dynamics or their first derivatives jump."""
    states = list(map(sympy.Symbol, problem.states))
    values = [in_signs(rate) for rate in problem.dynamics if rate.atoms(Switch)]
    values += [rate.diff(state) for rate in values for state in states]
    found = {
        sign
        for value in values
        for sign in value.atoms(Sign)
        if sign.has(*states) and not _is_continuous(value, sign)
    }
    return tuple(sorted(found, key=sympy.default_sort_key))
