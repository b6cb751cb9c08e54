"""The generated source with which a planned model corrects its plan in flight.

The dynamics' slopes are a list of those that vary, so that a product with them skips every zero.
"""

import functools
from collections.abc import Sequence

import sympy

from mecp_ground.equations.printing import Parameters, shared
from mecp_ground.equations.source import Function, into, unpack, written
from mecp_ground.equations.statement import Statement, symbols
from mecp_ground.equations.vehicle_source import as_planned
from mecp_ground.problems.problem import Problem


def margins_of(given: Statement) -> sympy.Matrix:
    """All that must stay zero or more along the way."""
    values = [*given.pieces, *given.domain]
    return sympy.Matrix(len(values), 1, values)


def by_margin(given: Statement, values: Sequence[float]) -> tuple[float, ...]:
    """A value for each constraint, repeated for each of its pieces; and zero for the domain."""
    return (*(float(values[owner]) for owner in given.owners), *[0.0] * len(given.domain))


def _slopes(values: sympy.Matrix, by: tuple[sympy.Symbol, ...]) -> list[sympy.Expr]:
    return [value.diff(symbol) for value in values for symbol in by]


@functools.lru_cache(maxsize=64)
def plan_definitions(problem: Problem) -> tuple[str, dict[str, int]]:
    """The functions that `mecp_onboard/planner/model.pyi` lists, and their sizes."""
    given = as_planned(problem)
    x, u, w = given.x, given.u, symbols("w", len(given.x))
    known = Parameters(set(given.parameters), given.exponents)
    jacobian = given.dynamics.jacobian(x + u)
    varying = list(dict.fromkeys(slope for slope in jacobian if slope.has(*x, *u)))
    names = symbols("slope", len(varying))
    products = jacobian.applyfunc(lambda s: names[varying.index(s)] if s in varying else s).T
    products, margins = list(products * sympy.Matrix(w)), margins_of(given)

    calls = sympy.Tuple(*given.dynamics, *varying).atoms(sympy.Function)
    terms = [*u, *sympy.ordered(call for call in calls if call.has(*u) and not call.has(*x))]
    known_terms = dict(zip(terms, symbols("term", len(terms)), strict=True))

    def of_terms(summary: str, values: list[sympy.Expr]) -> Function:
        lines = unpack(x, "x") + unpack(list(known_terms.values()), "terms")
        return (
            "x, terms",
            summary,
            lines + shared(into(v.xreplace(known_terms) for v in values), known),
        )

    def of_point(summary: str, values: list[sympy.Expr]) -> Function:
        return "x, u", summary, unpack(x, "x") + unpack(u, "u") + shared(into(values), known)

    def product(summary: str, values: list[sympy.Expr]) -> Function:
        lines = unpack(names, "slopes") + unpack(w, "w") + shared(into(values), known)
        return "slopes, w", summary, lines

    goal = unpack(x, "x") + shared(into([*given.stated, *_slopes(given.stated, x)]), known)
    functions = {
        "control_terms": (
            "u",
            "The control, then functions of it alone.",
            unpack(u, "u") + shared(into(terms), known),
        ),
        "plant": of_terms("The dynamics.", list(given.dynamics)),
        "slopes": of_terms("The slopes of the dynamics that vary.", varying),
        "by_state": product("The slopes of w . dynamics by the state.", products[: len(x)]),
        "by_control": product("The slopes of w . dynamics by the control.", products[len(x) :]),
        "goal": ("x", "The terminal expressions, then the gradient of each.", goal),
        "margins": of_point("The margins, negative where broken.", list(margins)),
        "margin_slopes": of_point("Of each, by the state and control.", _slopes(margins, x + u)),
    }
    texts = (written(name, function, given.parameters) for name, function in functions.items())
    return "".join(f"\n\n@kernel\n{text}" for text in texts), {
        "TERMS": len(terms),
        "SLOPES": len(varying),
    }
