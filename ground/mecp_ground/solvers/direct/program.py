"""A problem as a nonlinear program: Radau collocation, solved by IPOPT.

States and controls are variables at every Radau point, in units of their typical sizes. The
dynamics, the running cost and the path constraints are one function of a point, and the terminal
conditions another. Everything numerical is an argument, so one program serves every start, mesh
and value of the parameters.
"""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi
import numpy as np
import sympy

from mecp_ground.equations.symbolic import derive
from mecp_ground.equations.system import System
from mecp_ground.solvers.collocation.functions import ONE_AT_A_TIME, in_casadi
from mecp_ground.solvers.collocation.ipopt import Ipopt
from mecp_ground.solvers.relaxation import Paths, mesh

STAGES = 3  # of order five, and it damps a stiff mode however long the element
POINTS = mesh.radau_points(STAGES)
_INTEGRALS = mesh.integration_matrix(POINTS)
_IPOPT = {
    **{"print_level": 0, "sb": "yes", "tol": 1e-8, "mu_init": 1e-3},
    "max_iter": 150,  # another seed is a better use of the time than more
    "mumps_pivot_order": 0,  # the automatic ordering costs more than it saves on a banded matrix
}
OPTIONS: dict[str, Any] = {
    "ipopt": _IPOPT,
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
}


@dataclass(frozen=True)
class Guess:
    """A trajectory at the Radau points of a mesh, and the sizes in which to measure it."""

    edges: np.ndarray  # as fractions of the duration
    states: np.ndarray
    controls: np.ndarray
    state_size: np.ndarray
    control_size: float


@dataclass(frozen=True)
class Solution:
    """Where IPOPT stopped."""

    converged: bool
    interrupted: bool  # whether it only ran out of iterations
    cost: float
    trajectory: Guess
    path: Paths  # with the costates that the multipliers estimate
    miss: float  # of the terminal condition in scaled units, under a penalty
    constrained: bool  # whether it presses on a path constraint


def fractions(edges: np.ndarray) -> np.ndarray:
    """Where the Radau points of a mesh stand."""
    return (edges[:-1, None] + np.diff(edges)[:, None] * POINTS).ravel()


class _Structure(NamedTuple):
    """All that a program depends on."""

    variables: tuple[tuple[sympy.Symbol, ...], ...]  # states, controls, parameters
    dynamics: tuple[sympy.Expr, ...]
    running_cost: sympy.Expr
    path_constraints: tuple[sympy.Expr, ...]  # each is at least zero
    terminal: tuple[sympy.Expr, ...]


@functools.lru_cache(maxsize=32)
def _functions(structure: _Structure) -> tuple[casadi.Function, casadi.Function]:
    """Those of a point and of the end, in scaled variables."""
    x, u, k = (casadi.SX.sym("v", len(group)) for group in structure.variables)
    state_size, control_size = casadi.SX.sym("size", x.numel()), casadi.SX.sym("size")
    symbols = [symbol for group in structure.variables for symbol in group]
    given = casadi.vertsplit(casadi.vertcat(x * state_size, u * control_size, k))
    rates, cost, margins, terminal = (
        in_casadi(values, symbols, given)
        for values in (
            structure.dynamics,
            [structure.running_cost],
            structure.path_constraints,
            structure.terminal,
        )
    )
    constants = casadi.vertcat(k, state_size, control_size)
    point = casadi.Function("point", [x, u, constants], [rates / state_size, cost, margins])
    return point, casadi.Function("end", [x, constants], [terminal])


@functools.lru_cache(maxsize=32)
def _solver(structure: _Structure, elements: int) -> Ipopt:
    (point, end), count = _functions(structure), elements * STAGES
    n, m, s = point.size1_in(0), point.size1_in(1), len(structure.terminal)
    x, u, slack = casadi.MX.sym("x", n, count), casadi.MX.sym("u", m, count), casadi.MX.sym("s", s)
    sizes = n, count, point.size1_in(2), count, s, 1
    given = [casadi.MX.sym("given", size) for size in sizes]
    start, lengths, constants, weights, terminal_size, penalty = given
    rates, costs, margins = point.map(count)(x, u, constants)

    inverse, slopes = np.linalg.inv(_INTEGRALS), np.zeros((count + 1, count))
    for first in range(0, count, STAGES):
        block = np.vstack([-inverse.sum(axis=1), inverse.T])
        slopes[first : first + STAGES + 1, first : first + STAGES] = block
    defects = casadi.horzcat(start, x) @ casadi.sparsify(slopes)
    defects -= rates * casadi.repmat(lengths.T, n, 1)
    misses = end(x[:, -1], constants) / terminal_size - slack
    program: Any = {
        "x": casadi.veccat(x, u, slack),
        "p": casadi.vertcat(*given),
        "f": costs @ weights + penalty * casadi.sumsqr(slack),
        "g": casadi.veccat(defects, misses, margins),
    }
    return Ipopt("collocation", program, OPTIONS)


def collocate(
    system: System, start: np.ndarray, time: float, guess: Guess, penalty: float | None = None
) -> Solution:
    """The local optimum that IPOPT reaches from `guess`.

    With a `penalty` the terminal condition is not enforced: its squared miss, in scaled units,
    costs that many manoeuvres of the typical size.
    """
    e, count, size = derive(system.problem), len(guess.states), guess.state_size
    variables = e.x, e.u, tuple(e.parameters)
    structure = _Structure(variables, (*e.dynamics,), e.running_cost, e.domain, (*e.terminal,))
    lengths = time * np.diff(guess.edges).repeat(STAGES)
    quadrature = np.tile(_INTEGRALS[-1], count // STAGES)
    # Each point's share of the cost is of order one, as its share of the constraints is.
    cost_size = time * guess.control_size**2 / count
    slopes = np.linalg.norm(system.gradient(guess.states) * size, axis=2)
    given = [start / size, lengths, system.parameters, size, guess.control_size]
    given += [lengths * quadrature / cost_size, np.nan_to_num(slopes).mean(axis=0) + 1e-300]
    scaled = np.append(guess.states / size, guess.controls / guess.control_size)
    bounds = np.repeat([np.inf, np.inf if penalty else 0.0], [len(scaled), system.s])
    equalities = guess.states.size + system.s
    with ONE_AT_A_TIME:
        solver = _solver(structure, count // STAGES)
        found = solver(
            x0=np.append(scaled, np.zeros(system.s)),
            p=np.hstack([*given, count * (penalty or 0.0)]),
            lbx=-bounds,
            ubx=bounds,
            lbg=0,
            ubg=np.repeat([0.0, np.inf], [equalities, count * len(e.domain)]),
        )
        statistics = solver.stats()
    values, multipliers, margins = (found[key].full().ravel() for key in ("x", "lam_g", "g"))
    states = values[: guess.states.size].reshape(count, -1) * size
    controls = values[states.size : len(scaled)].reshape(count, -1) * guess.control_size
    costates = multipliers[: states.size].reshape(count, -1) * cost_size / size
    return Solution(
        converged=bool(statistics["success"]),
        interrupted=statistics["return_status"] == "Maximum_Iterations_Exceeded",
        cost=float(found["f"]) * cost_size,
        trajectory=Guess(guess.edges, states, controls, size, guess.control_size),
        path=_as_path(start, time, guess.edges, states, costates / quadrature[:, None]),
        miss=float(np.linalg.norm(values[len(scaled) :])),
        # Of a constraint's margin and its multiplier, the one that is not zero is the larger.
        constrained=bool((np.abs(multipliers) > margins)[equalities:].any()),
    )


def _at_lobatto(points: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each element's polynomial through `values`, at the nodes of a `Paths`."""
    powers = np.vander(mesh.LOBATTO, len(points)) @ np.linalg.inv(np.vander(points))
    found = powers @ values
    return np.vstack([found[0, :1], *found[:, 1:]])


def _as_path(
    start: np.ndarray, time: float, edges: np.ndarray, states: np.ndarray, costates: np.ndarray
) -> Paths:
    shape = -1, STAGES, len(start)
    firsts = np.vstack([start, states[STAGES - 1 : -1 : STAGES]])[:, None]
    x = _at_lobatto(np.append(0, POINTS), np.hstack([firsts, states.reshape(shape)]))
    p = _at_lobatto(POINTS, costates.reshape(shape))
    return Paths(time * (1 - mesh.nodes_of(edges[None])), np.hstack([x, p])[None])
