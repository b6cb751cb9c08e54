"""Guesses for collocation: a straight line, detours, drifts, and variations on a known optimum."""

import functools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mecp_ground.equations import redundancy
from mecp_ground.equations.system import System
from mecp_ground.solvers.direct import falls
from mecp_ground.solvers.direct.program import Guess, Solution, fractions
from mecp_ground.solvers.relaxation import Paths, mesh, scales

_LEAST_ELEMENTS, _MOST_ELEMENTS = 16, 160  # besides those in boundary layers
_RADIANS_PER_ELEMENT = 0.8  # of a lasting mode; a coarser mesh makes optima of its own
_ELEMENTS_STEP = 8  # counts are rounded up to a multiple, so that programs are reused
_AIMS = 24


class Seeds:
    """The guesses for one start."""

    def __init__(self, system: System, start: np.ndarray, time: float, rng: np.random.Generator):
        self.system, self.start, self.time, self.rng = system, start, time, rng
        self._manoeuvre = scales.manoeuvre(system, start, time)
        self._scales, self._size, self._state_size = self._manoeuvre
        self.swings = self._scales.lasting[0] * time / np.pi  # that the plant has time for
        self._aims = self._final_states()
        self._edges = self._mesh()
        self._passed = fractions(self._edges)[:, None]

    def _final_states(self) -> np.ndarray:
        """Some that meet every terminal expression, the nearest to the start first."""
        spread = np.geomspace(0.01, 10, _AIMS)[:, None] * self._state_size
        points = self.start + spread * self.rng.standard_normal(spread.shape)
        points[0] = self.start
        with np.errstate(all="ignore"):
            ends = redundancy.nearest_zeros(self.system.stated, points, self._state_size)
        ends = ends[np.isfinite(ends).all(axis=1)]
        order = np.argsort(np.linalg.norm((ends - self.start) / self._state_size, axis=1))
        return ends[order] if len(ends) else self.start[None]

    def _mesh(self) -> np.ndarray:
        wanted = self._scales.lasting * self.time / _RADIANS_PER_ELEMENT
        lengths = np.full((1, 32), 1 / np.clip(wanted[0], _LEAST_ELEMENTS, _MOST_ELEMENTS))
        layer = self._scales.layer(np.array([self.time]))
        spacing = mesh.Spacing(mesh.layered(layer, lengths.size), lengths, layer)
        elements = -(-(spacing.elements[0] - 1) // _ELEMENTS_STEP) * _ELEMENTS_STEP
        return spacing.edges(np.array([0]), elements)[0]

    def _along(self, states: np.ndarray) -> Guess:
        """With the controls that come nearest to flying `states`, such as a thrust to hover."""
        system, size = self.system, self._state_size
        rates = np.gradient(states, self.time * self._passed[:, 0], axis=0)
        z = scales.trimmed(system, states, rates, size)
        control_size = self._size / np.sqrt(self.time)
        controls = np.clip(np.nan_to_num(system.control(z)), -3 * control_size, 3 * control_size)
        return Guess(self._edges, states, controls, size, control_size)

    def line(self) -> Guess:
        """Straight to the nearest final state."""
        return self._along(self.start + self._passed * (self._aims[0] - self.start))

    def detour(self) -> Guess:
        """To one of the final states, with a random wave on the way."""
        rng, passed = self.rng, self._passed
        aim = self._aims[int(len(self._aims) * rng.random() ** 2)]
        fastest = 2 * np.pi + self._scales.lasting[0] * self.time
        waves = np.sin(rng.uniform(0.3, 1) * fastest * passed + rng.uniform(0, 7, self.system.n))
        height = 10 ** rng.uniform(-1, 0) * self._state_size * np.sin(np.pi * passed)
        return self._along(self.start + passed * (aim - self.start) + height * waves)

    def drift(self) -> Guess:
        """Going with the plant's own motion, and drawn to a final state only late."""
        flight = self._flights[self.rng.integers(len(self._flights))]
        reach = falls.FAR * self._state_size + np.abs(self.start - self._aims[0])
        away = np.nan_to_num(flight - self._aims[0]).clip(-reach, reach)
        fading = 1 - self._passed ** self.rng.uniform(1, 4)
        return self._along(self._aims[0] + fading * self._on_mesh(away))

    @functools.cached_property
    def _flights(self) -> np.ndarray:
        return falls.flights(self.system, self.start, self.time, self._manoeuvre, self.rng)[0]

    def _on_mesh(self, flight: np.ndarray) -> np.ndarray:
        even = np.linspace(0, 1, len(flight))
        return np.column_stack([np.interp(self._passed[:, 0], even, x) for x in flight.T])

    def falls(self) -> Iterator[Guess]:
        """Falling away and swinging back, the most promising first."""
        ends = self.start, self._aims[0]
        for flight in falls.returns(self.system, *ends, self.time, self._manoeuvre, self.rng):
            yield self._along(self._on_mesh(flight))

    def like(self, path: Paths) -> Guess:
        """An extremal of a problem that differs a little, on a mesh fine enough to keep it."""
        fine = finer(self.line())
        z = path.at(self.time * (1 - fractions(fine.edges))[None])[0]
        return replace(fine, states=z[:, : self.system.n], controls=self.system.control(z))

    def shifted(self, known: Solution, earlier: bool) -> Guess:
        """`known` moved in time, which gains or loses a swing of a plant that oscillates."""
        shift = self.rng.uniform(0.7, 2.5) / (2 + self.swings) * (1 if earlier else -1)
        return _resampled(known.trajectory, self._edges, min(shift, 0.5))


def finer(guess: Guess) -> Guess:
    """With each element halved."""
    edges = np.sort(np.append(guess.edges, (guess.edges[1:] + guess.edges[:-1]) / 2))
    return _resampled(guess, edges, 0.0)


def _resampled(guess: Guess, edges: np.ndarray, shift: float) -> Guess:
    old, new = fractions(guess.edges), fractions(edges) + shift
    states, controls = (
        np.column_stack([np.interp(new, old, column) for column in values.T])
        for values in (guess.states, guess.controls)
    )
    return replace(guess, edges=edges, states=states, controls=controls)
