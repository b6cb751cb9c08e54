"""The communication steps of a co-simulation: those that mecp wants, in those that an FMU takes."""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mecp_ground.problems.problem import Problem
from mecp_ground.simulation.plants.simulator import PlantFailure

_ROUNDING = 1e-6  # of a period: two moments nearer than this are one
_JITTER = 0.01  # of a period: how far a command may be moved, to fall on a step of the FMU
_FINE = round(1 / (2 * _JITTER))  # with this many steps in a period, any moment is near enough


class StepRules(NamedTuple):
    """What an FMU declares of its steps."""

    variable: bool  # whether a communication step may differ from the last
    inner: float | None  # a communication step must be a multiple of this
    source: str = ""  # the attribute that gave `inner`

    def misfit(self, period: float, spans: dict[str, float]) -> str:
        """Which of these named spans a command could not be held for, and the remedy; or ""."""
        if self.inner is None or self.inner * _FINE <= period * (1 + _ROUNDING):
            return ""
        for name, span in spans.items():
            if not _divides(self.inner, span, period):
                return (
                    f"its {self.source} of {self.inner:.9g} does not divide {name}, {span:.9g}. "
                    f"Make that a multiple of {self.inner:.9g}, or export the FMU with a step "
                    f"that divides it or is at most {period / _FINE:.3g}."
                )
        return ""

    def stride(self, period: float, spans: dict[str, float]) -> float | None:
        """What each communication step is a multiple of. Left to us, the longest that fits."""
        if self.inner or self.variable:
            return self.inner
        for count in range(1, _FINE):
            if all(_divides(period / count, span, period) for span in spans.values()):
                return period / count
        return period / _FINE


def fixed_spans(problem: Problem, has_actuators: bool) -> dict[str, float]:
    """In lockstep, commands change at sums of these and of a run's first period."""
    delays = zip(problem.controls, problem.actuators.delay, strict=True)
    named = {f"the delay of {control}": delay for control, delay in delays if not has_actuators}
    return {"the control period": problem.period, **named}


def _divides(step: float, span: float, period: float) -> bool:
    return abs(math.remainder(span, step)) <= _ROUNDING * period


class Communication:
    """Takes one run of an FMU to any moment, or says why it cannot.

    `step(point, size)` is its doStep, which returns the time that it says it reached, if it does.
    `read()` is its state. The state between two of its steps is interpolated.
    """

    def __init__(
        self,
        step: Callable[[float, float], float | None],
        read: Callable[[], list[float]],
        start: float,
        period: float,
        stride: float | None,
        variable: bool,
    ):
        self._step, self._read, self._period = step, read, period
        self._stride, self._variable = stride, variable
        self._wanted = self._point = start  # where mecp is, and the FMU's communication point
        self._samples = deque([(start, np.array(read()))], maxlen=3)
        self._has_clock, self._refusal = False, ""

    def advance(self, duration: float) -> np.ndarray:
        """The state after its inputs have been held for `duration`."""
        if self._refusal:
            raise PlantFailure(self._refusal)
        self._wanted += duration
        if self._stride is None:
            self._take(duration)
        else:
            reach = self._wanted + min(_JITTER * self._period, self._stride / 2)
            self._take(self._stride, math.floor((reach - self._point) / self._stride))
        reached, state = self._samples[-1]
        gap = abs(self._wanted - reached) / self._period
        if gap <= _ROUNDING:
            return state
        if gap <= _JITTER + _ROUNDING:
            return self._interpolated(2)
        # Going on with the same inputs gives the state here, but only a run's end can afford it.
        self._refusal = self._between_steps(reached)
        for _ in range(2 if reached < self._wanted else 1):
            self._take(self._stride or self._period)
        if not self._samples[0][0] <= self._wanted <= self._samples[-1][0]:
            raise PlantFailure(self._refusal)
        return self._interpolated(3)

    def _take(self, size: float, count: int = 1) -> None:
        if count < 1:
            return
        for each in [size * count] if self._variable else [size] * count:
            began, self._point = self._point, self._point + each
            said = self._step(began, each)
            # Some FMUs never set the time that they return, so it counts once it has moved.
            self._has_clock |= said is not None and said > began + _ROUNDING * each
        reached = said if self._has_clock and said is not None else self._point
        if reached <= self._samples[-1][0]:
            reached = self._samples.pop()[0]
        self._samples.append((reached, np.array(self._read())))

    def _interpolated(self, points: int) -> np.ndarray:
        times, states = zip(*list(self._samples)[-points:], strict=True)
        weights = [
            math.prod((self._wanted - other) / (time - other) for other in times if other != time)
            for time in times
        ]
        return np.dot(weights, states)

    def _between_steps(self, reached: float) -> str:
        if self._stride and abs(reached - self._point) <= _JITTER * self._period:
            cause = f"it moves only in steps of {self._stride:.9g}"
            cause += "" if self._variable else " (canHandleVariableCommunicationStepSize is false)"
        else:
            cause = f"its own clock stopped at {reached:.9g} (lastSuccessfulTime)"
        return (
            f"{cause}, so it cannot take a new command at its time {self._wanted:.9g}. Export it "
            "with a variable step, or with one that divides the control period, each delay and "
            "the time to go. In real time a command comes at any moment, which needs a step of "
            f"at most {self._period / _FINE:.3g}."
        )
