"""The functions behind `mecp demo`, `hil`, `ports`, `replay` and `serve`."""

import itertools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NoReturn

import mecp
from mecp_ground.io.progress import Progress, silent
from mecp_ground.model.program import flight_program
from mecp_ground.model.stored import load_model
from mecp_ground.simulation.grading.acceptance import criteria_of
from mecp_ground.simulation.scenario import check_seed, plan_scenario
from mecp_hil.bench.conduct import Watch, run_campaign
from mecp_hil.bench.replay import replay_record
from mecp_hil.campaign.record import Record
from mecp_hil.campaign.results import CampaignResult, ReplayResult
from mecp_hil.campaign.settings import Pace
from mecp_hil.campaign.tally import CampaignCriteria
from mecp_hil.link.connection import Connection
from mecp_hil.link.faults import Faults
from mecp_hil.link.ports import PortsResult, list_adapters
from mecp_onboard.link.protocol import DEFAULT_BAUD, DEFAULT_TIMEOUT
from mecp_onboard.runtime import shell


def hil(
    model: str | Path,
    *,
    port: str | None = None,
    target: str | None = None,
    runs: int | None = None,
    seed: int = 0,
    starts: str | Path | None = None,
    disperse: Mapping[str, tuple[float, float] | float] | None = None,
    noise: Mapping[str, float] | None = None,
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

    `watch` is given the result so far, between runs.
    """
    connection = Connection(
        port, target, baud, refine, backend, timeout, Faults.named(faults or {})
    )
    pace, loaded = Pace(realtime, rate), load_model(model)
    scenario = plan_scenario(loaded.problem, runs, seed, starts, disperse, noise)
    criteria = CampaignCriteria(
        criteria_of(loaded.problem, max_terminal_error, max_effort_excess), max_missed
    )
    folder = None if out is None else Path(out)
    return run_campaign(loaded, scenario, pace, connection, criteria, folder, progress, watch)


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
    """Send a record's inputs to a target, which runs `model` or else the recorded one."""
    connection = Connection(port, target, baud, backend=backend, timeout=timeout)
    opened = Record.open(Path(record))
    loaded = opened.model() if model is None else load_model(model)
    return replay_record(opened, loaded, connection, tolerance, progress)


def ports() -> PortsResult:
    """The serial adapters of this machine."""
    return {"ports": list_adapters()}


def serve(
    model: str | Path,
    *,
    port: str,
    baud: int = DEFAULT_BAUD,
    refine: bool = False,
    backend: str = "numba",
    ready: Callable[[str], None] = shell.announce,
) -> NoReturn:
    """Answer a plant on `port` until the port fails. `ready` is given one line once warm."""
    shell.serve(flight_program(load_model(model)), port, baud, refine, backend, ready)


def demo(
    problem: str | Path = "proximity",
    *,
    out: str | Path = "mecp-demo",
    runs: int = 100,
    seed: int = 0,
    progress: Progress = silent,
    watch: Watch | None = None,
) -> CampaignResult:
    """Build a controller in `out`/model, and fly it through the harness into `out`/hil.

    It passes only if both do. An earlier record is kept: the next go to hil-2, hil-3 and so on.
    """
    seed, folder = check_seed(seed), Path(out, "model")
    built = mecp.build(problem, folder, seed=seed, progress=progress)
    failures = []
    if not built["passed"]:
        failures = [f"the build failed {built['failed_runs']} of its {built['runs']} runs"]
        failures += built["advice"]
    model = load_model(folder)
    records = (Path(out, "hil" if n == 1 else f"hil-{n}") for n in itertools.count(1))
    return run_campaign(
        model,
        plan_scenario(model.problem, runs, seed),
        Pace(),
        Connection(target="local"),
        CampaignCriteria(criteria_of(model.problem), earlier={"build": failures}),
        next(record for record in records if not record.exists()),
        progress,
        watch,
    )
