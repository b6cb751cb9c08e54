"""The plant that is the problem's own equations, compiled, with a row for each run."""

import functools
import math
from collections.abc import Sequence

import numpy as np
import sympy

from mecp_ground.equations import source, tape
from mecp_ground.problems.problem import Problem
from mecp_ground.simulation.exponential import TOTALS, Equations
from mecp_ground.simulation.expressions import expressions_of
from mecp_ground.simulation.plants.actuators import Piece, resting_command
from mecp_ground.simulation.plants.watched import HALVINGS, watching
from mecp_ground.simulation.scenario import Trial
from mecp_ground.simulation.stepping import advance_rows

# A state that passes through zero is held to this share of its envelope, or else to this size.
_FLOOR_SHARE, _LEAST_FLOOR = 0.01, 1e-6
# A lag's floor, over its command. Held as closely as a state, a lag of one period would pass for
# stiff, whose holds take far longer.
_LAG_FLOOR = 1e3
_ENTRY = '@cfunc(SIGNATURE, error_model="numpy", cache=True)'


class Integrated:
    """The state, the totals and the margins change in place, and are NaN once a run has diverged.

    The integrator's state is the problem's, its clock, then the output of each control's lag.
    A run that has `stopped` stays as it was at that moment, which is `elapsed` from its start.
    """

    prompt = False  # it has no actuators of its own

    def __init__(self, problem: Problem):
        self._problem = problem = watching(problem)
        self._lagged, self.stopped = np.flatnonzero(problem.actuators.lag), np.empty(0, bool)
        sizes = [np.abs(problem.envelope.get(name, 0.0)).max() for name in problem.states]
        sizes += [] if problem.clock is None else [problem.final_time]
        self._timed = len(sizes)
        self._floor = [_FLOOR_SHARE * size or _LEAST_FLOOR for size in sizes]
        self._floor += [_LEAST_FLOOR] * len(self._lagged)
        self._sizes = len(self._floor), len(problem.constraints)
        self._addresses = _compiled(problem, self._timed, problem.has_estimator)
        self._tape, self._rows = _tape(problem, problem.has_estimator), np.empty((0, 0))
        # With no runs, this only compiles or loads the integrators, which no timed loop should.
        self._move(self._rows, np.empty((0, 0)), np.empty(0))

    def reset(self, trials: Sequence[Trial]) -> None:
        """If they turn out `actuated`, the runs are moved by `follow`, and otherwise by `hold`."""
        problem, (n, count) = self._problem, self._sizes
        self.actuated = problem.has_estimator or any(np.any(t.gains != 1) for t in trials)
        self._addresses = _compiled(problem, self._timed, self.actuated)
        self._tape = _tape(problem, self.actuated)
        clocks = np.array([problem.final_time - trial.time_to_go for trial in trials])
        starts = expressions_of(problem).timed(np.array([t.start for t in trials]), clocks)
        fresh = [0.0] * (TOTALS + 1) + self._floor + [math.inf] * count + [0.0] * (count + 1)
        resting = resting_command(problem)
        self._rows = np.array(
            [
                [*x, *(t.gains * resting)[self._lagged], *fresh, *t.parameters]
                for x, t in zip(starts, trials, strict=True)
            ]
        )
        self.timed, self.totals = self._rows[:, : self._timed], self._rows[:, n : n + TOTALS]
        self._lag_floors = self._rows[:, n + TOTALS + 1 :][:, self._timed : n]
        watched = self._rows[:, 2 * n + TOTALS + 1 :]
        self.margins, self.margin_times = watched[:, :count], watched[:, count : 2 * count]
        self.elapsed, self.stopped = watched[:, 2 * count], np.zeros(len(trials), bool)
        end = 2 * n + TOTALS + 1 + count
        self._stops = slice(end - len(problem.stop_when), end)
        waves = [np.broadcast_to(t.disturbance, (2, len(problem.states))) for t in trials]
        self._cosine, self._sine = np.swapaxes(waves, 0, 1)

    def hold(self, controls: np.ndarray, durations: np.ndarray) -> None:
        """Apply each run's control for its duration. Both are contiguous arrays of doubles."""
        if not self._problem.stop_when:
            self._move(self._rows, controls, durations)
            return
        before = self._rows.copy()
        self._move(self._rows, controls, np.where(self.stopped, 0.0, durations))
        if (crossed := (self._rows[:, self._stops] < 0).any(axis=1)).any():
            self._rows[crossed] = self._to_stop(
                before[crossed], controls[crossed], durations[crossed]
            )
            self.stopped |= crossed

    def _move(self, rows: np.ndarray, controls: np.ndarray, durations: np.ndarray) -> None:
        advance_rows(self._addresses, *self._sizes, rows, self._tape, controls, durations)

    def _to_stop(self, rows: np.ndarray, controls: np.ndarray, durations: np.ndarray) -> np.ndarray:
        """Rows that would stop within these holds, at the last moment before they do."""
        for _ in range(HALVINGS):
            tried, durations = rows.copy(), durations / 2
            self._move(tried, controls, durations)
            rows = np.where((tried[:, self._stops] < 0).any(axis=1, keepdims=True), rows, tried)
        return rows

    def follow(self, commands: np.ndarray, piece: Piece) -> None:
        """Move through a piece.

        A disturbance turns through one radian in the longest run. Its two coefficients are
        independent, so its spread is the same at every moment.
        """
        angle = (piece.began + piece.durations / 2)[:, None] / self._problem.final_time
        disturbance = self._cosine * np.cos(angle) + self._sine * np.sin(angle)
        self._lag_floors[...] = _LAG_FLOOR * np.abs(piece.drive[:, self._lagged]) + _LEAST_FLOOR
        self.hold(np.concatenate([piece.drive, commands, disturbance], axis=1), piece.durations)


def _tape(problem: Problem, actuated: bool) -> np.ndarray:
    """The constraints, which hold of the command, whatever the actuators make of it."""
    states, commands, parameters = (
        list(map(sympy.Symbol, names))
        for names in (problem.states, problem.controls, problem.parameters)
    )
    states += [] if problem.clock is None else [problem.clock]
    drives = [None] * len(commands) if actuated else []
    return tape.record(problem.constraints, states, [*drives, *commands], parameters)


@functools.lru_cache(maxsize=64)
def _compiled(problem: Problem, timed: int, actuated: bool) -> Equations:
    text = source.header(problem) + f"from math import {source.MATH}\n\n"
    text += "from numba import cfunc, njit, types\n\n"
    text += "SIGNATURE = types.void(*[types.CPointer(types.float64)] * 4)\n"
    names = ["plant", "running_cost"]
    if actuated:
        text += source.definitions(problem, names, '@njit(error_model="numpy", inline="always")')
        text += "".join(_behind_actuators(problem, timed, name) for name in names)
        names = [f"actuated_{name}" for name in names]
    else:
        text += source.definitions(problem, names, _ENTRY)
    module = source.import_source(text)
    plant, cost = (getattr(module, name).address for name in names)
    return plant, cost


def _behind_actuators(problem: Problem, timed: int, name: str) -> str:
    """The function `name`, where `u` is the drive, the command, and each rate's disturbance."""
    m, lags = len(problem.controls), problem.actuators.lag
    places = {i: timed + place for place, i in enumerate(np.flatnonzero(lags).tolist())}
    controls = [f"x[{places[i]}]" if i in places else f"u[{i}]" for i in range(m)]
    lines = [f"{name}(x, ({', '.join(controls)},), k, out)"]
    if name == "plant":
        disturbed = [i for i, state in enumerate(problem.states) if state in problem.disturbances]
        lines += [f"out[{i}] += u[{2 * m + i}]" for i in disturbed]
        lines += [f"out[{at}] = (u[{i}] - x[{at}]) / {lags[i]!r}" for i, at in places.items()]
    body = "".join(f"    {line}\n" for line in lines)
    return f"\n\n{_ENTRY}\ndef actuated_{name}(x, u, k, out):\n{body}"
