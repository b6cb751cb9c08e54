"""A problem as a nonlinear program for IPOPT. It shares only the dynamics with the extremals.

The control is constant on each interval, so the program's effort exceeds the true optimum by a
discretisation error that falls with the square of the interval.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np
import sympy

from mecp_ground.problems.expressions import FUNCTIONS
from mecp_ground.problems.problem import Problem
from mecp_ground.solvers.collocation.ipopt import Ipopt

_IPOPT = {"print_level": 0, "sb": "yes", "tol": 1e-10, "max_iter": 300, "mu_init": 1e-6}
_OPTIONS: dict[str, Any] = {"print_time": False, "show_eval_warnings": False, "ipopt": _IPOPT}


@dataclass(frozen=True)
class Solution:
    """Where IPOPT stopped."""

    converged: bool
    effort: float
    states: np.ndarray  # at both ends of each interval
    controls: np.ndarray


def as_function(problem: Problem, expressions: Sequence[sympy.Expr]) -> casadi.Function:
    """`expressions` at the nominal parameters, as a function of the state and the control."""
    x, u = casadi.SX.sym("x", len(problem.states)), casadi.SX.sym("u", len(problem.controls))
    symbols = list(map(sympy.Symbol, (*problem.states, *problem.controls, *problem.parameters)))
    functions = {name: getattr(casadi, name) for name in FUNCTIONS}
    evaluate = sympy.lambdify(symbols, list(expressions), [functions, "math"], dummify=True)
    values = evaluate(*casadi.vertsplit(x), *casadi.vertsplit(u), *problem.parameters.values())
    return casadi.Function("f", [x, u], [casadi.vertcat(*values)])


def interval_function(problem: Problem, steps: int) -> casadi.Function:
    """The state after holding a control for a duration, by `steps` Runge-Kutta steps."""
    return casadi.simpleRK(as_function(problem, problem.dynamics), steps, 4).expand()


class Program:
    """Direct multiple shooting, with variables in units of `state_size` and `control_size`."""

    def __init__(
        self, problem: Problem, intervals: int, state_size: np.ndarray, control_size: float
    ):
        self.intervals, self.state_size, self.control_size = intervals, state_size, control_size
        n, m = len(problem.states), len(problem.controls)
        x, u = casadi.SX.sym("x", n, intervals + 1), casadi.SX.sym("u", m, intervals)
        start, time = casadi.SX.sym("start", n), casadi.SX.sym("time")
        states, shrink = casadi.diag(state_size) @ x, casadi.diag(1 / state_size)
        self._advance = interval_function(problem, 2)
        reached = self._advance.map(intervals)(states[:, :-1], control_size * u, time / intervals)
        gaps = casadi.vec(shrink @ (casadi.horzcat(start, reached) - states))
        equal = casadi.vertcat(gaps, as_function(problem, problem.terminal)(states[:, -1], 0))
        margins = casadi.vec(as_function(problem, problem.domain).map(intervals + 1)(states, 0))
        self._upper = np.repeat([0.0, np.inf], [equal.numel(), margins.numel()])
        program = {
            "x": casadi.veccat(x, u),
            "p": casadi.vertcat(start, time),
            "f": casadi.sumsqr(u) / intervals,
            "g": casadi.vertcat(equal, margins),
        }
        self._solver = Ipopt("nlp", program, _OPTIONS)

    def solve(
        self, start: np.ndarray, time: float, controls: np.ndarray, states: np.ndarray | None = None
    ) -> Solution:
        """Solve from a guess of the controls, and of the states unless those are to follow."""
        if states is None:
            flown = self._advance.mapaccum(self.intervals)(start, controls.T, time / self.intervals)
            states = np.vstack([start, np.array(flown).T])
        guess = np.append(states / self.state_size, controls / self.control_size)
        found = self._solver(x0=guess, p=np.append(start, time), lbg=0, ubg=self._upper)
        x, u = np.split(np.array(found["x"]).ravel(), [states.size])
        return Solution(
            bool(self._solver.stats()["success"]),
            float(found["f"]) * time * self.control_size**2,
            x.reshape(states.shape) * self.state_size,
            u.reshape(controls.shape) * self.control_size,
        )
