"""The function behind `mecp qualify`."""

from collections.abc import Sequence
from pathlib import Path

from mecp._arguments import checked
from mecp_board.deploy import defaults
from mecp_board.deploy.deployment import FlightOptions
from mecp_ground.io.progress import Progress, silent
from mecp_ground.model.stored import load_model
from mecp_hil.qualify import qualification
from mecp_hil.qualify.findings import QualifyResult
from mecp_onboard.link.protocol import DEFAULT_BAUD, DEFAULT_TIMEOUT
from mecp_onboard.runtime.verdict import warn


@checked
def qualify(
    model: str | Path,
    *,
    board: str | None = None,
    port: str | None = None,
    target: str | None = None,
    board_port: str = defaults.PORT,
    baud: int = DEFAULT_BAUD,
    refine: bool = False,
    rate: float | None = None,
    runs: int = defaults.QUALIFY_RUNS,
    seed: int = 0,
    timeout: float = DEFAULT_TIMEOUT,
    folder: str = defaults.FOLDER,
    ssh_options: Sequence[str] = (),
    out: str | Path | None = None,
    progress: Progress = silent,
) -> QualifyResult:
    """Examine a board, deploy a model on it, time it, fly it, and write one report.

    Unless it passes, the board is left running the release that it had.

    Args:
        model: A built-in name, or a model folder.
        board: `USER@HOST`, or a name from your ssh configuration.
        port: The workstation's end of the serial line.
        target: `virtual-board`, to emulate one in the place of `board` and `port`.
        board_port: The board's own end of the serial line.
        baud: The line's rate.
        refine: Whether to correct every command by Newton's method.
        rate: The steps a second that the link must sustain. Without it, a slow link is a warning.
        runs: How many runs to fly in lockstep. A fifth as many are flown in real time.
        seed: Chooses the starts.
        timeout: Seconds of silence on the line before giving up.
        folder: Where the board keeps its releases.
        ssh_options: Each a `KEY=VALUE`, as for ssh's `-o`.
        out: A new folder for the report. By default a dated name.
        progress: Called with a stage's name, the work done and its total.
    """
    flight = FlightOptions(board_port, baud, refine)
    plan = qualification.Qualification(
        board, port, target, folder, ssh_options, flight, runs, rate, seed, timeout
    )
    loaded = load_model(model)
    warn(loaded.verdict)
    return qualification.qualify(loaded, plan, out, progress)
