"""A campaign: many runs against one target, each recorded as it ends."""

import contextlib
import datetime
import hashlib
import math
import secrets
import shlex
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mecp_ground.io.progress import Progress
from mecp_ground.model.stored import Model
from mecp_ground.simulation.plant import Plant
from mecp_ground.simulation.scenario import Trial, plan_trials, schedule
from mecp_ground.solvers.shooting import Extremal, solve_many
from mecp_hil.campaign.lockstep import fly_lockstep
from mecp_hil.campaign.realtime import fly_realtime
from mecp_hil.campaign.record import Outline, Record, Run
from mecp_hil.campaign.tally import Criteria, Tally
from mecp_hil.link.bandwidth import check_bandwidth
from mecp_hil.link.connection import Connection, connect
from mecp_hil.link.session import Link
from mecp_hil.report.page import REPORT, write_report
from mecp_onboard.errors import BadInput, LinkFailure

Watch = Callable[[dict[str, Any]], None]
"""Called between runs with the result so far."""

_RATES = (1e-3, 1e5)
_BATCH = 256  # starts solved at a time
_OPTIMAL_SAMPLES = 101
_WATCH_EVERY = 0.2


@dataclass(frozen=True)
class Plan:
    """What to fly. Without a `rate`, a control period lasts that many seconds."""

    runs: int | None = None
    seed: int = 0
    starts: Path | None = None
    disperse: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    noise: Mapping[str, float] = field(default_factory=dict)
    realtime: bool = False
    rate: float | None = None

    def __post_init__(self) -> None:
        low, high = _RATES
        if self.rate is not None and not low <= self.rate <= high:
            raise BadInput(f"--rate must be from {low:g} to {high:g} Hz, not {self.rate:g}.")


def run_campaign(
    model: Model,
    plan: Plan,
    connection: Connection,
    criteria: Criteria,
    out: Path | None,
    progress: Progress,
    watch: Watch | None,
) -> dict[str, Any]:
    """Fly the runs that the record in `out` lacks, and report on all of them."""
    trials = plan_trials(
        model.problem, plan.runs, plan.seed, plan.starts, plan.disperse, plan.noise
    )
    record = Record(out or _new_folder(), _settings(model, plan, connection, trials))
    if plan.realtime and (baud := connection.line_rate()):
        sizes = len(model.problem.states), len(model.problem.controls)
        check_bandwidth(*sizes, baud, record.settings["rate"])
    record.check_free()
    tally = Tally(record.settings, criteria)
    with contextlib.ExitStack() as writing:
        resumed = None
        try:
            with connect(connection, model, plan.seed, progress) as (link, facts):
                writing.enter_context(record.writing(model))
                resumed = _resume(record, tally, facts)
                done = {row.index for row in tally.rows}
                remaining = [trial for trial in trials if trial.index not in done]
                progress("Compiling the plant", 0, 0)
                watched = -math.inf
                for run in _fly(model, remaining, record.settings, link, facts):
                    record.add(run)
                    tally.add(run)
                    progress("Flying", len(tally.rows), len(trials))
                    if watch and time.monotonic() - watched > _WATCH_EVERY:
                        watch(tally.result() | {"record": str(record.folder)})
                        watched = time.monotonic()
        except LinkFailure as error:
            if resumed is None:
                raise
            tally.stopped = str(error)
            _conclude(record, model, tally, resumed, progress)
            raise LinkFailure(
                f"{error}\n{len(tally.rows)} of {len(trials)} runs are recorded. To resume, "
                f"repeat the command with --out {shlex.quote(str(record.folder))}"
            ) from None
        return _conclude(record, model, tally, resumed, progress)


def _resume(record: Record, tally: Tally, facts: dict[str, Any]) -> int:
    for index in record.finished():
        tally.add(record.read(index))
    for earlier in tally.flown_on:
        if changed := [key for key in ("refine", "backend") if earlier[key] != facts[key]]:
            raise BadInput(
                f"The runs in {record.folder} were flown with another --{changed[0]} on the "
                "target. Start it as before, or give a new folder as --out."
            )
    return len(tally.rows)


def _fly(
    model: Model,
    trials: Sequence[Trial],
    settings: dict[str, Any],
    link: Link,
    facts: dict[str, Any],
) -> Iterator[Run]:
    problem, rate = model.problem, settings["rate"]
    plant = Plant(problem)
    for trial, optimum in _with_optima(model, trials):
        times = schedule(trial.time_to_go, problem.period)
        # Compiles, or loads, the integrator outside the timed loop.
        plant.advance(trial.start.copy(), np.zeros(len(problem.controls)), 0.0, trial.parameters)
        began = time.monotonic()
        if settings["mode"] == "realtime":
            flight = fly_realtime(link, plant, trial, times, rate, problem.period)
        else:
            flight = fly_lockstep(link, plant, trial, times, rate)
        terminal, monitors = np.split(
            plant.gauges(flight.states, trial.parameters).T, [len(problem.terminal)]
        )
        outline = Outline(
            index=trial.index,
            model_hash=model.hash,
            seed=settings["seed"],
            flown_on=facts,
            finished=_now(),
            seconds=time.monotonic() - began,
            parameters=dict(zip(problem.parameters, trial.parameters.tolist(), strict=True)),
            terminal=terminal[:, -1].tolist(),
            monitors={
                name: [float(values.min()), float(values.max())]
                for name, values in zip(problem.monitors, monitors, strict=True)
            },
            optimal_effort=float(optimum.effort) if optimum else None,
            link=dict(link.take_events()),
        )
        optimal = np.empty((0, 1 + len(problem.controls)))
        if optimum:
            trajectory = optimum.trajectory(_OPTIMAL_SAMPLES)
            optimal = np.column_stack([trajectory.time_to_go, trajectory.controls])
        yield Run(outline, flight, optimal)


def _with_optima(model: Model, trials: Sequence[Trial]) -> Iterator[tuple[Trial, Extremal | None]]:
    for first in range(0, len(trials), _BATCH):
        batch = trials[first : first + _BATCH]
        starts = np.array([trial.start for trial in batch])
        times = np.array([trial.time_to_go for trial in batch])
        yield from zip(batch, solve_many(model.problem, starts, times), strict=True)


def _conclude(
    record: Record, model: Model, tally: Tally, resumed: int, progress: Progress
) -> dict[str, Any]:
    progress("Writing the report", 0, 0)
    tally.rows.sort(key=lambda row: row.index)
    result = tally.result() | {
        "resumed_runs": resumed,
        "finished": _now(),
        "record": str(record.folder),
        "report": str(record.folder / REPORT),
    }
    write_report(record, model.problem, tally, result)
    return result


def _settings(
    model: Model, plan: Plan, connection: Connection, trials: Sequence[Trial]
) -> dict[str, Any]:
    digest = hashlib.sha256()
    for trial in trials:
        digest.update(np.hstack([trial.time_to_go, trial.start, trial.parameters]).tobytes())
    return {
        "model": model.name,
        "model_hash": model.hash,
        "runs": len(trials),
        "seed": plan.seed,
        "starts": plan.starts and plan.starts.name,
        "starts_hash": digest.hexdigest(),
        "disperse": {name: list(bounds) for name, bounds in plan.disperse.items()},
        "noise": dict(plan.noise),
        "mode": "realtime" if plan.realtime else "lockstep",
        "rate": plan.rate or 1 / model.problem.period,
        # An adapter that was unplugged may come back under another name.
        "target": connection.target or "port",
        "refine": connection.refine,
        "backend": connection.backend,
        "faults": connection.faults.active(),
    }


def _new_folder() -> Path:
    # The suffix parts campaigns that start in the same second.
    return Path("mecp-hil", f"{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}")


def _now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
