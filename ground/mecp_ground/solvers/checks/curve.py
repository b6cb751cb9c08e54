"""A trajectory as polynomials, and expressions along it: their values, bounds and least."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy

from mecp_ground.equations import intervals, least, table_bounds, tape
from mecp_ground.equations.least import least as least_along
from mecp_ground.equations.tape import bounds
from mecp_ground.problems.problem import Problem
from mecp_ground.solvers.relaxation import mesh
from mecp_onboard.jit.pointers import entry_inlining, offset, pointer

_FIRST_PIECES, _MOST_PIECES = 16, 1024
_INTERPOLATION = 1e-10  # of each variable's size: the tolerance of the extremals' integrator


@dataclass(frozen=True)
class Curve:
    """Each piece is a polynomial in the part of it that has passed. Pieces need not meet."""

    edges: np.ndarray  # times since the start
    coefficients: np.ndarray  # by piece, variable and rising power

    @classmethod
    def through(cls, edges: np.ndarray, parts: np.ndarray, values: np.ndarray) -> "Curve":
        """From `values` by piece, each of these parts of it, and variable."""
        first = values[:, :1]  # taken out, so that the round-off is that of the change alone
        rising = np.linalg.inv(np.vander(parts, increasing=True)) @ (values - first)
        rising[:, :1] += first
        return cls(edges, np.ascontiguousarray(rising.swapaxes(1, 2)))

    @classmethod
    def sampling(cls, at: Callable[[np.ndarray], np.ndarray], duration: float) -> "Curve":
        """Of a smooth trajectory, which `at` gives at rising parts of its duration."""
        edges = np.linspace(0, 1, _FIRST_PIECES + 1)
        while True:
            values = at(mesh.nodes_of(edges[None])[0])[None]
            sizes = np.abs(values).max(axis=1) + 1e-300
            rough = mesh.interpolation_errors(values / sizes)[0] > _INTERPOLATION
            if not rough.any() or len(rough) + rough.sum() > _MOST_PIECES:
                return cls.through(duration * edges, mesh.LOBATTO, mesh.by_element(values)[0])
            edges = np.union1d(edges, (edges[:-1] + edges[1:])[rough] / 2)

    def __len__(self) -> int:
        return len(self.coefficients)

    def times(self, pieces: np.ndarray, parts: np.ndarray) -> np.ndarray:
        """Of a part of each of these pieces."""
        return self.edges[pieces] + parts * np.diff(self.edges)[pieces]

    def at(self, pieces: np.ndarray, parts: np.ndarray) -> np.ndarray:
        """The variables, in a row for a part of each of these pieces."""
        powers = np.vander(parts, self.coefficients.shape[2], increasing=True)
        return (self.coefficients[pieces] @ powers[..., None])[..., 0]

    def grid(self, parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The pieces and the parts that stand for these parts of every piece."""
        return np.arange(len(self)).repeat(len(parts)), np.tile(parts, len(self))


def variables_of(problem: Problem) -> list[sympy.Symbol]:
    """The states, the clock if there is one, and the controls."""
    clock = [] if problem.clock is None else [problem.clock]
    return [*map(sympy.Symbol, problem.states), *clock, *map(sympy.Symbol, problem.controls)]


class Along:
    """Expressions of a curve's first `variables`, and of some constants."""

    def __init__(
        self,
        expressions: Sequence[sympy.Expr],
        variables: Sequence[sympy.Symbol],
        constants: Mapping[str, float],
    ):
        self._count, self._constants = len(expressions), np.array([*constants.values()], float)
        self._tape = tape.record(expressions, variables, (), list(map(sympy.Symbol, constants)))

    def __len__(self) -> int:
        return self._count

    def least(self, curve: Curve, row: int, ceiling: float = np.inf) -> np.ndarray:
        """For each piece, the least value or else `ceiling`; then the part at which it is."""
        found = np.empty((2, len(curve)))
        _least(self._tape, row, curve.coefficients, self._constants, ceiling, found)
        return found

    def bounds(
        self, curve: Curve, row: int, pieces: np.ndarray, parts: np.ndarray, radius: float = 0.0
    ) -> np.ndarray:
        """At a part of each piece: the value, its terms' size, and its bounds within `radius`."""
        found, places = np.empty((4, len(pieces))), np.array([pieces, parts], float)
        _bounds(self._tape, row, curve.coefficients, self._constants, places, radius, found)
        return found

    def at(self, points: np.ndarray, row: int) -> np.ndarray:
        """At each row of variables: the value, and its terms' size."""
        still = np.stack([points, np.zeros_like(points)], axis=2)
        curve = Curve(np.zeros(len(points) + 1), np.ascontiguousarray(still))
        return self.bounds(curve, row, *curve.grid(np.zeros(1)))[:2]


@entry_inlining(intervals, table_bounds, tape, least)
def _least(
    code: np.ndarray, row: int, curves: np.ndarray, k: np.ndarray, ceiling: float, out: np.ndarray
) -> None:
    count, variables, terms = curves.shape
    for i in range(count):
        inputs = offset(pointer(curves), i * variables * terms), terms, pointer(k), pointer(k)
        out[0, i], out[1, i] = least_along(pointer(code), row, inputs, ceiling)


@entry_inlining(intervals, table_bounds, tape)
def _bounds(
    code: np.ndarray,
    row: int,
    curves: np.ndarray,
    k: np.ndarray,
    places: np.ndarray,
    radius: float,
    out: np.ndarray,
) -> None:
    _, variables, terms = curves.shape
    for i in range(places.shape[1]):
        first = offset(pointer(curves), int(places[0, i]) * variables * terms)
        inputs = first, terms, pointer(k), pointer(k)
        out[0, i], out[1, i], found = bounds(pointer(code), row, inputs, places[1, i], radius)
        out[2, i], out[3, i] = found[0]
