"""The last command of a run, which is solved for: no later one can mend the network's error.

It is the held control whose predicted misses are least. The prediction is one step of Cox and
Matthews's second-order exponential method, which is exact for a linear plant however stiff:

    y = x + A f(x, u),   end = x + B f(x, u) + C f(y, u)
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

LAST_PERIODS = 1.5  # with less than this to go, a step is the last that can matter


@dataclass(frozen=True)
class LastStep:
    """What the prediction and its least squares need."""

    jacobian: tuple[tuple[float, ...], ...]  # of the dynamics, at a typical final state
    sizes: tuple[float, ...]  # of each terminal expression over a flight

    def matrices(self, period: float) -> np.ndarray:
        """A, B and C."""
        n = len(self.jacobian)
        chain = np.eye(3 * n, k=n)
        chain[:n, :n] = period * np.array(self.jacobian)
        growth, first, second = np.hsplit(scipy.linalg.expm(chain)[:n], 3)
        return period * np.array([first, first - second @ growth, second])
