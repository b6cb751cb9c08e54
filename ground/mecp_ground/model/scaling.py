"""What training covered, which the guard watches, and the constants of refinement."""

from dataclasses import dataclass

import numpy as np

from mecp_ground.problems.problem import Problem

LEAST_PEAK = 0.05  # of the trained range: a run that has only coasted may still correct its aim
ENDGAME_SHARE = 0.05  # of the final time: there the gain is 400 times that at the start, or more


@dataclass(frozen=True)
class Ranges:
    """The bounds of the states, the inputs and the outputs. The network works from -1 to 1."""

    state_low: tuple[float, ...]
    state_high: tuple[float, ...]
    input_low: tuple[float, ...]
    input_high: tuple[float, ...]
    output_low: tuple[float, ...]
    output_high: tuple[float, ...]
    surge: float  # how many times its run's earlier peak a command may be in the endgame


@dataclass(frozen=True)
class Shooting:
    """The constants of refinement in flight."""

    newton_steps: int
    rk4_steps: int
    units: tuple[float, ...]
    unit_time: float
    typical_control: float
    longest: float = 0.0  # the time to go beyond which shooting cannot converge; zero for none
    always: bool = False  # whether every step is refined, asked for or not


def centre_and_radius(
    low: tuple[float, ...], high: tuple[float, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Of each range."""
    return np.add(high, low) / 2, np.subtract(high, low) / 2


def endgame(problem: Problem) -> float:
    """The time to go from which the guard caps commands."""
    return max(ENDGAME_SHARE * problem.final_time, 1.5 * problem.period)  # always the last step
