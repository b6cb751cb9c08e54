"""The simulated plant, which every closed loop flies."""

from collections.abc import Sequence

import numpy as np

from mecp_ground.problems.problem import Problem
from mecp_ground.simulation.expressions import expressions_of
from mecp_ground.simulation.plants.actuators import Actuators
from mecp_ground.simulation.plants.equations import Integrated
from mecp_ground.simulation.plants.foreign import Foreign
from mecp_ground.simulation.plants.simulator import Simulator
from mecp_ground.simulation.scenario import Trial, schedule

# Periods past the latest final time at which a run is cut off. The verdict allows the first.
_OVERTIME = 2


class Plant:
    """Actuators, dynamics and sensors, with a row for each of the runs flown side by side.

    `state` changes in place, and is NaN once a run has diverged. So do `margins`, the least of
    each constraint so far and then of each condition of the domain, and `margin_times`, which
    count from the run's start. A run that has `stopped`, by `stop_when`, moves no further.

    `times` has the time to go at each step and at the end. Runs end together, so a shorter one
    waits at its start. If the final time is free, `times` counts down to where a run is cut off.
    """

    def __init__(self, problem: Problem, simulator: Simulator | None = None):
        """A `simulator` takes the place of the problem's dynamics and disturbances."""
        self.problem = problem
        self._body = Foreign(problem, simulator) if simulator else Integrated(problem)

    def reset(self, trials: Sequence[Trial]) -> None:
        """Put a run at the start of each trial."""
        problem, body = self.problem, self._body
        gains = np.array([trial.gains * np.ones(len(problem.controls)) for trial in trials])
        self._actuators, self._hold = Actuators(problem, gains, body.prompt), None
        body.reset(trials)
        if isinstance(body, Integrated) and not body.actuated:
            self._hold = body.hold
        self.state = body.timed[:, : len(problem.states)]
        judged = slice(len(problem.constraints) + len(problem.domain))
        self.margins, self.margin_times = body.margins[:, judged], body.margin_times[:, judged]
        self.stopped, self.holds = body.stopped, np.zeros(len(trials), int)
        self._parameters = np.array([trial.parameters for trial in trials])
        overtime = _OVERTIME * problem.period if problem.free_time else 0.0
        schedules = [schedule(trial.time_to_go + overtime, problem.period) for trial in trials]
        steps = max(map(len, schedules)) - 1
        self.times = np.array([np.pad(own, (steps + 1 - len(own), 0), "edge") for own in schedules])
        self._noise = None
        if any(trial.deviations.any() or np.any(trial.bias) for trial in trials):
            self._noise = np.zeros((steps, *self.state.shape))
            for run, (trial, own) in enumerate(zip(trials, schedules, strict=True)):
                self._noise[steps + 1 - len(own) :, run] = trial.noise(len(own) - 1)

    @property
    def cost(self) -> np.ndarray:
        """The problem's cost of what the actuators delivered in each run, were it to end now."""
        final = expressions_of(self.problem).final_cost(self._body.timed, self._parameters)
        return self._body.totals[:, 0] + final

    @property
    def effort(self) -> np.ndarray:
        """Likewise, the effort."""
        return self._body.totals[:, 1].copy()

    def measure(self, step: int) -> np.ndarray:
        """What the sensors give at this step, or NaN. It is good until the next `advance`."""
        return self.state if self._noise is None else self.state + self._noise[step]

    def advance(self, controls: np.ndarray, durations: np.ndarray) -> None:
        """Hold each run's command for its duration. Both are contiguous arrays of doubles."""
        if self.problem.stop_when:
            self.holds += (durations > 0) & ~self.stopped
        if self._hold:
            self._hold(controls, durations)
            return
        for piece in self._actuators.pieces(controls, durations):
            self._body.follow(controls, piece)

    def until_stopped(self, run: int, times: np.ndarray, steps: int | None = None) -> np.ndarray:
        """A run's own times to go, ending where it stopped, if it did.

        It took that many `steps`; by default, one for each of its `holds`. A fixed final time is
        then still to come, whereas a free one is that moment.
        """
        if not self.stopped[run]:
            return times
        begun = times[: steps or self.holds[run]]
        cut = np.append(begun, np.clip(times[0] - self._body.elapsed[run], 0.0, begun[-1]))
        return cut - cut[-1] if self.problem.free_time else cut
