"""Piecewise cubics through a table's values: C1 and without overshoot, or else linear.

Each axis has one more cell at either end, in which the table goes on in a straight line.
"""

import itertools

import numpy as np

Knots = tuple[np.ndarray, ...]


def origins(knots: np.ndarray) -> np.ndarray:
    """From where each cell's polynomial is measured."""
    return np.concatenate([knots[:1], knots])


def coefficients(knots: Knots, values: np.ndarray, linear: bool) -> np.ndarray:
    """Indexed by each axis's cell, and then by each axis's power, lowest first."""
    if len(knots) == 1:
        return _pieces(knots[0], values, None if linear else _slopes(knots[0], values))
    x, y = knots
    if linear:
        rows = _pieces(x, values, None)
        return _pieces(y, np.moveaxis(rows, 1, 0), None).swapaxes(0, 1)
    by_x, by_y, twist = _surface_slopes(x, y, values)
    rows, rises = (np.moveaxis(_pieces(x, *pair), 1, 0) for pair in ((values, by_x), (by_y, twist)))
    return _pieces(y, rows, rises).swapaxes(0, 1)


def _slopes(knots: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Fritsch and Butland's, along the first axis: they keep monotone data monotone."""
    from scipy.interpolate import PchipInterpolator  # slow to import, and few problems need it

    with np.errstate(over="ignore"):
        return np.asarray(PchipInterpolator(knots, values)(knots, 1))


def _pieces(knots: np.ndarray, values: np.ndarray, slopes: np.ndarray | None) -> np.ndarray:
    """Hermite's cubics along the first axis, or with no `slopes` lines. Powers are a last axis."""
    widths = np.diff(knots).reshape(-1, *[1] * (values.ndim - 1))
    chords = np.diff(values, axis=0) / widths
    left, right = (chords, chords) if slopes is None else (slopes[:-1], slopes[1:])
    bends = (3 * chords - 2 * left - right) / widths, (left + right - 2 * chords) / widths**2
    inner = np.stack([values[:-1], left, *bends], axis=-1)
    none = np.zeros_like(values[0])
    before = np.stack([values[0], left[0], none, none], axis=-1)
    after = np.stack([values[-1], right[-1], none, none], axis=-1)
    return np.concatenate([before[None], inner, after[None]])[..., : 2 if slopes is None else 4]


def _surface_slopes(x: np.ndarray, y: np.ndarray, values: np.ndarray) -> list[np.ndarray]:
    """Along each axis, and mixed; shrunk until no cell's Bezier points pass its corners' values.

    A patch lies within the hull of those points, so it cannot overshoot.
    """
    by_x, by_y = _slopes(x, values), _slopes(y, values.T).T
    twist = (_slopes(y, by_x.T).T + _slopes(x, by_y)) / 2
    corners = np.lib.stride_tricks.sliding_window_view(values, (2, 2))
    low, high, share = corners.min(axis=(2, 3)), corners.max(axis=(2, 3)), np.ones_like(values)
    sides = (slice(None, -1), 1 / 3), (slice(1, None), -1 / 3)
    for (rows, along_x), (columns, along_y) in itertools.product(sides, sides):
        at, dx, dy = (rows, columns), along_x * np.diff(x)[:, None], along_y * np.diff(y)
        step = dx * by_x[at] + dy * by_y[at] + dx * dy * twist[at]
        allowed = np.clip(step, low - values[at], high - values[at])
        kept = np.divide(allowed, step, out=np.ones_like(step), where=step != 0)
        share[at] = np.minimum(share[at], kept)
    return [share * slope for slope in (by_x, by_y, twist)]
