"""The functions behind `mecp demo`, `hil`, `ports`, `replay` and `serve`."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NoReturn

import numpy as np

import mecp
from mecp._arguments import checked
from mecp._results import CampaignResult, ReplayResult
from mecp_ground.io.folders import claimed
from mecp_ground.io.progress import Progress, silent
from mecp_ground.model.program import flight_program
from mecp_ground.model.stored import load_model
from mecp_ground.simulation.grading.acceptance import criteria_of
from mecp_ground.simulation.plants.loading import open_simulator
from mecp_ground.simulation.scenario import plan_scenario
from mecp_hil.bench.conduct import Watch, run_campaign
from mecp_hil.bench.demonstration import demonstrate
from mecp_hil.bench.replay import replay_record
from mecp_hil.campaign.record import Record
from mecp_hil.campaign.settings import Pace
from mecp_hil.campaign.tally import CampaignCriteria
from mecp_hil.link.connection import Connection
from mecp_hil.link.faults import Faults
from mecp_hil.link.ports import PortsResult, list_adapters
from mecp_onboard.link.protocol import DEFAULT_BAUD, DEFAULT_TIMEOUT
from mecp_onboard.runtime import shell
from mecp_onboard.runtime.verdict import warn
from mecp_onboard.settings import checked_values


@checked
def hil(
    model: str | Path,
    *,
    port: str | None = None,
    target: str | None = None,
    runs: int | None = None,
    seed: int = 0,
    starts: str | Path | np.ndarray | None = None,
    disperse: Mapping[str, Sequence[float] | float] | None = None,
    noise: Mapping[str, float] | None = None,
    gain: Mapping[str, Sequence[float] | float] | None = None,
    bias: Mapping[str, float] | None = None,
    settings: Mapping[str, float] | None = None,
    plant: object = None,
    realtime: bool = False,
    rate: float | None = None,
    baud: int = DEFAULT_BAUD,
    refine: bool = False,
    backend: str = "numba",
    timeout: float = DEFAULT_TIMEOUT,
    faults: Mapping[str, float] | None = None,
    max_terminal_error: float | None = None,
    max_effort_excess: float | None = None,
    max_missed: float | None = None,
    out: str | Path | None = None,
    progress: Progress = silent,
    watch: Watch | None = None,
) -> CampaignResult:
    """Fly the simulated plant against a controller over a serial link, and record it in `out`.

    Args:
        model: A built-in name, or a model folder.
        port: A device, `socket://HOST:PORT` or `rfc2217://HOST:PORT`, where a controller answers.
        target: What to start here in the place of `port`: `local`, `native`, `qemu`, `qemu-python`
            or `virtual-board`.
        runs: How many runs. By default 100, or all of `starts`.
        seed: Chooses the starts, dispersions, noise and faults.
        starts: A CSV file with a column for each state, and optionally `time_to_go` if the final
            time is fixed; or an array with a row for each. By default they are from the envelope.
        disperse: For a parameter of the plant, the range that each run draws it from, or one value.
        noise: For a state, the standard deviation of the Gaussian noise on its measurement.
            It replaces the figure under [sensors].
        gain: For a control, the range that each run draws its actuator's gain from, or one value.
        bias: For a state, the standard deviation of its sensor's offset, drawn for each run.
        settings: Values for the problem's settings. Each run draws the others from their ranges.
        plant: What to fly in the place of the problem's dynamics: `FILE.py:NAME`, `FILE.fmu`, or an
            object with the methods `reset(state, parameters)` and `advance(control, duration)`.
        realtime: Whether the plant follows the wall clock. Otherwise it waits for each reply.
        rate: Control periods in a second of wall time. By default 1 / `control_period`.
        baud: The line's rate, the same at both ends.
        refine: Whether to correct each command by Newton's method.
        backend: What runs the network: `numba` or `tflite`.
        timeout: Seconds of silence before giving up.
        faults: The faults to inject, by the names of `--fault`, such as `{"lose": 0.01}`.
        max_terminal_error: Overrides the problem's limit on the terminal error.
        max_effort_excess: Overrides its limit on the cost over the optimum, as a share of that.
        max_missed: The share of all deadlines that may be missed. By default any.
        out: The folder of the record. An interrupted campaign there is resumed.
        progress: Called with a stage's name, the work done and its total.
        watch: Called between runs with the result so far.
    """
    connection = Connection(
        port, target, baud, refine, backend, timeout, Faults.named(faults or {})
    )
    pace, loaded = Pace(realtime, rate), load_model(model)
    flaws, foreign = (disperse, noise, gain, bias), plant is not None
    scenario = plan_scenario(loaded.problem, runs, seed, starts, *flaws, settings, foreign)
    warn(loaded.verdict)
    criteria = CampaignCriteria(
        criteria_of(loaded.problem, max_terminal_error, max_effort_excess), max_missed
    )
    folder = None if out is None else Path(out)
    with open_simulator(plant, loaded.problem) as simulator:
        flown = run_campaign(
            loaded, scenario, pace, connection, criteria, folder, progress, watch, simulator
        )
    return CampaignResult(flown.summary)._of(flown.runs)


@checked
def replay(
    record: str | Path,
    *,
    port: str | None = None,
    target: str | None = None,
    model: str | Path | None = None,
    tolerance: float = 1e-4,
    baud: int = DEFAULT_BAUD,
    backend: str = "numba",
    timeout: float = DEFAULT_TIMEOUT,
    progress: Progress = silent,
) -> ReplayResult:
    """Send a record's inputs to a target, which runs `model` or else the recorded one.

    Args:
        record: The folder that `hil` wrote.
        port: A device, `socket://HOST:PORT` or `rfc2217://HOST:PORT`, where a controller answers.
        target: What to start here in the place of `port`: `local`, `native`, `qemu`, `qemu-python`
            or `virtual-board`.
        model: A built-in name or a model folder, in the place of the recorded model.
        tolerance: The largest difference that passes, as a share of a run's peak command.
        baud: The line's rate, the same at both ends.
        backend: What runs the network: `numba` or `tflite`.
        timeout: Seconds of silence before giving up.
        progress: Called with a stage's name, the work done and its total.
    """
    connection = Connection(port, target, baud, backend=backend, timeout=timeout)
    opened = Record.open(Path(record))
    loaded = opened.model() if model is None else load_model(model)
    warn(loaded.verdict)
    summary, differences = replay_record(opened, loaded, connection, tolerance, progress)
    return ReplayResult(summary)._of(differences)


def ports() -> PortsResult:
    """The serial adapters of this machine."""
    return {"ports": list_adapters()}


@checked
def serve(
    model: str | Path,
    *,
    port: str,
    baud: int = DEFAULT_BAUD,
    refine: bool = False,
    backend: str = "numba",
    settings: Mapping[str, float] | None = None,
    ready: Callable[[str], None] = shell.announce,
) -> NoReturn:
    """Answer a plant on `port` until the port fails.

    Args:
        model: A built-in name, or a model folder.
        port: A device or a pyserial URL.
        baud: The line's rate, the same at both ends.
        refine: Whether to correct each command by Newton's method.
        backend: What runs the network: `numba` or `tflite`.
        settings: Values for the problem's `[settings]`, until the plant sets others.
        ready: Called with one line once the controller is compiled and warm.
    """
    loaded = load_model(model)
    values = checked_values(loaded.problem.settings, settings)
    warn(loaded.verdict)
    shell.serve(flight_program(loaded), port, baud, refine, backend, ready, values, loaded.verdict)


@checked
def demo(
    problem: str | Path = "proximity",
    *,
    out: str | Path = "mecp-demo",
    runs: int = 100,
    then: str | Path | None = "noisy_mars",
    seed: int = 0,
    progress: Progress = silent,
    watch: Watch | None = None,
) -> CampaignResult:
    """Build a controller and fly it through the harness, then fly a built-in noisy landing.

    It passes only if all three do. The result is the first campaign's, with the second's under
    `then`, and the path of one page for both under `overview`. Earlier records are kept.

    Args:
        problem: A built-in name, or a problem file.
        out: The folder for the model, the records and the page.
        runs: How many runs to fly through the harness; at most 20 of `then`.
        then: The model to fly afterwards, as it is; or None.
        seed: The same seed repeats the result exactly.
        progress: Called with a stage's name, the work done and its total.
        watch: Called between runs with the result so far.
    """
    second = None if then is None else load_model(then)
    if second:
        warn(second.verdict)
    with claimed(Path(out)):
        built = mecp.build(problem, Path(out, "model"), seed=seed, progress=progress)
        if built["displaced"]:
            progress(f"The earlier model is kept in {built['displaced']}", 0, 0)
        flown = demonstrate(built, Path(out), second, runs, seed, progress, watch)
    return CampaignResult(flown.summary)._of(flown.runs)
