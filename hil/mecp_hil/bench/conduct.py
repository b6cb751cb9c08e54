"""A campaign: many runs against one target, each recorded as it ends."""

import contextlib
import datetime
import functools
import math
import secrets
import shlex
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mecp_ground.io.progress import Progress
from mecp_ground.model.stored import Model
from mecp_ground.problems.problem import Problem
from mecp_ground.simulation.expressions import expressions_of
from mecp_ground.simulation.grading.outcome import OPTIMAL_SAMPLES, Basis
from mecp_ground.simulation.outcomes import groups
from mecp_ground.simulation.plant import Plant
from mecp_ground.simulation.plants.simulator import PlantFailure, Simulator
from mecp_ground.simulation.runs import Runs, Track
from mecp_ground.simulation.scenario import Scenario, Trial
from mecp_ground.simulation.yardsticks import better_optimum, nominal_optima, own_optima
from mecp_ground.solvers.references import Optimum
from mecp_hil.campaign.lockstep import fly_lockstep
from mecp_hil.campaign.realtime import fly_realtime
from mecp_hil.campaign.record import Record
from mecp_hil.campaign.results import CampaignSummary
from mecp_hil.campaign.run_file import Outline, Run, not_this_campaigns
from mecp_hil.campaign.settings import Pace, settings_of
from mecp_hil.campaign.tally import CampaignCriteria, Tally
from mecp_hil.link.bandwidth import check_bandwidth
from mecp_hil.link.connection import Connection, connect
from mecp_hil.link.session import Link
from mecp_hil.report.page import REPORT, write_report
from mecp_onboard.errors import BadInput, LinkFailure
from mecp_onboard.runtime.verdict import warnings_of

Watch = Callable[[CampaignSummary], None]
"""Called between runs with the result so far."""

_WATCH_EVERY = 0.2  # seconds
_WATCH_SHARE = 0.1  # of a campaign's time at most, as adding up takes longer with every run


class Campaign(NamedTuple):
    """A finished campaign."""

    summary: CampaignSummary
    runs: Runs


def run_campaign(
    model: Model,
    scenario: Scenario,
    pace: Pace,
    connection: Connection,
    criteria: CampaignCriteria,
    out: Path | None,
    progress: Progress,
    watch: Watch | None,
    simulator: Simulator | None = None,
) -> Campaign:
    """Fly the runs that the record in `out` lacks, and report on all of them."""
    problem, trials = model.problem, scenario.trials
    settings = settings_of(model, scenario, pace, connection, simulator.name if simulator else None)
    record = Record(out or _new_folder(), settings)
    if pace.realtime and (baud := connection.line_rate()):
        sizes = len(problem.own_states), len(problem.controls)
        check_bandwidth(*sizes, baud, record.settings["rate"], bool(problem.free_time))
    record.check_free()
    for _ in _recorded(record, trials, problem):  # refuses a foreign run before any change
        pass
    tally = Tally(problem, record.settings, criteria)
    tally.warnings = [*warnings_of(model.verdict), *scenario.warnings]
    with contextlib.ExitStack() as writing:
        resumed = None
        try:
            with connect(connection, model, scenario.seed, progress) as (link, facts):
                writing.enter_context(record.writing(model))
                resumed = _resume(record, trials, tally, facts)
                progress("Compiling the plant, and flying the first run", 0, 0)
                due = -math.inf
                for run in _fly(model, trials, record, link, facts, simulator):
                    record.add(run)
                    tally.add(run)
                    progress("Flying", len(tally.rows), len(trials))
                    if watch and (began := time.monotonic()) > due:
                        watch(_result(record, tally, resumed))
                        due = began + max(_WATCH_EVERY, (time.monotonic() - began) / _WATCH_SHARE)
        except (LinkFailure, PlantFailure) as error:
            if resumed is None:
                raise
            tally.stopped = str(error)
            result = _conclude(record, tally, resumed, progress).summary
            failure = (PlantFailure if isinstance(error, PlantFailure) else LinkFailure)(
                f"{error}\n{len(tally.rows)} of {len(trials)} runs are recorded. To resume, "
                f"repeat the command with --out {shlex.quote(str(record.folder))}"
            )
            if isinstance(failure, PlantFailure):
                failure.result = result
            raise failure from error.__cause__
        return _conclude(record, tally, resumed, progress)


def _recorded(record: Record, trials: Sequence[Trial], problem: Problem) -> Iterator[Run]:
    for index in record.finished():
        run = record.read(index)
        if not run.is_of(trials[index], bool(problem.free_time)):
            raise not_this_campaigns(record.path(index))
        yield run


def _resume(record: Record, trials: Sequence[Trial], tally: Tally, facts: dict[str, Any]) -> int:
    for run in _recorded(record, trials, tally.problem):
        tally.add(run)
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
    record: Record,
    link: Link,
    facts: dict[str, Any],
    simulator: Simulator | None,
) -> Iterator[Run]:
    problem, settings, expressions = model.problem, record.settings, expressions_of(model.problem)
    plant = Plant(problem, simulator)
    fly = fly_realtime if settings["mode"] == "realtime" else fly_lockstep
    basis = Basis.NOMINAL if simulator else Basis.OWN
    for trial, optimum in _with_optima(problem, trials, set(record.missing()), basis):
        began = time.monotonic()
        flight = fly(link, plant, trial, settings["rate"])
        seconds, replaced = time.monotonic() - began, None
        own = optimum if basis == Basis.OWN else None
        if own and (better := better_optimum(problem, trial, flight.flown(), own.cost)):
            optimum, replaced = better, float(own.cost)
        states = expressions.along(flight.time_to_go, flight.states)
        terminal, monitors = expressions.terminal_and_monitors(states, trial.parameters)
        outline = Outline(
            index=trial.index,
            model_hash=model.hash,
            seed=settings["seed"],
            flown_on=facts,
            finished=_now(),
            seconds=seconds,
            parameters=dict(zip(problem.parameters, trial.parameters.tolist(), strict=True)),
            terminal=terminal[-1].tolist(),
            monitors={
                name: [float(values.min()), float(values.max())]
                for name, values in zip(problem.monitors, monitors.T, strict=True)
            },
            optimal_effort=float(optimum.effort) if optimum else None,
            link=dict(link.take_events()),
            draws=dict(trial.draws),
            plant_hash=simulator.digest if simulator else "",
            basis=basis,
            replaced_cost=replaced,
        )
        optimal = np.empty((0, 1 + len(problem.controls)))
        if optimum:
            trajectory = optimum.trajectory(OPTIMAL_SAMPLES)
            optimal = np.column_stack([trajectory.time_to_go, trajectory.controls])
        yield Run(outline, flight, optimal, float(optimum.cost) if optimum else math.nan)


def _with_optima(
    problem: Problem, trials: Sequence[Trial], wanted: Collection[int], basis: Basis
) -> Iterator[tuple[Trial, Optimum | None]]:
    """Whole groups are solved, so that the optima are `simulate`'s even after an interruption."""
    solve = own_optima if basis == Basis.OWN else nominal_optima
    for group in groups(trials):
        if any(trial.index in wanted for trial in group):
            pairs = zip(group, solve(problem, group), strict=True)
            yield from (pair for pair in pairs if pair[0].index in wanted)


def _result(record: Record, tally: Tally, resumed: int) -> CampaignSummary:
    paths = {"record": str(record.folder), "report": str(record.folder / REPORT)}
    return tally.result(resumed_runs=resumed, finished=_now(), **paths)


def _conclude(record: Record, tally: Tally, resumed: int, progress: Progress) -> Campaign:
    progress("Writing the report", 0, 0)
    tally.rows.sort(key=lambda row: row.index)
    result = _result(record, tally, resumed)
    runs = Runs(
        tally.problem, tally.judged, tally.criteria.runs, functools.partial(_tracks, record)
    )
    write_report(record, tally, runs, result)
    return Campaign(result, runs)


def _tracks(record: Record, indices: list[int]) -> list[Track]:
    return [record.read(index).track() for index in indices]


def _new_folder() -> Path:
    # The suffix parts campaigns that start in the same second.
    return Path("mecp-hil", f"{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}")


def _now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
