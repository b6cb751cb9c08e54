"""Any problem in the symbols x0.., u0.. and k0.., so that no user's name is in code."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass

import sympy

from mecp_ground.problems.problem import Problem
from mecp_ground.problems.switches import Greater, Lesser, Magnitude, in_signs
from mecp_onboard.errors import BadInput

Symbols = tuple[sympy.Symbol, ...]
# Added under the root of a speed. Its slope at rest is then 0 rather than 0/0, no other value
# changes, and the cube of its reciprocal, which second derivatives hold, is still finite.
_AT_REST = sympy.Float(1e-100)


@dataclass(frozen=True)
class Statement:
    """A problem's expressions. Its clock, if it uses one, is a last state whose rate is 1."""

    x: Symbols
    u: Symbols
    parameters: dict[sympy.Symbol, float]
    dynamics: sympy.Matrix
    stated: sympy.Matrix  # the terminal expressions
    domain: tuple[sympy.Expr, ...]
    monitors: tuple[sympy.Expr, ...]
    running_cost: sympy.Expr
    final_cost: sympy.Expr
    constraints: tuple[sympy.Expr, ...]
    pieces: tuple[sympy.Expr, ...]  # the same conditions, with no corner that can be avoided
    owners: tuple[int, ...]  # the constraint that each piece belongs to

    @property
    def exponents(self) -> dict[sympy.Symbol, float]:
        """The parameters that stand in an exponent. They decide which derivatives exist at zero."""
        powers = sympy.Tuple(*self.dynamics, *self.stated, *self.domain, *self.pieces)
        used = {symbol for power in powers.atoms(sympy.Pow) for symbol in power.exp.free_symbols}
        return {symbol: value for symbol, value in self.parameters.items() if symbol in used}


def symbols(prefix: str, count: int) -> Symbols:
    """prefix0, prefix1, ..."""
    return tuple(sympy.Symbol(f"{prefix}{index}") for index in range(count))


@functools.lru_cache(maxsize=64)
def state(problem: Problem) -> Statement:
    """Rename the symbols, and refuse expressions that have no value at the parameters."""
    clock = () if problem.clock is None else (problem.clock.name,)
    x = symbols("x", len(problem.states) + len(clock))
    u, k = symbols("u", len(problem.controls)), symbols("k", len(problem.parameters))
    names = (*problem.states, *clock, *problem.controls, *problem.parameters)
    renamed = dict(zip(map(sympy.Symbol, names), x + u + k, strict=True))
    parameters = dict(zip(k, problem.parameters.values(), strict=True))
    costs = problem.running_cost, problem.final_cost
    conditions = (*problem.terminal, *problem.domain, *problem.constraints)
    for value in (*problem.dynamics, *conditions, *costs):
        _check_real(value.xreplace(renamed).xreplace(parameters))

    def written(values: Iterable[sympy.Expr]) -> tuple[sympy.Expr, ...]:
        return tuple(in_signs(value).xreplace(renamed) for value in values)

    def regular(values: Iterable[sympy.Expr]) -> sympy.Matrix:
        return _regular_at_rest(_column(written(values)), x + u)

    margins = enumerate(problem.smooth_constraints)
    split = [(i, piece) for i, value in margins for piece in smooth_pieces(value)]
    running_cost, final_cost = regular(costs)
    return Statement(
        x=x,
        u=u,
        parameters=parameters,
        dynamics=regular([*problem.dynamics, *[sympy.S.One] * len(clock)]),
        stated=_column(written(problem.terminal)),
        domain=written(problem.domain),
        monitors=written(problem.monitors.values()),
        running_cost=running_cost,
        final_cost=final_cost,
        constraints=written(problem.constraints),
        pieces=tuple(regular(piece for _, piece in split)),
        owners=tuple(owner for owner, _ in split),
    )


def _column(values: tuple[sympy.Expr, ...]) -> sympy.Matrix:
    return sympy.Matrix(len(values), 1, values)


def _check_real(value: sympy.Expr) -> None:
    if value.has(sympy.zoo, sympy.nan, sympy.I):
        raise BadInput("The equations are not finite and real at these [parameters]. Check them.")


def smooth_pieces(value: sympy.Expr, splits: int = 3) -> list[sympy.Expr]:
    """Expressions whose least is `value`: `c - abs(y)` is the lesser of `c - y` and `c + y`."""
    for term in sympy.Add.make_args(value) if splits else ():
        factor, rest = term.as_coeff_Mul()
        if isinstance(rest, Lesser if factor > 0 else Magnitude | Greater):
            sides = rest.args if len(rest.args) == 2 else (rest.args[0], -rest.args[0])
            halves = [value - term + factor * side for side in sides]
            return [piece for half in halves for piece in smooth_pieces(half, splits - 1)]
    return [value]


def _regular_at_rest(values: sympy.Matrix, x: Symbols) -> sympy.Matrix:
    """Give a slope at zero to each root of a sum of squares that nothing is divided by."""

    def is_square(term: sympy.Expr) -> bool:
        factors = [factor for factor in sympy.Mul.make_args(term) if factor.has(*x)]
        return bool(factors) and all(factor.is_Pow and factor.exp.is_even for factor in factors)

    powers = values.atoms(sympy.Pow)
    divisors = {power.base for power in powers if power.exp.is_negative}
    roots = [power for power in powers if power.exp.is_Rational and power.exp.q == 2]
    return values.xreplace(
        {
            root: (root.base + _AT_REST) ** root.exp
            for root in roots
            if root.base not in divisors and all(map(is_square, sympy.Add.make_args(root.base)))
        }
    )
