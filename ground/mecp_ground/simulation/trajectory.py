"""One trajectory as arrays, whether it was solved or flown."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mecp_ground.equations.sampled import phase_of_rows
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
        phase: With `[[phases]]`, each row's, counted from 0. A boundary has a row on each side.
        phase_names: The problem's phases.
    """

    time: np.ndarray
    states: np.ndarray
    controls: np.ndarray
    state_names: tuple[str, ...]
    control_names: tuple[str, ...]
    phase: np.ndarray | None = None
    phase_names: tuple[str, ...] = ()


def from_rows(problem: Problem, rows: np.ndarray, ends: Sequence[float] = ()) -> Trajectory:
    """Of rows of the time since the start, the states and the controls; and the phases' `ends`."""
    time, states, controls = np.hsplit(rows, [1, 1 + len(problem.states)])
    phase = phase_of_rows(time[:, 0], ends[: len(problem.phases)]) if problem.phases else None
    names = problem.states, problem.controls, phase, tuple(each.name for each in problem.phases)
    return Trajectory(time[:, 0], states, controls, *names)
