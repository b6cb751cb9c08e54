"""The last commands of a run, which are solved for.

The optimal feedback's gain grows without bound. Held for a period, it overshoots in the last few,
and the more so the more integrations lie behind the control. So there the plant is linearised, and
the command is the first of the held ones with the least effort plus a high price on the misses.

Each period is predicted by Cox and Matthews's second-order exponential method, which is exact for
a linear plant however stiff:

    y = x + A f(x, u),   end = x + B f(x, u) + C f(y, u)
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from mecp_ground.problems.problem import Problem

MOST_PERIODS = 16  # which bounds the time of a step
_PERIODS_EACH = 2  # for each terminal expression: a chain of four overshoots from eight periods on
_MOST_SHARE = 0.1  # of the flight, over which one linearisation must hold


def last_periods(problem: Problem, conditions: int) -> int:
    """How many commands to solve for."""
    room = int(_MOST_SHARE * problem.final_time / problem.period)
    return max(1, min(_PERIODS_EACH * conditions, MOST_PERIODS, room))


def last_time(problem: Problem, periods: int) -> float:
    """With less than this to go, a step is among the last `periods`."""
    return (periods + 0.5) * problem.period


@dataclass(frozen=True)
class LastSteps:
    """What the prediction and its least squares need."""

    periods: int
    jacobian: tuple[tuple[float, ...], ...]  # of the dynamics, at a typical final state
    sizes: tuple[float, ...]  # of each terminal expression over a flight

    def matrices(self, period: float) -> np.ndarray:
        """A, B and C."""
        n = len(self.jacobian)
        chain = np.eye(3 * n, k=n)
        chain[:n, :n] = period * np.array(self.jacobian)
        growth, first, second = np.hsplit(scipy.linalg.expm(chain)[:n], 3)
        return period * np.array([first, first - second @ growth, second])
