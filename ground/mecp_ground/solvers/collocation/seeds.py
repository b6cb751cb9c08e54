"""Guesses for one start, each with the sizes that suit it. Nothing depends on the user's units."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mecp_ground.equations import redundancy
from mecp_ground.solvers.collocation.drifts import Drifts, Rates, rates_of
from mecp_ground.solvers.collocation.sizes import SHARP, guess_sizes
from mecp_ground.solvers.collocation.transcription.collocation import Solution
from mecp_ground.solvers.collocation.transcription.flight import POINTS, Flight
from mecp_ground.solvers.collocation.transcription.formulation import Formulation
from mecp_ground.solvers.collocation.transcription.task import Task, measure

LEAST_ELEMENTS, _MOST_ELEMENTS = 16, 120
_RADIANS_PER_ELEMENT = 1.0  # of a mode that swings or grows; a coarser mesh makes optima of its own
_DURATIONS = (0.5, 0.15, 0.9, 0.04, 0.3, 0.005)  # parts of a free time's range, which may be vast
_AIMS = 12
_ROUND_OFF = 1e-13  # of a unit: what the search for an aim leaves in a state that need not move
_JITTER = 1e-3  # of each size: a descent from a symmetric guess would stay on a saddle
_TRIMS = 4  # Gauss-Newton steps towards the controls that fly a guess
_MANY_SWINGS = 6  # with time for more, the same manoeuvre made earlier or later may be cheaper
Guess = tuple[Task, Flight]


class Seeds:
    """A straight line to the terminal conditions first, then detours from it.

    `least_size` is how far the caller knows each variable to range.
    """

    def __init__(
        self,
        form: Formulation,
        start: np.ndarray,
        times: tuple[float, float],
        seed: int | np.random.Generator = 0,
        least_size: np.ndarray | None = None,
    ):
        self.form, self.start, self.times = form, start, times
        self._rng, self._box = np.random.default_rng(seed), form.box
        self.least_size = np.zeros(form.n + form.m) if least_size is None else least_size
        self.sharp = np.full(form.switching.numel_out(0), SHARP)
        low, high = self._box[:, form.n :]
        self.control = np.where(np.isfinite(high - low), (low + high) / 2, np.clip(0, low, high))

    def __iter__(self) -> Iterator[Guess]:
        low, high = self.times
        for count, part in enumerate(itertools.cycle(_DURATIONS)):
            yield self._guess(low + part * (high - low), detour=count > 0)

    def varied(self, optima: Sequence[Solution]) -> Iterator[Guess]:
        """The same among drifts, and shifts of the best of `optima`, which may grow meanwhile."""
        plain, drifts = iter(self), None
        task, line = next(plain)
        yield task, line
        rates = self._rates(line.z[-1, : self.form.n])
        swings = rates.lasting * line.duration / np.pi
        if optima and swings > _MANY_SWINGS:
            yield self._shifted(optima[0], swings, earlier=True)
            yield self._shifted(optima[0], swings, earlier=False)
        for count in itertools.count(1):
            several, turn = len(optima) > 1, count % 3
            if several and turn:
                best = min(optima, key=lambda optimum: optimum.cost)
                yield self._shifted(best, swings, earlier=turn == 1)
            elif turn == 2 or (several and count % 2):
                drifts = drifts or Drifts(task, line, self.control, rates, self._rng)
                yield self._along(task, line, drifts.drift())
            else:
                yield next(plain)

    def falls(self, direct: Solution | None) -> Iterator[Guess]:
        """Falling away and swinging back, the most promising first."""
        task, line = next(iter(self))
        task = direct.task.fitted(direct.flight) if direct else task
        rates = self._rates(line.z[-1, : self.form.n])
        for states in Drifts(task, line, self.control, rates, self._rng).falls():
            yield self._along(task, line, states)

    def _along(self, task: Task, line: Flight, states: np.ndarray) -> Guess:
        """With other states at the line's points."""
        flight = replace(line, z=np.hstack([states, np.tile(self.control, (len(states), 1))]))
        flight.z[:] = flight.z.clip(*self._box)
        self._trim(flight, task.size)
        return task, flight

    def _shifted(self, known: Solution, swings: float, earlier: bool) -> Guess:
        """`known` moved in time, which gains or loses a swing of a plant that oscillates."""
        flight, part = known.flight, min(self._rng.uniform(0.7, 2.5) / (2 + swings), 0.5)
        times = flight.times + (part if earlier else -part) * flight.duration
        z = flight.tamed(times.clip(0, flight.duration))
        clock = slice(len(self.form.problem.states), self.form.n)
        z[:, clock] = flight.z[:, clock]
        return known.task, replace(flight, z=z)

    def _misses(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = self.form.end.at(x, self.sharp)[:, 1:]
        broken = ~np.array(self.form.problem.one_sided, bool) | (values < 0)
        return values * broken, self.form.end.slopes(x, self.sharp)[:, 1:] * broken[..., None]

    def _aim(self, duration: float, unit: np.ndarray, nearest: bool) -> np.ndarray:
        """A final state that meets the terminal conditions."""
        spread = np.append(0, np.geomspace(0.01, 3, _AIMS - 1))[:, None] * unit
        ends = self.start + spread * self._rng.standard_normal(spread.shape)
        still = self.start.copy()
        if self.form.problem.clock is not None:
            ends[:, -1] = still[-1] = self.start[-1] + duration
            unit = np.append(unit[:-1], 1e-6 * duration)
        if self.form.problem.terminal:
            ends = redundancy.nearest_zeros(self._misses, ends, unit)
        ends = ends[np.isfinite(ends).all(axis=1)]
        if not len(ends):
            return still
        ends = np.where(np.abs(ends - still) < _ROUND_OFF * unit, still, ends)
        order = np.argsort(np.linalg.norm((ends - still) / unit, axis=1))
        return ends[order[0 if nearest else int(len(ends) * self._rng.random() ** 2)]]

    def _rates(self, aim: np.ndarray) -> Rates:
        ends, n = np.hstack([[self.start, aim], [self.control] * 2]), self.form.n
        return rates_of(self.form.point.slopes(ends, self.sharp)[:, :n, :n])

    def _guess(self, duration: float, detour: bool) -> Guess:
        n, rng = self.form.n, self._rng
        aim = self._aim(duration, np.where(self.start != 0, np.abs(self.start), 1.0), True)
        size = guess_sizes(self.form, self.start, aim, self.control, duration)
        size = np.maximum(size, self.least_size)
        aim = self._aim(duration, size[:n], not detour)
        wanted = self._rates(aim).lasting * duration / _RADIANS_PER_ELEMENT
        count = int(np.clip(wanted, LEAST_ELEMENTS, _MOST_ELEMENTS))
        passed = ((np.arange(count)[:, None] + POINTS) / count).reshape(-1, 1)
        z = np.hstack([self.start + passed * (aim - self.start), self.control + 0 * passed])
        waves = np.sin(rng.uniform(0, 2 * np.pi) * passed + rng.uniform(0, 2 * np.pi, len(size)))
        waves[:, :n] *= np.sin(np.pi * passed)
        waves[:, len(self.form.problem.states) : n] = 0  # the clock
        z = np.clip(
            z + (10 ** rng.uniform(-1, 0) if detour else _JITTER) * size * waves, *self._box
        )
        flight = Flight(self.start, np.linspace(0, duration, count + 1), z, np.zeros(count, int))
        self._trim(flight, size)
        return measure(self.form, flight, self.times, size, spread=0.2), flight

    def _trim(self, flight: Flight, size: np.ndarray) -> None:
        """Move the controls towards those that fly the states, such as a thrust to hover."""
        n, z, unit = self.form.n, flight.z, size[: self.form.n] / flight.duration
        wanted = np.gradient(z[:, :n], flight.times, axis=0)
        for _ in range(_TRIMS):
            slopes = self.form.point.slopes(z, self.sharp)[:, :n, n:] * size[n:] / unit[:, None]
            slopes, gaps = (
                np.nan_to_num(values, posinf=0, neginf=0)
                for values in (slopes, (wanted - self.form.point.at(z, self.sharp)[:, :n]) / unit)
            )
            normal = slopes.swapaxes(1, 2) @ slopes
            damping = (
                0.1 * (1 + np.trace(normal, axis1=1, axis2=2))[:, None, None] * np.eye(self.form.m)
            )
            steps = np.linalg.solve(normal + damping, slopes.swapaxes(1, 2) @ gaps[..., None])
            z[:, n:] = np.clip(
                z[:, n:] + size[n:] * steps[..., 0].clip(-0.5, 0.5), *self._box[:, n:]
            )
