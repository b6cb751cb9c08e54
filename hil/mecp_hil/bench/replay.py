"""Sending a record's inputs to another target, and comparing its commands with the recorded."""

import dataclasses

import numpy as np

from mecp_ground.io.progress import Progress
from mecp_ground.model.stored import Model
from mecp_ground.problems import fields
from mecp_ground.simulation.closed_loop import NO_STATUS
from mecp_hil.bench.timing import send_steps
from mecp_hil.campaign.flight import Deadline, Flight
from mecp_hil.campaign.record import Record
from mecp_hil.campaign.results import Difference, ReplaySummary
from mecp_hil.link.connection import Connection, connect
from mecp_hil.link.session import Link
from mecp_onboard.errors import BadInput, LinkFailure


def replay_record(
    record: Record, model: Model, connection: Connection, tolerance: float, progress: Progress
) -> tuple[ReplaySummary, np.ndarray]:
    """Passes if every run is there, and the target answers as recorded.

    Also returns each run's largest difference, which is NaN for one that is missing.

    No status may differ, and no command by more than `tolerance` of its run's peak. A controller's
    own time to go is part of its command, and is held to that share of its own peak.
    """
    if (tolerance := fields.number(tolerance, "--tolerance")) < 0:
        raise BadInput(f"--tolerance takes a number from zero up, not {tolerance:g}.")
    indices = record.finished()
    if not indices:
        raise BadInput(f"{record.folder} has no finished run. Resume its campaign first.")
    first = record.read(indices[0])
    sizes = first.flight.states.shape[1], first.flight.controls.shape[1]
    if sizes != (len(model.problem.states), len(model.problem.controls)):
        raise BadInput(
            f"The record has {sizes[0]} states and {sizes[1]} controls, and {model.name} does "
            "not. Give a model of the same problem."
        )
    if np.isfinite(first.flight.own_time_to_go).any() and not model.problem.free_time:
        raise BadInput(
            f"The record's final time is free, and that of {model.name} is not. Give a model of "
            "the same problem."
        )
    refine = first.outline.flown_on["refine"]
    steps = differing = 0
    largest = np.full(record.settings["runs"], np.nan)
    worst: Difference = {"max": 0.0, "run": None, "step": None}
    with connect(dataclasses.replace(connection, refine=refine), model, 0, progress) as connected:
        link, facts = connected
        if facts["refine"] != refine:
            raise LinkFailure(
                "The target refines its commands and the record's did not. Start it without "
                "--refine."
            )
        for done, index in enumerate(indices, start=1):
            flight, apart = record.read(index).flight, model.problem.has_cost
            answered, differences, statuses_differ = compare_flight(link, flight, apart)
            steps += len(answered)
            differing += statuses_differ
            largest[index] = differences.max(initial=0.0)
            if largest[index] > worst["max"]:
                step = int(answered[differences.argmax()])
                worst = {"max": float(differences.max()), "run": index, "step": step}
            progress("Replaying", done, len(indices))
    if not steps:
        raise BadInput(f"No step in {record.folder} was answered. Replay another record.")
    reasons = _reasons(record, worst, tolerance, differing)
    return {
        "passed": not reasons,
        "reasons": reasons,
        "runs": len(indices),
        "planned_runs": record.settings["runs"],
        "steps": steps,
        "recorded_on": first.outline.flown_on["target"],
        "target": facts["target"],
        "where": facts["where"],
        "difference": worst,
        "tolerance": tolerance,
        "statuses_differing": differing,
    }, largest


def _reasons(record: Record, worst: Difference, tolerance: float, differing: int) -> list[str]:
    reasons = []
    if missing := record.missing():
        reasons.append(
            f"{len(missing):,} of {record.settings['runs']:,} runs are missing from the record, "
            f"the first being run {missing[0]}: restore them, or resume the campaign"
        )
    if worst["max"] > tolerance:
        reasons.append(
            f"run {worst['run']}, step {worst['step']}: the command differs by {worst['max']:.3g} "
            f"of the run's peak, over {tolerance:g}"
        )
    if differing:
        reasons.append(f"the status differs in {differing:,} steps")
    return reasons


def compare_flight(
    link: Link, flight: Flight, apart: bool = False
) -> tuple[np.ndarray, np.ndarray, int]:
    """The answered steps, the difference in each, and the number of statuses that differ.

    A step that went unanswered may or may not have reached the controller, whose guard remembers
    the largest command. So the run is sent with none of those steps and with all of them, and the
    recorded command must lie between the two. They are the same wherever the guard does not cap.

    If `apart`, each control is held to its own peak: only the effort makes their units alike.
    """
    answered, sent = flight.statuses != NO_STATUS, flight.outcomes != Deadline.NOT_SENT
    histories = [answered, sent] if (sent != answered).any() else [answered]
    replies = [_send(link, flight, history) for history in histories]
    statuses, controls, left = (np.array(part)[:, answered] for part in zip(*replies, strict=True))
    recorded, own = flight.controls[answered], flight.own_time_to_go[answered]
    groups = np.split(np.arange(recorded.shape[1]), recorded.shape[1] if apart else 1)
    differences = np.max([_differences(recorded[:, i], controls[..., i]) for i in groups], axis=0)
    if not np.isnan(own).all():
        differences = np.maximum(differences, _differences(own[:, None], left[..., None]))
    differing = np.count_nonzero((statuses != flight.statuses[answered]).all(axis=0))
    return np.flatnonzero(answered), differences, int(differing)


def _differences(recorded: np.ndarray, replayed: np.ndarray) -> np.ndarray:
    """How far each recorded row is outside the histories' range, as a share of the largest."""
    nearest = np.clip(recorded, replayed.min(axis=0), replayed.max(axis=0))
    peak = np.linalg.norm(recorded, axis=1).max(initial=0.0) or 1.0
    shares = np.linalg.norm(nearest - recorded, axis=1) / peak
    return np.nan_to_num(shares, nan=np.inf, posinf=np.inf)


def _send(link: Link, flight: Flight, chosen: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each step's status, command and time to go. The target restarts where the recorded did."""
    requests = np.column_stack([flight.time_to_go[:-1], flight.measured])
    statuses, controls = np.full(len(chosen), NO_STATUS), np.full(flight.controls.shape, np.nan)
    steps, left = np.flatnonzero(chosen), np.full(len(chosen), np.nan)
    for part in np.split(steps, np.searchsorted(steps, flight.restart_steps)):
        replies = send_steps(link, requests[part])
        statuses[part], controls[part] = replies.statuses, replies.controls
        left[part] = replies.times_to_go
    return statuses, controls, left
