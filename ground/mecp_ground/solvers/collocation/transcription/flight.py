"""A trajectory as polynomials on a mesh of elements, which are grouped into arcs."""

from dataclasses import dataclass, replace

import numpy as np

from mecp_ground.solvers.checks.curve import Curve
from mecp_ground.solvers.collocation.transcription.chain import Chain
from mecp_ground.solvers.relaxation import mesh

STAGES = 4  # of order seven at an element's end, and of order five inside it
POINTS = mesh.radau_points(STAGES)
WEIGHTS = mesh.integration_matrix(POINTS)[-1]
_NODES = np.append(0, POINTS)  # of the states' polynomials


def basis(nodes: np.ndarray, where: np.ndarray) -> np.ndarray:
    """Takes a polynomial's values at `nodes` to those at `where`."""
    return np.vander(where, len(nodes)) @ np.linalg.inv(np.vander(nodes))


@dataclass(frozen=True)
class Arc:
    """A stretch on which the same rows are active. Its duration is a variable of the program."""

    held: frozenset[int] = frozenset()  # the rows that are kept at zero
    implied: frozenset[int] = frozenset()  # those that then need imposing only where it ends
    singular: bool = False  # whether the Hamiltonian leaves some control undecided
    touches: frozenset[int] = frozenset()  # the rows that are grazed where it starts
    joins: int | None = None  # the row that is met or left there with no jump in the control


@dataclass(frozen=True)
class Flight(Chain):
    """The states and controls at each element's Radau points."""

    start: np.ndarray
    edges: np.ndarray  # times since the start
    z: np.ndarray
    arc_of: np.ndarray  # for each element
    arcs: tuple[Arc, ...] = ()  # none until they are known: any row may then be active anywhere

    @property
    def duration(self) -> float:
        return float(self.edges[-1])

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self.edges)

    @property
    def times(self) -> np.ndarray:
        """Of the points."""
        return self.times_at(POINTS)

    @property
    def weights(self) -> np.ndarray:
        """Of the points, in an integral over time."""
        return np.outer(self.lengths, WEIGHTS).ravel()

    @property
    def firsts(self) -> np.ndarray:
        """The first element of each arc."""
        return np.flatnonzero(np.diff(self.arc_of, prepend=-1))

    @property
    def junctions(self) -> np.ndarray:
        """The times at which the arcs start, and at which the last ends."""
        return np.append(self.edges[self.firsts], self.duration)

    def times_at(self, parts: np.ndarray) -> np.ndarray:
        """At these parts of every element."""
        return (self.edges[:-1, None] + np.outer(self.lengths, parts)).ravel()

    def at(self, times: np.ndarray) -> np.ndarray:
        """A row for each time. At an edge, the control is the one that ends there."""
        element = self.edges[1:-1].searchsorted(times)
        parts = (times - self.edges[element]) / np.maximum(self.lengths[element], 1e-300)
        return self._inside(element, parts)

    def within(self, parts: np.ndarray) -> np.ndarray:
        """By element, each of these parts of it, and variable."""
        count = len(self.arc_of)
        found = self._inside(np.arange(count).repeat(len(parts)), np.tile(parts, count))
        return found.reshape(count, len(parts), -1)

    def _inside(self, element: np.ndarray, parts: np.ndarray) -> np.ndarray:
        n, z = len(self.start), self.z.reshape(len(self.arc_of), STAGES, -1)
        x = np.hstack([np.vstack([self.start, z[:-1, -1, :n]])[:, None], z[..., :n]])
        states = basis(_NODES, parts)[:, None] @ x[element]
        controls = basis(POINTS, parts)[:, None] @ z[element, :, n:]
        return np.hstack([states[:, 0], controls[:, 0]])

    @property
    def curve(self) -> Curve:
        """Its polynomials."""
        return Curve.through(self.edges, _NODES, self.within(_NODES))

    def tamed(self, times: np.ndarray) -> np.ndarray:
        """As `at`. But with no arcs placed, the controls run straight from point to point.

        A polynomial would overshoot at a jump that it holds.
        """
        n, z = len(self.start), self.at(times)
        if not self.arcs:
            z[:, n:] = np.column_stack([np.interp(times, self.times, u) for u in self.z[:, n:].T])
        return z

    @property
    def tamed_curve(self) -> Curve:
        """That of `tamed`."""
        if self.arcs:
            return self.curve
        edges = np.append(0, self.times)
        z = self.tamed((edges[:-1, None] + np.outer(np.diff(edges), _NODES)).ravel())
        return Curve.through(edges, _NODES, z.reshape(len(self.z), len(_NODES), -1))

    def on(self, edges: np.ndarray, arc_of: np.ndarray) -> "Flight":
        """On another mesh."""
        moved = replace(self, edges=edges, arc_of=arc_of)
        return replace(moved, z=self.tamed(moved.times))

    def split(self, pieces: np.ndarray) -> "Flight":
        """With each element cut into that many."""
        places = np.append(0, pieces.cumsum())
        edges = np.interp(np.arange(places[-1] + 1), places, self.edges)
        return self.on(edges, self.arc_of.repeat(pieces))
