"""One course by Hermite-Simpson collocation and IPOPT.

The scheme is of fourth order with no unknowns between the nodes, which makes it quick. Constraints
on the state hold at the nodes and half-way between them.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import casadi
import numpy as np

from mecp_ground.problems.problem import Problem
from mecp_ground.solvers.bulk.course import Course
from mecp_ground.solvers.bulk.point import along, point_of
from mecp_ground.solvers.bulk.sizes import Room, Sizes, time_range
from mecp_ground.solvers.collocation.functions import ONE_AT_A_TIME
from mecp_ground.solvers.collocation.ipopt import Ipopt

_COMMON = {"print_level": 0, "sb": "yes", "tol": 1e-6, "mumps_pivot_order": 0}
_COMMON |= {"mumps_scaling": 0, "mumps_permuting_scaling": 0, "min_refinement_steps": 0}
_COLD = _COMMON | {"max_iter": 300, "mu_init": 0.1}
# A start from a neighbour that takes longer than this is nearly always out of reach.
_WARM = _COMMON | {"max_iter": 80, "mu_init": 1e-3, "bound_push": 1e-3, "bound_frac": 1e-3}
_QUIET: dict[str, Any] = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
_RUNAWAY = 1e6  # a state or control this many times its size is no optimum


@dataclass(frozen=True)
class Start:
    """A state, the time since the mission began, and how the vehicle differs from its problem."""

    state: np.ndarray
    time: float
    parameters: Mapping[str, float] = field(default_factory=dict)
    limits: tuple[np.ndarray, np.ndarray] | None = None  # the lowest and highest of each control


@functools.lru_cache(maxsize=16)
def _solver(problem: Problem, varying: tuple[str, ...], intervals: int, warm: bool) -> Ipopt:
    point = point_of(problem, varying)
    n, m, covers = (point.rates.size1_in(i) for i in range(3))
    nodes, duration = casadi.SX.sym("z", n + m + covers, intervals + 1), casadi.SX.sym("T")
    counts = n + m + covers, len(point.steered), len(problem.terminal), 1, 1, 1, len(varying)
    given = [casadi.SX.sym("given", count) for count in counts]
    size, margin_size, terminal_size, cost_size, time_size, began, parameters = given

    def over(values: casadi.SX, sizes: casadi.SX) -> casadi.SX:
        return casadi.diag(1 / sizes) @ values if sizes.numel() else casadi.SX(0, 1)

    def between(values: casadi.SX) -> casadi.SX:
        return (values[:, :-1] + values[:, 1:]) / 2

    x, u, c = casadi.vertsplit(casadi.diag(size) @ nodes, [0, n, n + m, n + m + covers])
    h = duration * time_size / intervals
    t = began + h * casadi.DM(np.arange(intervals + 1)).T
    t = casadi.vertcat(t, casadi.repmat(parameters, 1, intervals + 1))
    f, spent = point.rates.map(intervals + 1)(x, u, c, t)
    middle = between(x) + h / 8 * (f[:, :-1] - f[:, 1:]), between(u)
    f_middle, spent_middle = point.rates.map(intervals)(*middle, between(c), between(t))
    defects = x[:, 1:] - x[:, :-1] - h / 3 * (between(f) + 2 * f_middle)
    terminal, final = point.end(x[:, -1], t[:, -1])
    cost = final + h / 3 * casadi.sum2(between(spent) + 2 * spent_middle)
    cover_size = casadi.vertcat(
        *(
            size[n + m + i] ** (1 + two)
            for i, two in zip(point.cover_of, point.squared, strict=True)
        )
    )
    rows = [
        over(defects, size[:n]),
        over(terminal, terminal_size),
        over(point.margins.map(intervals + 1)(x, u, t), margin_size),
        over(point.margins.map(intervals)(*middle, between(t)), margin_size),
        over(point.covering.map(intervals + 1)(x, u, c, t), cover_size),
    ]
    program: Any = {
        "x": casadi.veccat(nodes, duration),
        "p": casadi.vertcat(*given),
        "f": cost * intervals / cost_size,  # each node's share is then of order one
        "g": casadi.densify(casadi.veccat(*rows)),
    }
    options: Any = _QUIET | {"ipopt": _WARM if warm else _COLD}
    return Ipopt("course", program, options)


def optimise(
    problem: Problem, start: Start, guess: Course, sizes: Sizes, room: Room, warm: bool = True
) -> Course | None:
    """The local optimum that IPOPT reaches from `guess`, on its mesh, leaving `room` unused."""
    angles = point_of(problem, tuple(start.parameters)).angles
    found = _descend(problem, start, guess, sizes, room, warm)
    centre = guess.controls.mean(axis=0) if warm else 0.0
    if found and (np.ptp(found.controls[:, angles], axis=0) > np.pi).any():
        # A needless turn between two nodes is a local optimum of the mesh's making.
        usual = np.angle(np.exp(1j * found.controls).sum(axis=0))
        wrapped = (found.controls - usual + np.pi) % (2 * np.pi) - np.pi + usual
        for controls in (np.unwrap(found.controls, axis=0), wrapped):
            if np.ptp((controls - found.controls)[:, angles], axis=0).max() > np.pi:
                mended = replace(found, controls=np.where(angles, controls, found.controls))
                other = _descend(problem, start, mended, sizes, room, True)
                found = other if other and other.cost < found.cost else found
    return found and found.unwound(angles, centre)


def _descend(
    problem: Problem, start: Start, guess: Course, sizes: Sizes, room: Room, warm: bool
) -> Course | None:
    varying, parameters = tuple(start.parameters), list(start.parameters.values())
    point, count = point_of(problem, varying), len(guess.times)
    limits = start.limits or room.limits(problem, sizes)
    n, m = len(problem.states), len(problem.controls)
    shortest, longest = time_range(problem, start.time, room)
    duration = float(np.clip(guess.time_to_go, shortest, longest))
    passed = np.linspace(0, 1, count)
    times = np.column_stack([start.time + duration * passed, np.tile(parameters, (count, 1))])
    states = guess.states + np.outer((1 - passed) ** 2, start.state - guess.states[0])
    size = np.hstack([sizes.states, sizes.controls, sizes.covers])
    with ONE_AT_A_TIME:
        covers = along(point.covered, states, guess.controls, times) + 0.01 * sizes.covers
        first = along(point.margins, states[:1], guess.controls[:1], times[:1])[0]
        low, high = np.full((2, count, len(size)), [[[-np.inf]], [[np.inf]]])
        low[:, n : n + m], high[:, n : n + m] = limits
        low[0, :n] = high[0, :n] = start.state
        floors = room.floors(point.steered, first, 2 * count - 1) / sizes.margins
        least = [np.zeros((count - 1) * n + len(problem.terminal)), floors[::2], floors[1::2]]
        least.append(np.zeros(count * len(point.cover_of)))
        lower = np.concatenate([part.ravel() for part in least])
        upper = np.full(len(lower), np.inf)
        upper[: len(least[0])] = np.append(
            np.zeros((count - 1) * n), np.where(problem.one_sided, np.inf, 0.0)
        )
        solver = _solver(problem, varying, count - 1, warm)
        found = solver(
            x0=np.append(np.hstack([states, guess.controls, covers]) / size, duration / sizes.time),
            p=np.hstack([size, sizes.margins, sizes.terminal, sizes.cost, sizes.time, times[0]]),
            lbx=np.append(low / size, shortest / sizes.time),
            ubx=np.append(high / size, longest / sizes.time),
            lbg=lower,
            ubg=upper,
        )
        values, success = found["x"].full().ravel(), solver.stats()["success"]
        cost = float(found["f"]) * sizes.cost / (count - 1)
    if not success or not np.abs(values).max() < _RUNAWAY:
        return None
    nodes, duration = values[:-1].reshape(count, -1) * size, values[-1] * sizes.time
    u = nodes[:, n : n + m].clip(*limits)
    effort = duration / (count - 1) * np.sum(u[:-1] ** 2 + u[:-1] * u[1:] + u[1:] ** 2) / 3
    return Course(start.time + duration * passed, nodes[:, :n], u, cost, float(effort))
