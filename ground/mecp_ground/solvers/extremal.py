"""A solved start, by whichever method."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mecp_ground.equations import manifold
from mecp_ground.equations.system import System
from mecp_ground.integrator import flow
from mecp_ground.integrator.sweep import Ending
from mecp_ground.solvers.relaxation import TOLERANCE, Paths, Relaxed

SAME = 10 * TOLERANCE  # the relative difference in effort below which two extremals are one
COMPETING = 2.0  # a local optimum within this factor of the best is worth more search


@dataclass(frozen=True)
class Trajectory:
    """An extremal's samples, in the order flown."""

    time_to_go: np.ndarray
    states: np.ndarray
    costates: np.ndarray
    controls: np.ndarray


@dataclass(frozen=True)
class Extremal:
    """A solution of the necessary conditions. It is locally optimal if its ending is COMPLETE."""

    system: System = field(repr=False)
    unit: np.ndarray = field(repr=False)
    time_to_go: float
    state: np.ndarray
    costate: np.ndarray
    final_state: np.ndarray
    multipliers: np.ndarray
    effort: float
    ending: Ending
    residual: float  # the error left in those conditions, as a part of the manoeuvre's size
    path: Paths | None = field(default=None, repr=False)  # None if it was found by shooting

    @property
    def cost(self) -> float:
        return self.effort

    def at(self, passed: np.ndarray) -> np.ndarray:
        """The state and costate at rising fractions of the flight."""
        duration = np.array([self.time_to_go])
        if self.path is not None:
            return self.path.at(duration * (1 - passed))[0]
        z = np.append(self.state, self.costate)[None]
        rows = flow.forward(self.system, z, duration, self.unit[None], passed).samples()[0]
        return rows[:, : self.system.layout.cost]

    def trajectory(self, samples: int | np.ndarray = 101) -> Trajectory:
        """That many even samples, both ends included, or those at given fractions of the flight."""
        passed = np.linspace(0, 1, samples) if isinstance(samples, int) else samples
        z = self.at(passed)
        states, costates = np.hsplit(z, 2)
        return Trajectory(self.time_to_go * (1 - passed), states, costates, self.system.control(z))


def extremals_of(system: System, found: Relaxed) -> list[Extremal]:
    """The rows of `found`, all of which have converged."""
    (states, costates), (x, p) = (np.hsplit(found.paths.z[:, end], 2) for end in (0, -1))
    multipliers = manifold.multipliers_of(manifold.geometry(system, x, found.unit), p, found.unit)
    return [
        Extremal(
            system,
            found.unit[row],
            time_to_go=float(found.paths.durations[row]),
            state=states[row],
            costate=costates[row],
            final_state=x[row],
            multipliers=multipliers[row],
            effort=float(found.efforts[row]),
            ending=Ending(found.endings[row]),
            residual=float(found.residuals[row]),
            path=found.paths[row],
        )
        for row in range(len(x))
    ]


def cheapest_optimal(extremals: Sequence[Extremal]) -> Extremal | None:
    """The cheapest of those that are free of conjugate points and other faults."""
    optimal = [extremal for extremal in extremals if extremal.ending == Ending.COMPLETE]
    return min(optimal, key=lambda extremal: extremal.effort, default=None)
