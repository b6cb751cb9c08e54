"""The plant whose state is moved by another's simulator, one run at a time."""

from collections.abc import Sequence

import numpy as np

from mecp_ground.model.prediction import rk4
from mecp_ground.problems.problem import Problem
from mecp_ground.simulation.expressions import expressions_of
from mecp_ground.simulation.plants.actuators import Piece
from mecp_ground.simulation.plants.simulator import Simulator
from mecp_ground.simulation.plants.watched import HALVINGS, watching
from mecp_ground.simulation.scenario import Trial


class Foreign:
    """As `Integrated`, but it sees the state only at the ends of each piece.

    A simulator cannot step back, so a stop is placed on the straight line between those two.
    One that ends a piece exactly on the boundary may have met a wall of its own, and lost its
    speed there. The problem's equations then carry that piece to the contact instead.
    """

    def __init__(self, problem: Problem, simulator: Simulator):
        self._problem, self._simulator = watching(problem), simulator
        self._expressions, self.prompt = expressions_of(self._problem), simulator.has_actuators

    def reset(self, trials: Sequence[Trial]) -> None:
        """Start the one run."""
        (trial,), count = trials, len(self._problem.constraints)
        self._simulator.reset(trial)
        self._clock, self._parameters = (
            self._problem.final_time - trial.time_to_go,
            trial.parameters,
        )
        self.timed = self._expressions.timed(trial.start[None].copy(), np.array([self._clock]))
        self.margins, self.margin_times = np.full((1, count), np.inf), np.zeros((1, count))
        self.elapsed, self.stopped = np.zeros(1), np.zeros(1, bool)
        self._states, self._held = [self.timed[0].copy()], list[Piece]()

    def follow(self, commands: np.ndarray, piece: Piece) -> None:
        """Move through a piece."""
        (began,), (duration,), before = piece.began, piece.durations, self._states[-1]
        if duration <= 0 or self.stopped[0]:
            return
        state = self._simulator.advance(piece.delivered[0], began, float(duration))
        after = before.copy()
        after[: len(state)] = state
        after[len(self._problem.states) :] = self._clock + began + duration
        first, last = self._clearance(before, commands), self._clearance(after, commands)
        if walled := first > last == 0:
            after = self._modelled(before, piece)
        if walled or min(first, last) < 0:
            share = self._share_flown(before, after, commands)
            after, duration = before + share * (after - before), share * duration
            self.stopped[0] = True
        self.timed[0], self.elapsed[0] = after, began + duration
        self._states.append(after)
        self._held.append(piece._replace(durations=np.array([duration])))
        if self._problem.constraints:
            for end, time in ((before, began), (after, began + duration)):
                margins = self._margins(end, commands)
                self.margin_times[0, margins < self.margins[0]] = time
                np.minimum(self.margins, margins, out=self.margins)

    def _margins(self, state: np.ndarray, commands: np.ndarray) -> np.ndarray:
        (margins,) = self._expressions.constraints(state[None], commands, self._parameters)
        return np.where(np.isnan(margins), -np.inf, margins)

    def _clearance(self, state: np.ndarray, commands: np.ndarray) -> float:
        """How far the nearest condition of `stop_when` is from coming true."""
        count = len(self._problem.stop_when)
        return float(self._margins(state, commands)[-count:].min()) if count else np.inf

    def _modelled(self, before: np.ndarray, piece: Piece) -> np.ndarray:
        def rates(states: np.ndarray) -> np.ndarray:
            return self._expressions.rates(states, piece.delivered, self._parameters)

        return rk4(rates, before[None], piece.durations, 1)[0]

    def _share_flown(self, before: np.ndarray, after: np.ndarray, commands: np.ndarray) -> float:
        share = 0.0
        for halving in range(0 if self._clearance(before, commands) < 0 else HALVINGS):
            tried = share + 0.5 ** (halving + 1)
            if self._clearance(before + tried * (after - before), commands) >= 0:
                share = tried
        return share

    @property
    def totals(self) -> np.ndarray:
        """The running cost and the effort, by the trapezoidal rule."""
        if not self._held:
            return np.zeros((1, 2))
        _, durations, _, controls = map(np.concatenate, zip(*self._held, strict=True))
        states = np.array(self._states)
        first, last = (
            self._expressions.cost_rates(ends, controls, self._parameters)
            for ends in (states[:-1], states[1:])
        )
        return durations[None] @ (first + last) / 2
