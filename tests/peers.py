"""Answers that owe nothing to mecp's extremals: casadi's derivatives, scipy's integrator, IPOPT."""

import casadi
import numpy as np
from scipy.integrate import solve_ivp

from mecp_ground.paper.nlp import as_function


class Canonical:
    """A problem's extremals, by automatic differentiation of its dynamics."""

    def __init__(self, problem):
        self.n = len(problem.states)
        x, p = casadi.SX.sym("x", self.n), casadi.SX.sym("p", self.n)
        u = casadi.SX.sym("u", len(problem.controls))
        hamiltonian = casadi.dot(p, as_function(problem, problem.dynamics)(x, u)) - casadi.sumsqr(u)
        curvature, slope = casadi.hessian(hamiltonian, u)
        best = casadi.substitute(-casadi.solve(curvature, slope), u, 0 * u)
        maximised = casadi.substitute(hamiltonian, u, best)
        rates = casadi.gradient(maximised, p), -casadi.gradient(maximised, x), casadi.sumsqr(best)
        z = casadi.vertcat(x, p)
        self.rates = casadi.Function("rates", [z], [casadi.vertcat(*rates)])
        self.control = casadi.Function("control", [z], [best])
        self.terminal = as_function(problem, problem.terminal)

    def fly(self, z, duration, intervals=1):
        """The states at the intervals' ends, the controls at their middles, last z and effort."""
        times = np.linspace(0, duration, 2 * intervals + 1)
        rows = solve_ivp(
            lambda _, y: self.rates(y[:-1]).full().ravel(),
            (0, duration),
            np.append(z, 0),
            "DOP853",
            times,
            rtol=1e-12,
            atol=1e-14,
        ).y
        controls = self.control(rows[:-1, 1::2]).full().T
        return rows[: self.n, ::2].T, controls, rows[:-1, -1], abs(rows[-1, -1])
