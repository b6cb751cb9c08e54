"""One trajectory as arrays, whether it was solved or flown."""

from dataclasses import dataclass

import numpy as np

from mecp_ground.problems.problem import Problem


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The states and controls along one trajectory.

    Attributes:
        time: Since the start, increasing. A switch of the control has a row on each side.
        states: A row for each time, and a column for each of `state_names`.
        controls: Likewise for `control_names`. A flown command is held until the next row.
        state_names: The problem's states; in a flight, then its settings.
        control_names: The problem's controls.
    """

    time: np.ndarray
    states: np.ndarray
    controls: np.ndarray
    state_names: tuple[str, ...]
    control_names: tuple[str, ...]


def from_rows(problem: Problem, rows: np.ndarray) -> Trajectory:
    """Of rows of the time since the start, the states and the controls."""
    time, states, controls = np.hsplit(rows, [1, 1 + len(problem.states)])
    return Trajectory(time[:, 0], states, controls, problem.states, problem.controls)
