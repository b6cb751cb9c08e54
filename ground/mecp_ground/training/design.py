"""The choices behind one network. `train` makes them once, and `build` may revise them."""

from dataclasses import dataclass

from mecp_ground.equations.system import System
from mecp_ground.problems.settings import Training


@dataclass(frozen=True)
class Design:
    """`inputs` is plain, scaled or whitened; None leaves the choice to the samples."""

    inputs: str | None
    hidden: tuple[int, ...]
    steps: int
    recovery: float
    horizon: float = 1.0  # of a whitened network's prediction, in the plant's fastest time constant
    solve_last: bool = False  # whether the last command is solved for; with whitening it always is
    focus: tuple[tuple[float, ...], ...] = ()  # starts around which half of the kicks fall


def first_design(system: System, settings: Training) -> Design:
    """What [training] asks for. By default, the paper's three layers of 30 up to four states."""
    hidden = settings.hidden or (30 if system.n <= 4 else 8 * system.n,) * 3
    inputs = None if settings.inputs == "scaled" else settings.inputs
    return Design(inputs, hidden, settings.steps, settings.recovery)
