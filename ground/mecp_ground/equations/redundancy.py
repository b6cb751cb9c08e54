"""Which terminal expressions are independent, once the plant's invariants are counted.

Multipliers are unique only for independent conditions. One is redundant if, near a final state,
it follows from the others (the sine and cosine of one angle), or from them and a linear or
quadratic invariant (the four parts of a quaternion).
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import sympy

# From points in rows to the values of some expressions, and their gradients.
Linearised = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_ZERO = 1e-10  # of a quantity of order one: well above round-off, and below any real coupling
_POINTS = 16  # from which a final state is sought
_ITERATIONS = 50
_NUDGE = 0.01  # far enough for a square to be told from zero


def evaluator(
    values: Sequence[sympy.Expr],
    variables: Sequence[sympy.Symbol],
    parameters: Mapping[sympy.Symbol, float],
) -> Callable[[np.ndarray], np.ndarray]:
    """`values`, with no switch but `Sign`, as a function of points in rows."""
    modules = [{"Sign": np.sign}, np]
    function = sympy.lambdify([*variables, *parameters], list(values), modules, docstring_limit=0)

    def evaluate(points: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            found = function(*points.T, *map(np.float64, parameters.values()))
        return np.column_stack(np.broadcast_arrays(*found, points[:, 0]))[:, :-1]

    return evaluate


def linearised(
    values: sympy.Matrix, x: Sequence[sympy.Symbol], parameters: Mapping[sympy.Symbol, float]
) -> Linearised:
    """`values` with their gradients."""
    evaluate, count = evaluator([*values, *values.jacobian(x)], x, parameters), len(values)

    def both(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = evaluate(points)
        return found[:, :count], found[:, count:].reshape(len(points), count, -1)

    return both


def nearest_zeros(function: Linearised, x: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """Gauss-Newton, which does not mind dependent equations; NaN where it finds no zero."""
    sizes = _finite(np.linalg.norm(function(x)[1] * unit, axis=2)).mean(axis=0) + 1e-300
    for _ in range(_ITERATIONS):
        values, gradients = function(x)
        misses = values / sizes
        met = np.abs(misses).max(axis=1) <= 1e-14 * (1 + np.abs(x / unit).max(axis=1))
        if met.all():
            break
        inverse = np.linalg.pinv(_finite(gradients * unit / sizes[:, None]), _ZERO)
        x = x - (inverse @ _finite(misses)[..., None])[..., 0] * unit
    return np.where(met[:, None], x, np.nan)


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values) < 1e100, values, 0.0)


def _monomials(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those of degree one and two, and their gradients."""
    unit, (i, j) = np.eye(x.shape[1]), np.triu_indices(x.shape[1])
    slopes = x[:, i, None] * unit[j] + x[:, j, None] * unit[i]
    linear = np.broadcast_to(unit, (len(x), *unit.shape))
    return np.hstack([x, x[:, i] * x[:, j]]), np.concatenate([linear, slopes], axis=1)


def _invariants(dynamics: Callable[[np.ndarray], np.ndarray], n: int, m: int) -> np.ndarray:
    """In rows, the combinations of `_monomials` whose rate is zero under every control."""
    rng, shape = np.random.default_rng(0), (4 * (n + 2) ** 2, n + m)
    # Sizes over six decades give each term of a rate its turn to lead, whatever the units.
    points = rng.standard_normal(shape) * 1e3 ** (rng.uniform(-1, 1, shape) ** 3)
    points[::2] = np.abs(points[::2])  # where roots and logarithms are more often real
    rates = dynamics(points)
    usable = (np.abs(rates) < 1e100).all(axis=1)
    x, rates, (i, j) = points[usable, :n], rates[usable], np.triu_indices(n)
    changes = np.hstack([rates, x[:, i] * rates[:, j] + x[:, j] * rates[:, i]])
    if len(changes) < 2 * changes.shape[1]:
        return changes[:0]
    moving, unit = changes.any(axis=0), np.eye(changes.shape[1])
    changes = changes[:, moving]  # one that never changes has no size, and would swamp the rest
    typical = np.median(np.abs(changes), axis=0)
    typical[typical == 0] = np.abs(changes).max(axis=0)[typical == 0]
    changes /= typical
    changes /= np.linalg.norm(changes, axis=1, keepdims=True) + 1e-300
    _, sizes, axes = np.linalg.svd(changes, full_matrices=False)
    null = axes[sizes <= _ZERO**1.2 * sizes.max(initial=0)]
    null = np.where(np.abs(null) > _ZERO, null, 0.0) / typical
    return np.vstack([unit[~moving], null @ unit[moving]])


def _pivots(rows: np.ndarray) -> list[int]:
    """A well-conditioned basis among `rows`. Of two that are about as good, it has the first."""
    chosen: list[int] = []
    while (lengths := np.linalg.norm(rows, axis=1)).max() > _ZERO**0.8:
        chosen.append(int(np.argmax(lengths > 0.9 * lengths.max())))
        axis = rows[chosen[-1]] / lengths[chosen[-1]]
        rows = rows - np.outer(rows @ axis, axis)
    return sorted(chosen)


def independent(
    dynamics: Callable[[np.ndarray], np.ndarray],
    terminal: Linearised,
    n: int,
    m: int,
    known: int = 0,
) -> list[int] | None:
    """The places of the terminal expressions that imply the rest, or None if all are needed.

    The first `known` hold anyway, and so are chosen before any other.
    """
    rng = np.random.default_rng(0)
    points = rng.uniform(0.1, 2, (_POINTS, n))
    slopes = _finite(np.abs(terminal(points)[1])).mean(axis=0)
    unit = 1 / np.where(slopes.any(axis=0), slopes.max(axis=0), 1.0)
    sizes = np.linalg.norm(slopes * unit, axis=1) + 1e-300
    ends = nearest_zeros(terminal, points, unit)
    if not len(end := ends[np.isfinite(ends).all(axis=1)][:1]):
        return None
    invariants, (levels, normals) = _invariants(dynamics, n, m), _monomials(end)
    held = invariants @ normals[0] * unit
    bounds = np.linalg.norm(invariants[..., None] * (np.abs(normals[0]) + 1) * unit, axis=(1, 2))
    _, strengths, axes = np.linalg.svd(held / bounds[:, None])
    free = axes[np.count_nonzero(strengths > _ZERO) :]
    weights = np.where(np.arange(len(sizes)) < known, 1 / _NUDGE, 1.0) / sizes
    kept = _pivots(_finite(terminal(end)[1][0]) * unit * weights[:, None] @ free.T)
    if len(kept) in (0, len(sizes)):
        return None

    enforced = _holding(terminal, kept, invariants, levels)
    near = nearest_zeros(enforced, end + _NUDGE * unit * rng.standard_normal((4, n)), unit)
    return kept if (np.abs(terminal(near)[0]) <= _ZERO * sizes).all() else None


def _holding(
    terminal: Linearised, rows: list[int] | slice, invariants: np.ndarray, levels: np.ndarray
) -> Linearised:
    """Some terminal expressions, then how far the invariants are from their values at `levels`."""

    def both(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (values, gradients), (powers, slopes) = terminal(x), _monomials(x)
        values = np.hstack([values[:, rows], (powers - levels) @ invariants.T])
        return values, np.concatenate([gradients[:, rows], invariants @ slopes], axis=1)

    return both


def can_keep_invariants(
    dynamics: Callable[[np.ndarray], np.ndarray],
    terminal: Linearised,
    starts: np.ndarray,
    unit: np.ndarray,
    m: int,
) -> bool:
    """Whether any start has the same invariants as some state that meets the terminal condition."""
    invariants, starts = _invariants(dynamics, len(unit), m), starts.repeat(_POINTS, axis=0)
    points = starts + unit * np.random.default_rng(0).standard_normal(starts.shape)
    enforced = _holding(terminal, slice(None), invariants, _monomials(starts)[0])
    return not len(invariants) or bool(np.isfinite(nearest_zeros(enforced, points, unit)).any())
