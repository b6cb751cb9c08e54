"""Extremals stored whole, for plants along which they cannot be integrated from one end."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mecp_ground.equations.system import System
from mecp_ground.solvers.relaxation import mesh, scales
from mecp_ground.solvers.relaxation.mesh import DEGREE

LONGEST_ELEMENT = 0.25  # of the duration: fewer than four elements give no fair error estimate
# Uneven, so that the points cannot all fall on the zeros of a periodic coefficient.
_PROBES = np.array([1.0, 0.71, 0.37, 0.0])
_LAYERED_ELEMENTS = 32  # enough to describe a spacing over ten decades


@dataclass(frozen=True)
class Paths:
    """Piecewise polynomials, one in each row. Every `DEGREE` nodes make an element."""

    times: np.ndarray  # count by nodes: the time to go, falling to zero
    z: np.ndarray  # count by nodes by 2n: the state, then the costate

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: int | slice | np.ndarray | Sequence[int]) -> "Paths":
        """Some rows. A single index gives `Paths` of one row."""
        chosen = np.atleast_1d(np.arange(len(self))[rows])
        return Paths(self.times[chosen], self.z[chosen])

    @property
    def durations(self) -> np.ndarray:
        return self.times[:, 0]

    @property
    def edges(self) -> np.ndarray:
        """Those of the elements, as the fraction of the duration that has passed."""
        return 1 - self.times[:, ::DEGREE] / self.times[:, :1]

    def at(self, times: np.ndarray) -> np.ndarray:
        """The state and costate at k `times` to go, shared or a row for each: count by k by 2n.

        The polynomials pass through values alone: a stiff mode would magnify an error in a rate.
        """
        times = np.broadcast_to(times, (len(self), np.shape(times)[-1]))
        first = mesh.search_rows(-self.times, -times) // DEGREE * DEGREE
        first = np.minimum(first, self.times.shape[1] - DEGREE - 1)
        rows, found = np.arange(len(self))[:, None], np.zeros((*times.shape, self.z.shape[2]))
        nodes = [self.times[rows, first + j] for j in range(DEGREE + 1)]
        for j, node in enumerate(nodes):
            weight = np.ones(times.shape)
            for other in nodes[:j] + nodes[j + 1 :]:
                weight *= (times - other) / (node - other)
            found += weight[..., None] * self.z[rows, first + j]
        return found

    def on(self, edges: np.ndarray, durations: np.ndarray | None = None) -> "Paths":
        """The paths, or their last `durations`, on other elements."""
        times = (self.durations if durations is None else durations)[:, None]
        times = times * (1 - mesh.nodes_of(edges))
        return Paths(times, self.at(times))

    def tail(self, system: System, durations: np.ndarray | float) -> "Paths":
        """The last part of each path, on a mesh with room for a boundary layer at its start.

        It is the extremal from its own first state, and a guess for starts near that.
        """
        durations = np.broadcast_to(np.asarray(durations, float), len(self))
        first = self.scales(system).layer(durations)
        own = np.clip(1 - self.times[:, ::DEGREE] / durations[:, None], 0, 1)
        edges = np.sort(np.hstack([own, mesh.layered(first, _LAYERED_ELEMENTS)]), axis=1)
        middles = durations[:, None] * (1 - (edges[:, 1:] + edges[:, :-1]) / 2)
        element = mesh.search_rows(-self.times[:, ::DEGREE], -middles)
        lengths = np.take_along_axis(-np.diff(self.times[:, ::DEGREE]), element, axis=1)
        lengths = np.minimum(lengths / durations[:, None], LONGEST_ELEMENT)
        spacing = mesh.Spacing(edges, lengths, first)
        return self.on(spacing.edges(np.arange(len(self)), spacing.elements.max()), durations)

    def lasting(self, durations: np.ndarray) -> "Paths":
        """The same values, spread over other durations: a guess for `relax`."""
        return Paths(self.times * (durations / self.durations)[:, None], self.z)

    def replacing(self, rows: np.ndarray, others: "Paths") -> "Paths":
        """These paths, with `others` in the places of `rows`."""
        order = np.arange(len(self))
        order[rows] = len(self) + np.arange(len(others))
        return stack([self, others])[order] if len(others) else self

    def scales(self, system: System) -> scales.Scales:
        """The natural units and the rates of each path."""
        points = self.at(self.durations[:, None] * _PROBES)
        return scales.measure(system, points, self.durations)

    def efforts(self, system: System) -> np.ndarray:
        """The integral of the squared control."""
        controls = system.control(self.z.reshape(-1, 2 * system.n))
        power = (controls**2).sum(axis=1).reshape(self.times.shape)
        means = mesh.by_element(power) @ mesh.INTEGRALS[-1]
        return -(means * np.diff(self.times[:, ::DEGREE])).sum(axis=1)


def straight_paths(system: System, states: np.ndarray, times: np.ndarray) -> Paths:
    """Lines to the nearest final states, with no costate: all the guess a linear problem needs."""
    points = scales.straight_lines(system, states, times)
    layer = scales.measure(system, points, times).layer(times)
    passed = mesh.nodes_of(mesh.layered(layer, _LAYERED_ELEMENTS // 2))
    z = points[:, :1] + passed[..., None] * (points[:, -1:] - points[:, :1])
    return Paths(times[:, None] * (1 - passed), z)


def stack(parts: Sequence[Paths]) -> Paths:
    """All the rows of `parts`. Those with fewer elements have their longest ones halved."""
    counts = np.concatenate([np.full(len(part), part.times.shape[1]) for part in parts])
    nodes, padded = counts.max(), []
    for count in np.unique(counts):
        part = _joined([part for part in parts if part.times.shape[1] == count])
        edges, rows = part.edges, np.arange(len(part))
        for _ in range((nodes - part.times.shape[1]) // DEGREE):
            longest = np.diff(edges).argmax(axis=1)
            middles = (edges[rows, longest] + edges[rows, longest + 1]) / 2
            edges = np.sort(np.column_stack([edges, middles]), axis=1)
        padded.append(part if part.times.shape[1] == nodes else part.on(edges))
    return _joined(padded)[np.argsort(np.argsort(counts, kind="stable"))]


def _joined(parts: Sequence[Paths]) -> Paths:
    return Paths(np.vstack([part.times for part in parts]), np.vstack([part.z for part in parts]))
