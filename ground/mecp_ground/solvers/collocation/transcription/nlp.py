"""A sparse nonlinear program whose only nonlinear parts are small functions, each at many points.

With `y` the variables followed by those functions' outputs, the constraints are `rows @ y` and the
objective is `costs @ y` plus a sum of squares. Its derivatives are put together from the small
functions', so a program on a new mesh takes milliseconds to set up.
"""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy import sparse

from mecp_ground.solvers.collocation.ipopt import Ipopt

_FEASIBLE = 1e-9
_LARGE, _HEAVY = 3000, 6e5  # variables; and a weight
_QUIET = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
_IPOPT = {
    **{"print_level": 0, "sb": "yes"},
    "mumps_pivot_order": 0,  # the automatic ordering costs more than it saves on a banded matrix
    "bound_relax_factor": 1e-11,  # a limit is kept, not nearly kept
    "constr_mult_init_max": 1e6,  # with no first multipliers a final cost has no curvature at all
    "acceptable_tol": 1e-6,
    "acceptable_constr_viol_tol": _FEASIBLE,
    "acceptable_iter": 8,
    # Scaled once, by a matching on the first matrix, MUMPS later delays so many pivots that its
    # factors fill in. These scale each matrix afresh.
    **{"mumps_permuting_scaling": 0, "mumps_scaling": 8, "mumps_pivtol": 1e-8},
    "mumps_mem_percent": 50,  # IPOPT asks for more if it must; ten times as much is slow to clear
    "diverging_iterates_tol": 1e12,
}
_COLD = {"mu_init": 0.1, "tol": 1e-8, "max_iter": 400}
# From a solution on another mesh: stay by its active set, and tell active from inactive sharply.
_WARM = {"mu_init": 1e-4, "tol": 1e-10, "max_iter": 200, "bound_mult_init_method": "mu-based"}
_WARM["theta_max_fact"] = 2.0  # no step may gain in the cost by breaking the dynamics far more
_WARM_AND_LARGE = {"mu_init": 1e-5, "tol": 1e-8, "max_iter": 100}


class Block:
    """A small function of a point and of some constants, with its derivatives."""

    def __init__(self, point: casadi.SX, constants: casadi.SX, outputs: casadi.SX):
        self._inputs, self._outputs = [point, constants], outputs
        self.size = outputs.numel()
        self.value = casadi.Function("value", self._inputs, [outputs], {"cse": True})

    @functools.cached_property
    def jacobian(self) -> casadi.Function:
        slopes = casadi.jacobian(self._outputs, self._inputs[0])
        return casadi.Function("jacobian", self._inputs, [slopes], {"cse": True})

    @functools.cached_property
    def reads(self) -> np.ndarray:
        """By output and input, whether the one depends on the other."""
        return casadi.DM(self.value.jac_sparsity(0, 0), 1).full() > 0

    @functools.cached_property
    def hessian(self) -> casadi.Function:
        """Of the outputs' sum, weighted by a third argument."""
        weights = casadi.SX.sym("weights", self.size)
        curvature = casadi.hessian(casadi.dot(weights, self._outputs), self._inputs[0])[0]
        return casadi.Function("hessian", [*self._inputs, weights], [curvature], {"cse": True})

    def at(self, points: np.ndarray, constants: np.ndarray) -> np.ndarray:
        """The outputs, for points in rows."""
        return _mapped(self.value, points, constants)[..., 0]

    def slopes(self, points: np.ndarray, constants: np.ndarray) -> np.ndarray:
        """By point, output and input."""
        return _mapped(self.jacobian, points, constants)

    def curvatures(self, points: np.ndarray, constants: np.ndarray, weights: Any) -> np.ndarray:
        """By point, input and input."""
        return _mapped(self.hessian, points, constants, weights.T)


def _mapped(function: casadi.Function, points: np.ndarray, *others: np.ndarray) -> np.ndarray:
    found = function.map(len(points))(points.T, *others).full()
    return found.reshape(len(found), len(points), function.size2_out(0)).swapaxes(0, 1)


class Term(NamedTuple):
    """A block at the points `select @ variables + offset`."""

    block: Block
    select: sparse.csr_array
    offset: np.ndarray  # a row for each point
    constants: np.ndarray


class Result(NamedTuple):
    """Where IPOPT stopped. A multiplier is negative at a lower bound."""

    converged: bool
    variables: np.ndarray
    values: np.ndarray  # y
    multipliers: np.ndarray  # of the rows
    bound_multipliers: np.ndarray
    violation: float
    work: int  # iterations times variables
    cut_short: bool  # by the limit on its iterations


def _matrix(values: Any) -> casadi.DM:
    values = sparse.csc_array(values)
    values.sum_duplicates()
    values.eliminate_zeros()
    height, width = values.shape
    pattern = casadi.Sparsity(height, width, values.indptr.tolist(), values.indices.tolist(), False)
    return casadi.DM(pattern, values.data)


def _diagonal(function: casadi.Function, count: int, *arguments: Any) -> casadi.MX:
    pattern = casadi.diagcat(*[function.sparsity_out(0)] * count)
    return casadi.sparsity_cast(function.map(count)(*arguments), pattern)


@dataclass(frozen=True)
class Program:
    """Minimise `costs @ y + |squares @ variables|^2 / 2`."""

    terms: list[Term]
    costs: np.ndarray
    squares: sparse.csr_array
    rows: sparse.csr_array
    row_bounds: np.ndarray  # the lower, then the upper
    bounds: np.ndarray

    @property
    def weight(self) -> int:
        """The variables times the square of one point's, as a banded factorisation grows."""
        return self.bounds.shape[1] * self.terms[0].offset.shape[1] ** 2

    @property
    def is_large(self) -> bool:
        """Whether a descent takes seconds. It then does not pay to do better than is checked."""
        return self.bounds.shape[1] > _LARGE or self.weight > _HEAVY

    @classmethod
    def side_by_side(cls, parts: list["Program"]) -> tuple["Program", list[sparse.csr_array]]:
        """One program of them all; and for each, the matrix that picks its `y` from the whole's."""
        counts = [part.bounds.shape[1] for part in parts]
        sizes = counts + [len(part.costs) - n for part, n in zip(parts, counts, strict=True)]
        places, total = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1]), sum(counts)
        unit = sparse.csr_array(sparse.eye(sum(sizes)))
        picks = [unit[np.concatenate(places[i :: len(parts)])] for i in range(len(parts))]
        every = sparse.vstack(picks, format="csr")
        terms = [
            term._replace(select=term.select @ pick[:count, :total])
            for part, pick, count in zip(parts, picks, counts, strict=True)
            for term in part.terms
        ]
        return cls(
            terms,
            np.concatenate([part.costs for part in parts]) @ every,
            sparse.block_diag([part.squares for part in parts], format="csr"),
            sparse.block_diag([part.rows for part in parts], format="csr") @ every,
            np.hstack([part.row_bounds for part in parts]),
            np.hstack([part.bounds for part in parts]),
        ), picks

    @functools.cached_property
    def functions(self) -> dict[str, casadi.Function]:
        """The values and derivatives, under IPOPT's names."""
        x, none = casadi.MX.sym("x", self.bounds.shape[1]), casadi.MX.sym("p", 0)
        scale, multipliers = casadi.MX.sym("scale"), casadi.MX.sym("m", self.rows.shape[0])
        rows, costs = _matrix(self.rows), _matrix(self.costs[:, None])
        squares = _matrix(self.squares.T @ self.squares)
        weights = casadi.densify(scale * costs + rows.T @ multipliers)
        values, slopes, curvature = [x], [casadi.MX(casadi.DM.eye(x.numel()))], scale * squares
        first = x.numel()
        for block, select, offset, constants in self.terms:
            count, pick = len(offset), _matrix(select)
            given = casadi.reshape(pick @ x + offset.ravel(), -1, count), constants
            own = casadi.reshape(weights[first : (first := first + count * block.size)], -1, count)
            values.append(casadi.vec(block.value.map(count)(*given)))
            slopes.append(_diagonal(block.jacobian, count, *given) @ pick)
            curvature += pick.T @ (_diagonal(block.hessian, count, *given, own) @ pick)
        y, dy = casadi.vertcat(*values), casadi.vertcat(*slopes)
        f, g = costs.T @ y + x.T @ (squares @ x) / 2, casadi.densify(rows @ y)
        gradient = casadi.densify((costs.T @ dy).T + squares @ x)
        upper = casadi.triu(curvature)
        return {
            "y": casadi.Function("y", [x], [y]),
            "nlp": casadi.Function(
                "nlp", [x, none], [casadi.densify(f), g], ["x", "p"], ["f", "g"]
            ),
            "grad_f": casadi.Function("nlp_grad_f", [x, none], [f, gradient]),
            "jac_g": casadi.Function("nlp_jac_g", [x, none], [g, rows @ dy]),
            "hess_lag": casadi.Function("nlp_hess_l", [x, none, scale, multipliers], [upper]),
        }

    def solve(self, guess: np.ndarray, warm: bool, **ipopt: float) -> Result:
        """The local optimum that IPOPT reaches from `guess`."""
        given = self.functions
        options: dict[str, Any] = _QUIET | {
            name: given[name] for name in ("grad_f", "jac_g", "hess_lag")
        }
        options["ipopt"] = _IPOPT | (_WARM if warm else _COLD)
        options["ipopt"] |= _WARM_AND_LARGE if warm and self.is_large else {}
        options["ipopt"] |= ipopt
        options |= {"no_nlp_grad": True, "inputs_check": False}
        solver = Ipopt("collocation", given["nlp"], options)
        (lbx, ubx), (lbg, ubg) = self.bounds, self.row_bounds
        found = solver(x0=guess, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg)
        x, lam_g, lam_x = (found[key].full().ravel() for key in ("x", "lam_g", "lam_x"))
        y = given["y"](x).full().ravel()
        violation = float(np.max([lbg - self.rows @ y, self.rows @ y - ubg]))
        statistics = solver.stats()
        # At a sharp corner round-off stops the steps before the slopes are as small as was asked.
        stalled = statistics["return_status"] == "Search_Direction_Becomes_Too_Small"
        converged = statistics["success"] or (stalled and violation < _FEASIBLE)
        work = statistics["iter_count"] * len(x)
        finite = bool(np.isfinite(y).all())
        cut_short = finite and statistics["return_status"] == "Maximum_Iterations_Exceeded"
        return Result(converged and finite, x, y, lam_g, lam_x, violation, work, cut_short)
