"""The method's assumptions, checked numerically so that a problem is refused with the reason."""

import numpy as np

from mecp_ground.equations import redundancy
from mecp_ground.equations.manifold import geometry
from mecp_ground.equations.symbolic import derive
from mecp_ground.equations.system import System
from mecp_ground.integrator import flow
from mecp_ground.integrator.units import Units, units_from_starts
from mecp_ground.solvers.relaxation import Paths, scales
from mecp_onboard.errors import BadInput

# How nearly a redundant terminal expression must be met, as a part of its range on the way: enough
# for a start typed to four digits, which keeps an invariant no better.
_REDUNDANT_SLACK = 1e-3
_CHECKED = 8  # starts


def meets_all(system: System, paths: Paths) -> np.ndarray:
    """Which paths meet the redundant terminal expressions too. The others ensure it only nearby."""
    if not system.redundant:
        return np.ones(len(paths), bool)
    x = paths.z[..., : system.n]
    values, gradients = system.stated(x.reshape(-1, system.n))
    values = np.abs(values).reshape(*x.shape[:2], -1)
    sizes = np.abs(gradients.reshape(*values.shape, -1) * x[:, :, None]).sum(axis=3)
    redundant = np.delete(np.arange(values.shape[2]), derive(system.problem).independent)
    met = values[:, -1] <= _REDUNDANT_SLACK * (values + sizes).max(axis=1) + 1e-12
    return met[:, redundant].all(axis=1)


def check_starts(system: System, states: np.ndarray, times: np.ndarray) -> None:
    """Refuse, with the reason, a problem that could not be solved because it is not regular."""
    rng = np.random.default_rng(0)
    units, arrivals = units_from_starts(system, states, times, rng)
    check_terminal(system, arrivals, units.at(times[:1]).repeat(len(arrivals), axis=0))
    check_controllable(system, states, times, units, rng)
    if system.redundant:
        _check_invariants(system, states[:_CHECKED], times[0])


def _check_invariants(system: System, states: np.ndarray, time: float) -> None:
    """Refuse starts whose invariants have other values than any final state can have."""
    e, unit = derive(system.problem), scales.manoeuvre(system, states[0], time).state_size
    dynamics = redundancy.evaluator(e.dynamics, e.x + e.u, e.parameters)
    with np.errstate(all="ignore"):
        if redundancy.can_keep_invariants(dynamics, system.stated, states, unit, system.m):
            return
    names = [
        str(value) for i, value in enumerate(system.problem.terminal) if i not in e.independent
    ]
    raise BadInput(
        f"The problem is uncontrollable from this start: no control moves {' or '.join(names)} "
        "independently of the other terminal expressions, since the dynamics keep an invariant. "
        "Give a start at which that has its final value (a quaternion of length 1), or drop the "
        "condition."
    )


def _independence(matrices: np.ndarray) -> np.ndarray:
    """The least singular value of each matrix once its rows have unit length."""
    with np.errstate(all="ignore"):
        rows = np.nan_to_num(matrices / np.linalg.norm(matrices, axis=2, keepdims=True))
    return np.linalg.svd(rows, compute_uv=False)[:, -1]


def check_terminal(system: System, points: np.ndarray, unit: np.ndarray) -> None:
    """Refuse a terminal condition whose gradient loses rank on the manifold near all `points`."""
    before = system.gradient(points) * unit[:, None, :]
    usable = np.isfinite(before).all(axis=(1, 2))
    if not usable.any():
        raise BadInput("The terminal expressions are not finite near this state. Check both.")
    x, unit, before = points[usable], unit[usable], before[usable]
    with np.errstate(all="ignore"):
        for _ in range(40):
            x = x - np.nan_to_num(geometry(system, x, unit).offset) * unit
        after = system.gradient(x) * unit[:, None, :]
        # Newton's method only halves the distance to a multiple root, and the gradient fades
        # with it; at a simple root the gradient has long stopped changing.
        nudged = system.gradient(x - np.nan_to_num(geometry(system, x, unit).offset) * unit)
        lengths = [np.linalg.norm(g, axis=2) for g in (before, after, nudged * unit[:, None, :])]
        fading = (lengths[1] < 1e-6 * lengths[0]) & (lengths[2] <= 0.9 * lengths[1])
    if (fading.any(axis=1) | (_independence(after) < 1e-7)).all():
        raise BadInput(
            "The terminal condition is rank-deficient: where its expressions are zero, their "
            "gradients vanish or depend on one another. Remove one that contradicts the rest, and "
            "write x, y rather than x^2 + y^2."
        )


def check_controllable(
    system: System, states: np.ndarray, times: np.ndarray, units: Units, rng: np.random.Generator
) -> None:
    """Refuse a problem in which no extremal from `states` can move every terminal expression."""
    chosen = rng.integers(len(states), size=32)
    x, times = states[chosen], times[chosen]
    unit = units.at(times)
    sizes = np.linalg.norm(np.nan_to_num(geometry(system, x, unit).offset), axis=1, keepdims=True)
    sizes = np.where(sizes > 0, sizes, 1.0) * 10 ** rng.uniform(-3, 0, (32, 1))
    costates = sizes * rng.standard_normal(x.shape) / unit
    # A short arc, so that unstable growth cannot pass for a loss of rank.
    short = np.minimum(times, 4 / units.fastest)
    arcs = flow.forward(system, np.hstack([x, costates]), short, unit, tolerance=1e-13)
    done = arcs.complete
    gradient = system.gradient(arcs.z[done, : system.n]) * unit[done, None, :]
    gradient /= np.linalg.norm(gradient, axis=2, keepdims=True) + 1e-300
    moves = np.nan_to_num(gradient @ arcs.fields[done, : system.n])
    sizes = np.linalg.svd(moves, compute_uv=False)
    if done.any() and (sizes[:, -1] <= 1e-12 * sizes[:, 0]).all():
        weights = np.abs(np.linalg.svd(moves[0])[0][:, -1])
        places = np.array(derive(system.problem).independent)[weights > 1e-3]
        stuck = [str(system.problem.terminal[place]) for place in places]
        what = stuck[0] if len(stuck) == 1 else f"{' and '.join(stuck)} independently"
        raise BadInput(
            f"The problem is uncontrollable: no control moves {what}. Check that the controls "
            "appear in [dynamics], or drop that terminal condition."
        )
