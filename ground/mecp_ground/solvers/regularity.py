"""The method's assumptions, checked numerically so that a problem is refused with the reason."""

import numpy as np

from mecp_ground.equations.manifold import geometry
from mecp_ground.equations.system import System
from mecp_ground.integrator import flow
from mecp_ground.integrator.units import Units
from mecp_onboard.errors import BadInput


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
            "gradients vanish or depend on one another. Remove a redundant expression, and write "
            "x, y rather than x^2 + y^2."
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
        stuck = [str(e) for e, w in zip(system.problem.terminal, weights, strict=True) if w > 1e-3]
        what = stuck[0] if len(stuck) == 1 else f"{' and '.join(stuck)} independently"
        raise BadInput(
            f"The problem is uncontrollable: no control moves {what}. Check that the controls "
            "appear in [dynamics], or drop that terminal condition."
        )
