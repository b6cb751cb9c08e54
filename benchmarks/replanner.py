"""Any problem as model-predictive control by fatrop, which plans the rest of a flight.

Direct multiple shooting, with one RK4 step and a constant control on each interval. Limits and
constraints hold at the intervals' ends. Variables and constraints go interval by interval, and the
time to go is a state of rate zero, which is the structure that fatrop detects and uses.
"""

import time
from dataclasses import dataclass

import casadi
import numpy as np
from compiled import solvers

from mecp_ground.equations.statement import state
from mecp_ground.solvers.collocation.functions import in_casadi

MOST_ITERATIONS = 200


@dataclass(frozen=True)
class Plan:
    """`nodes` has a row for each end of an interval: the state, any clock, the whole duration."""

    nodes: np.ndarray
    controls: np.ndarray

    def after(self, elapsed):
        """What is left of it, on as many intervals."""
        duration, intervals = self.nodes[0, -1], len(self.controls)
        elapsed = min(elapsed, duration / 2)
        old, new = (np.linspace(start, duration, intervals + 1) for start in (0, elapsed))
        nodes = np.column_stack([np.interp(new, old, column) for column in self.nodes.T])
        nodes[:, -1] = duration - elapsed
        sums = np.vstack([0 * self.controls[0], np.cumsum(self.controls, axis=0)]) * old[1]
        means = [np.diff(np.interp(new, old, column)) / np.diff(new) for column in sums.T]
        return Plan(nodes, np.column_stack(means))


@dataclass(frozen=True)
class Solved:
    plan: Plan
    cost: float
    seconds: float
    iterations: int
    converged: bool


class Replanner:
    """Variables, constraints and the cost are in units of their sizes along the plan `typical`.

    Each of `tunings` is a first barrier parameter and a tolerance.
    """

    def __init__(self, problem, typical, cost_size, tunings, jit):
        self._sizes = [_size(part) for part in (typical.nodes, typical.controls)]
        self._cost_size, self._intervals = cost_size, len(typical.controls)
        program, upper = self._program(problem, typical)
        shared = {"structure_detection": "auto", "equality": (upper == 0).tolist()}
        options = [shared | {"fatrop": _settings(*tuning)} for tuning in tunings]
        # Buffers spare it casadi's conversions.
        free, rows = np.full(program["x"].numel(), np.inf), np.zeros(len(upper))
        self._given = {"x0": np.zeros(len(free)), "p": np.zeros(program["p"].numel())}
        self._given |= {"lbx": -free, "ubx": free, "lbg": rows, "ubg": upper}
        self._found = {"x": np.zeros(len(free)), "f": np.zeros(1)}
        self._buffers = {}
        for tuning, solver in zip(tunings, solvers("fatrop", program, options, jit), strict=True):
            buffer, _ = self._buffers[tuning] = solver.buffer()
            for key, array in self._given.items():
                buffer.set_arg(solver.index_in(key), memoryview(array))
            for key, array in self._found.items():
                buffer.set_res(solver.index_out(key), memoryview(array))

    def solve(self, tuning, start, shortest, longest, guess):
        """The best plan from `start`, with any clock, whose duration is within these bounds."""
        node_size, control_size = self._sizes
        controls = np.vstack([guess.controls, 0 * control_size]) / control_size
        stages = np.hstack([guess.nodes / node_size, controls])
        self._given["x0"][:] = stages.ravel()[: -len(control_size)]
        self._given["p"][:] = *start, shortest, longest
        buffer, solve = self._buffers[tuning]
        began = time.perf_counter()
        solve()
        seconds = time.perf_counter() - began
        stages = np.append(self._found["x"], 0 * control_size).reshape(stages.shape)
        nodes, controls = np.split(stages, [len(node_size)], axis=1)
        plan, stats = Plan(nodes * node_size, controls[:-1] * control_size), buffer.stats()
        cost = self._found["f"][0] * self._cost_size
        return Solved(plan, cost, seconds, stats["fatrop"]["iterations_count"], stats["success"])

    def _program(self, problem, typical):
        """The program, and the upper bound of each of its constraints. The lower ones are zero."""
        stated, (node_size, control_size) = state(problem), self._sizes
        n, m, count = len(stated.x), len(stated.u), self._intervals

        def function(values, scaled=True):
            x, u = casadi.SX.sym("x", n), casadi.SX.sym("u", m)
            arguments = [*casadi.vertsplit(x), *casadi.vertsplit(u), *stated.parameters.values()]
            column = in_casadi(values, [*stated.x, *stated.u, *stated.parameters], arguments)
            if scaled and column.numel():
                along = casadi.Function("f", [x, u], [column]).map(count)
                column /= _size(along(typical.nodes[:-1, :n].T, typical.controls.T).full().T)
            return casadi.Function("f", [x, u], [column])

        ends = list(zip(stated.stated, problem.one_sided, strict=True))
        equal_ends = [value for value, one_sided in ends if not one_sided]
        # A constraint on states that are given, at the start or at the end, is no longer a choice.
        pinned = {s for value in equal_ends if len(value.free_symbols) == 1 for s in value.atoms()}
        pieces = [*stated.pieces, *stated.domain]
        mixed = [value for value in pieces if value.has(*stated.u)]
        pure = [value for value in pieces if value not in mixed]
        last = [value for value in pure if value.free_symbols & set(stated.x) - pinned]
        for symbol, name in zip(stated.u, problem.controls, strict=True):
            low, high = problem.limits.get(name, (-np.inf, np.inf))
            mixed += [symbol - low] * bool(np.isfinite(low)) + [high - symbol] * bool(high < np.inf)
        rates = function([*stated.dynamics, stated.running_cost], scaled=False)
        first, later = function(mixed), function(mixed + pure)

        given = casadi.SX.sym("given", n + 2)
        zs = [casadi.SX.sym(f"z{k}", n + 1) for k in range(count + 1)]
        vs = [casadi.SX.sym(f"v{k}", m) for k in range(count)]
        rows, cost = [], 0
        for k, (z, v) in enumerate(zip(zs, vs, strict=False)):
            x, duration, u = z[:n] * node_size[:n], z[n] * node_size[n], v * control_size
            change = _runge_kutta(rates, x, u, duration / count)
            cost += change[n]
            rows.append((zs[k + 1] - z - casadi.vertcat(change[:n] / node_size[:n], 0), 0))
            if k == 0:
                shortest, longest = casadi.vertsplit(given[n:] / node_size[n])
                rows.append((z[:n] - given[:n] / node_size[:n], 0))
                within = casadi.vertcat(z[n] - shortest, longest - z[n])
                rows.append((within, np.inf) if problem.free_time else (longest - z[n], 0))
            rows.append(((later if k else first)(x, u), np.inf))
        x = zs[-1][:n] * node_size[:n]
        rows.append((function(equal_ends)(x, 0), 0))
        rows.append((function([*last, *(value for value, side in ends if side)])(x, 0), np.inf))
        program = {
            "x": casadi.vertcat(*map(casadi.vertcat, zs, vs), zs[-1]),
            "p": given,
            "f": (cost + function([stated.final_cost], scaled=False)(x, 0)) / self._cost_size,
            "g": casadi.vertcat(*(row for row, _ in rows)),
        }
        return program, np.concatenate([np.full(row.numel(), float(top)) for row, top in rows])


def _settings(barrier, tolerance):
    settings = {"print_level": 0, "max_iter": MOST_ITERATIONS, "linsol_it_ref": False}
    settings |= dict.fromkeys(("mu_init", "bound_push", "bound_frac"), barrier)
    return settings | dict.fromkeys(("tol", "constr_viol_tol", "compl_inf_tol"), tolerance)


def _runge_kutta(rates, x, u, step):
    """The change of the state, and last of the cost."""
    slopes = [rates(x, u)]
    for part in (0.5, 0.5, 1.0):
        slopes.append(rates(x + part * step * slopes[-1][:-1], u))
    return step / 6 * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3])


def _size(rows):
    """The largest magnitude in each column, or 1 for a column of zeros."""
    largest = np.abs(rows).max(axis=0)
    return np.where(largest > 0, largest, 1.0)
