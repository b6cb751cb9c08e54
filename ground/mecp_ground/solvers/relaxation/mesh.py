"""Meshes of elements, each holding a polynomial through its Lobatto points.

Times here are fractions of a path's duration, rising from 0 at its start to 1 at its end. Arrays
have one path in each row.
"""

import numpy as np
from numpy.polynomial import legendre

DEGREE = 6  # even, so that no real growth rate makes an element's equations singular
# An element may be e^GRADING = 3 times its neighbour. A symmetric scheme does not damp a mode far
# faster than its element, so a boundary layer has to die out on the way to the long elements.
GRADING = 1.1


def integration_matrix(points: np.ndarray) -> np.ndarray:
    """Takes a polynomial's values at `points` of [0, 1] to its integrals from 0 to each."""
    basis = np.linalg.inv(legendre.legvander(2 * points - 1, len(points) - 1))
    return legendre.legval(2 * points - 1, legendre.legint(basis, lbnd=-1, scl=0.5)).T


def radau_points(count: int) -> np.ndarray:
    """The points of Radau's quadrature on [0, 1] that include 1."""
    roots = (legendre.Legendre.basis(count) - legendre.Legendre.basis(count - 1)).roots()
    return (1 + np.asarray(roots, float)) / 2


LOBATTO = (1 + np.r_[-1, legendre.Legendre.basis(DEGREE).deriv().roots(), 1]) / 2
INTEGRALS = integration_matrix(LOBATTO)
_TOP_COEFFICIENT = np.linalg.inv(legendre.legvander(2 * LOBATTO - 1, DEGREE))[-1]
# Where a mode is resolved, the first Legendre coefficient left out is under this part of the last.
_NEXT_COEFFICIENT = 0.1


def by_element(values: np.ndarray) -> np.ndarray:
    """A view of values at the nodes, indexed by path, element, Lobatto point and component."""
    windows = np.lib.stride_tricks.sliding_window_view(values, DEGREE + 1, axis=1)
    return np.moveaxis(windows[:, ::DEGREE], -1, 2)


def nodes_of(edges: np.ndarray) -> np.ndarray:
    """The Lobatto points of every element, with those at the edges given once."""
    inner = edges[:, :-1, None] + np.diff(edges)[..., None] * LOBATTO[:-1]
    return np.hstack([inner.reshape(len(edges), -1), edges[:, -1:]])


def interpolation_errors(values: np.ndarray) -> np.ndarray:
    """An estimate for each element, in its worst component."""
    return _NEXT_COEFFICIENT * np.abs(_TOP_COEFFICIENT @ by_element(values)).max(axis=2)


def search_rows(rising: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The interval of its row of `rising` that holds each value, or else the nearest."""
    found = [
        row[1:-1].searchsorted(wanted, "right") for row, wanted in zip(rising, values, strict=True)
    ]
    return np.array(found, int).reshape(values.shape)


class Spacing:
    """The wanted length of an element, as a piecewise linear function that obeys `GRADING`."""

    def __init__(self, edges: np.ndarray, lengths: np.ndarray, at_ends: np.ndarray):
        """`lengths` holds one for each element of `edges`, and `at_ends` a cap for each path."""
        ends = at_ends[:, None]
        wanted = np.minimum(np.hstack([ends, lengths]), np.hstack([lengths, ends]))
        for side in (slice(None), slice(None, None, -1)):
            rise = GRADING * np.abs(edges[:, side] - edges[:, side][:, :1])
            wanted[:, side] = rise + np.minimum.accumulate(wanted[:, side] - rise, axis=1)
        self._edges, self._wanted = edges, wanted
        slopes = np.diff(wanted) / np.maximum(np.diff(edges), 1e-300)
        self._slopes = np.where(np.abs(slopes) < 1e-9, 1e-9, slopes)
        counts = np.log1p(self._slopes * np.diff(edges) / wanted[:, :-1]) / self._slopes
        self._counts = np.hstack([0 * ends, counts.cumsum(axis=1)])

    @property
    def elements(self) -> np.ndarray:
        """How many each path needs."""
        return np.ceil(self._counts[:, -1]).astype(int)

    def edges(self, rows: np.ndarray, elements: int) -> np.ndarray:
        """Meshes with this many elements, in proportion to the wanted lengths."""
        counts = self._counts[rows, -1:] * np.linspace(0, 1, elements + 1)
        at = rows[:, None], search_rows(self._counts[rows], counts)
        growth = np.expm1(self._slopes[at] * (counts - self._counts[at])) / self._slopes[at]
        edges = self._edges[at] + self._wanted[at] * growth
        edges[:, -1] = 1.0
        return edges


def layered(first: np.ndarray, elements: int) -> np.ndarray:
    """Edges that crowd geometrically towards both ends, from a `first` length for each path."""
    half = np.geomspace(np.minimum(first, 0.5 / elements), 0.5, elements // 2, axis=1)
    half = np.hstack([0 * half[:, :1], half])
    return np.hstack([half, 1 - half[:, -2::-1]])
