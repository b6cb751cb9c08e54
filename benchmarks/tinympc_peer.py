"""TinyMPC for a linear problem with a diagonal quadratic cost, flown by its Python module.

ADMM has one penalty, so the variables are scaled to give each the penalty that a setting asks for.
That matters: on a state with no bound a penalty only slows it, and spoils the terminal cost, which
is the penalised problem's. Version 0.0.8 adds the penalty to the weights twice, so it is taken off
once beforehand. A tolerance can only end a step early, and the worst step is what counts, so the
residuals are never computed: the number of iterations sets the accuracy.
"""

import sys

import numpy as np
import scipy.linalg
import sympy
import tinympc

from mecp_ground.equations.statement import state
from mecp_ground.simulation.closed_loop import close_loop
from mecp_ground.simulation.plant import Plant
from mecp_ground.solvers.bulk.sizes import limits_of

UNBOUNDED = 1e17  # TinyMPC's own


class Peer:
    """One problem in TinyMPC's terms."""

    def __init__(self, problem):
        given = state(problem)
        variables, n = given.x + given.u, len(given.x)
        dynamics, cost, margins = (
            sympy.Matrix(part).subs(given.parameters)
            for part in (given.dynamics, [given.running_cost], given.constraints)
        )
        slopes, weights = dynamics.jacobian(variables), sympy.hessian(cost[0], variables) / 2
        point = sympy.Matrix(variables)
        rest = sympy.Matrix([dynamics - slopes * point, cost - point.T * weights * point])
        plain = not (slopes.free_symbols or weights.free_symbols or any(rest.expand()))
        if not (plain and weights.is_diagonal() and min(weights.diagonal()) > 0):
            sys.exit("The dynamics must be linear, and the cost must weigh each variable's square.")
        self.weights = np.array(weights.diagonal(), float).ravel()
        rates = np.vstack([np.array(slopes, float), np.zeros((len(given.u), len(variables)))])
        self.held = scipy.linalg.expm(problem.period * rates)[:n]
        bounds = np.hstack([np.outer([-np.inf, np.inf], np.ones(n)), limits_of(problem)])
        for margin in margins:
            (variable, *others) = margin.free_symbols
            if others or not (slope := margin.diff(variable)).is_number:
                sys.exit("Each constraint must be a bound on one variable.")
            bounds[int(float(slope) < 0), variables.index(variable)] = (
                -margin.subs(variable, 0) / slope
            )
        self.problem, self.n, self.bounds = problem, n, bounds

    def scale(self, setting):
        """TinyMPC's variables over the problem's: the states, then the controls."""
        rho = np.where(np.isfinite(self.bounds).any(axis=0), setting.rho, setting.rho_free)
        rho[self.n :] = setting.rho_controls
        return np.sqrt(self.weights * rho)

    def solver(self, setting):
        n, scale, kept = self.n, self.scale(setting), 1 - setting.back_off
        a, b = np.hsplit(self.held * scale[:n, None] / scale, [n])
        q, r = map(np.diag, np.split(self.weights / scale**2 - 1, [n]))
        bounds = (self.bounds * scale).clip(-UNBOUNDED, UNBOUNDED)
        (x_min, x_max), (u_min, u_max) = np.hsplit(bounds, [n])
        solver = tinympc.TinyMPC()
        solver.setup(
            *(a, b, q, r, setting.horizon, 1.0),
            **{"x_min": x_min * kept, "x_max": x_max * kept, "u_min": u_min, "u_max": u_max},
            max_iter=setting.iterations,
            check_termination=setting.iterations + 1,
        )
        return solver

    def fly(self, setting, trials):
        """The plant after the trials, and their states."""
        plant, solvers = Plant(self.problem), [self.solver(setting) for _ in trials]
        plant.reset(trials)
        state_scale, control_scale = np.split(self.scale(setting), [self.n])

        def guide(step, measured):
            for solver, x in zip(solvers, measured * state_scale, strict=True):
                solver.set_x0(x)
            return np.array([solver.solve()["controls"] for solver in solvers]) / control_scale

        return plant, close_loop(plant, guide)
