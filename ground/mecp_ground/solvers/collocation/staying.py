"""Staying at a target for ever: the control that keeps it, and the cost of getting there from near.

A flight with no end is solved up to a horizon, where it pays the regulator's cost to go.
"""

import functools

import casadi
import numpy as np
import sympy
from scipy import linalg

from mecp_ground.equations.redundancy import nearest_zeros
from mecp_ground.problems.problem import Problem
from mecp_ground.solvers.checks.conditions import KEPT
from mecp_ground.solvers.collocation.sizes import SHARP
from mecp_ground.solvers.collocation.transcription.formulation import formulate
from mecp_ground.solvers.collocation.transcription.nlp import Block
from mecp_onboard.errors import BadInput

_NONE = np.zeros(0)


@functools.lru_cache(maxsize=16)
def _at_rest(problem: Problem) -> tuple[Block, Block, np.ndarray]:
    """The rates and the cost; what is zero at a target; and which of that may be more instead.

    Those are the terminal conditions, each quaternion's length, the rates, the rows, and last the
    cost's gradient: a cost that is zero at the target is least there.
    """
    form, own = formulate(problem), len(problem.states)
    z, none = casadi.SX.sym("z", form.n + form.m), casadi.SX.sym("none", 0)
    unit, sharp = casadi.SX(z), np.full(form.switching.numel_out(0), SHARP)
    for q in map(list, problem.quaternions):
        unit[q] = z[q] / casadi.norm_2(z[q])
    point, lengths = form.point.value(unit, sharp), [z[list(q)] for q in problem.quaternions]
    parts = [form.end.value(z[: form.n], sharp)[1:, :], *(casadi.sumsqr(q) - 1 for q in lengths)]
    parts += [point[:own], *(point[row.chain[0]] for row in form.rows)]
    zeros = casadi.densify(casadi.vertcat(*parts, casadi.gradient(point[form.n], z)))
    sides = [*problem.one_sided, *[False] * (len(lengths) + own)]
    sides += [*(not row.always_zero for row in form.rows), *[False] * z.numel()]
    return Block(z, none, point[: form.n + 1]), Block(z, none, zeros), np.array(sides)


def _units(problem: Problem, near: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A point at that state, and a size for each of its variables."""
    low, high = formulate(problem).box[:, len(near) :]
    z = np.append(near, np.where(np.isfinite(high - low), (low + high) / 2, np.clip(0, low, high)))
    return z, np.where(np.abs(z) > KEPT * np.abs(z).max(), np.abs(z), 1.0)


def _nearest(problem: Problem, near: np.ndarray, cheapest: bool) -> np.ndarray | None:
    (_, zeros, one_sided), (z, unit) = _at_rest(problem), _units(problem, near)
    rows = slice(None if cheapest else -len(z))

    def misses(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, slopes = zeros.at(points, _NONE)[:, rows], zeros.slopes(points, _NONE)[:, rows]
        broken = ~one_sided[rows] | (values < 0)
        return values * broken, slopes * broken[..., None]

    spread = np.append(0, np.geomspace(0.01, 3, 23))[:, None] * unit
    points = z + spread * np.random.default_rng(0).standard_normal(spread.shape)
    found = nearest_zeros(misses, points, unit)
    found[np.abs(found) < KEPT**2 * unit] = 0
    return next((point for point in found if np.isfinite(point).all()), None)


def target(problem: Problem, near: np.ndarray) -> np.ndarray:
    """A state that meets the terminal conditions, and the control that keeps it there.

    Of several, it is one at which the running cost is least, and then one close to `near`.
    """
    for cheapest in (True, False):
        if (found := _nearest(problem, near, cheapest)) is not None:
            return found
    raise BadInput(
        "The target cannot be held: no state was found that meets the terminal conditions, and at "
        "which a control within the limits and constraints makes every rate zero. Correct one of "
        f"those, or {'remove hold' if problem.hold else 'give a final_time'}."
    )


def arrives_at_rest(problem: Problem, near: np.ndarray) -> bool:
    """Whether every state that meets the terminal conditions, around the target, can be held."""
    z, (_, zeros, one_sided) = target(problem, near), _at_rest(problem)
    slopes = np.nan_to_num(zeros.slopes(z[None], _NONE)[0]) * _units(problem, near)[1]
    slopes = (slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + SHARP)) * ~one_sided[
        :, None
    ]
    named, n = len(problem.terminal) + len(problem.quaternions), len(near)
    held = linalg.null_space(slopes[: -len(z)], KEPT**2)[:n]
    return bool(np.sum(linalg.svdvals(held) > KEPT) >= n - np.linalg.matrix_rank(slopes[:named]))


def _regulator(problem: Problem, z: np.ndarray, near: np.ndarray) -> tuple[np.ndarray, float]:
    """The Riccati equation's cost to go about a target, and the slowest decay that it leaves."""
    (motion, zeros, _), form = _at_rest(problem), formulate(problem)
    n, own = form.n, np.r_[: len(problem.states), form.n : len(z)]
    slopes = motion.slopes(z[None], _NONE)[0, : len(problem.states)]
    ends, curvature = np.vsplit(zeros.slopes(z[None], _NONE)[0], [-len(z)])
    equalities = [row.chain[-1] for row in form.rows if row.always_zero and row.steered]
    normals = form.point.slopes(z[None], np.full(form.switching.numel_out(0), SHARP))[0, equalities]
    # The controls that keep the equalities are a feedback on the state, and some that stay free.
    k, free = (
        len(problem.states),
        linalg.null_space(normals[:, n:]) if equalities else np.eye(form.m),
    )
    feedback = -np.linalg.pinv(normals[:, n:]) @ normals[:, :k]
    basis = np.block([[np.eye(k), np.zeros((k, free.shape[1]))], [feedback, free]])
    a, b = np.hsplit(slopes[:, own] @ basis, [k])
    weights = basis.T @ curvature[np.ix_(own, own)] @ basis / 2
    weights = (weights + weights.T) / 2
    q, cross, r = weights[:k, :k], weights[:k, k:], weights[k:, k:]
    # A slight discount makes stable the modes that neither move nor cost, as a quaternion's length.
    hamiltonian = np.block([[a, -b @ np.linalg.solve(r, b.T)], [-q, -a.T]])
    discount = KEPT * np.abs(np.linalg.eigvals(hamiltonian)).max()
    to_go = linalg.solve_continuous_are(a - discount * np.eye(k), b, q, r, s=cross)
    closed_loop = a - b @ np.linalg.solve(r, b.T @ to_go + cross.T)
    modes, unit = np.linalg.eigvals(closed_loop), _units(problem, near)[1][:k]
    slowest = -100 * KEPT * np.abs(modes).max()  # a mode that is slower does not decay at all
    _, axes, still = linalg.schur(
        closed_loop * unit / unit[:, None], sort=lambda real, _: real >= slowest
    )
    named = ends[: len(problem.terminal), :k][~np.array(problem.one_sided)] * unit
    seen = np.abs(named @ axes[:, :still]) > np.sqrt(KEPT) * np.linalg.norm(named, axis=1)[:, None]
    if seen.any() or np.linalg.eigvalsh(r).min() <= 0:
        raise np.linalg.LinAlgError
    return to_go, float(-modes.real[modes.real < slowest].max())


def closed(problem: Problem, near: np.ndarray) -> tuple[Problem, float]:
    """With the cost to go as its final cost; and a horizon by which it should be at its target."""
    z, (motion, _, _) = target(problem, near), _at_rest(problem)
    running, elsewhere = motion.at(np.array([z, z + _units(problem, near)[1]]), _NONE)[:, -1]
    if not abs(running) <= KEPT**2 * np.nan_to_num(abs(elsewhere)) + np.sqrt(SHARP):
        held = zip(problem.controls, z[len(near) :], strict=True)
        raise BadInput(
            f"The running cost is {running:.4g} at the target, which "
            f"{', '.join(f'{name} = {value:.6g}' for name, value in held)} holds, so the cost over "
            "all time is not finite. Write one that is zero there, such as the squared distances "
            "of the states and the controls from those values."
        )
    try:
        to_go, decay = _regulator(problem, z, near)
    except (np.linalg.LinAlgError, ValueError):
        raise BadInput(
            "With no end, the optimum must settle at the target, but no regulator was found that "
            "does. Give the running cost a square of each control and of each terminal "
            "expression, and check that the controls can steer each of those at the target."
        ) from None
    x = np.array(list(map(sympy.Symbol, problem.states)))
    away = x - z[: len(x)]
    for i in problem.angles:
        away[i] = sympy.sin(away[i])
    for q in map(list, problem.quaternions):
        away[q] = (x[q] @ z[q]) * x[q] - z[q]
    to_go[np.abs(to_go) < KEPT**2 * np.sqrt(np.abs(np.outer(*[to_go.diagonal()] * 2)))] = 0
    final_cost = sympy.Add(*(away * (to_go @ away)))
    return problem.variant(f"closed at {z.tolist()}", final_cost=final_cost), -np.log(
        KEPT / 100
    ) / decay
