"""Sending a record's inputs to another target, and comparing its commands with the recorded."""

import dataclasses
import math
from typing import Any

import numpy as np

from mecp_ground.io.progress import Progress
from mecp_ground.model.stored import Model
from mecp_hil.bench.timing import send_steps
from mecp_hil.campaign.flight import NO_STATUS, Flight
from mecp_hil.campaign.record import Record
from mecp_hil.link.connection import Connection, connect
from mecp_hil.link.session import Link
from mecp_onboard.errors import BadInput, LinkFailure


def replay_record(
    record: Record, model: Model, connection: Connection, tolerance: float, progress: Progress
) -> dict[str, Any]:
    """Passes if no status differs, and no command by more than `tolerance` of its run's peak."""
    if not 0 <= tolerance < math.inf:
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
    refine = first.outline.flown_on["refine"]
    steps = differing = 0
    worst: dict[str, Any] = {"max": 0.0, "run": None, "step": None}
    with connect(dataclasses.replace(connection, refine=refine), model, 0, progress) as connected:
        link, facts = connected
        if facts["refine"] != refine:
            raise LinkFailure(
                "The target refines its commands and the record's did not. Start it without "
                "--refine."
            )
        for done, index in enumerate(indices, start=1):
            answered, differences, statuses_differ = _compare(link, record.read(index).flight)
            steps += len(answered)
            differing += statuses_differ
            if differences.max(initial=0.0) > worst["max"]:
                step = int(answered[differences.argmax()])
                worst = {"max": float(differences.max()), "run": index, "step": step}
            progress("Replaying", done, len(indices))
    if not steps:
        raise BadInput(f"No step in {record.folder} was answered. Replay another record.")
    return {
        "passed": worst["max"] <= tolerance and not differing,
        "runs": len(indices),
        "steps": steps,
        "recorded_on": first.outline.flown_on["target"],
        "target": facts["target"],
        "where": facts["where"],
        "difference": worst,
        "tolerance": tolerance,
        "statuses_differing": differing,
    }


def _compare(link: Link, flight: Flight) -> tuple[np.ndarray, np.ndarray, int]:
    answered = np.flatnonzero(flight.statuses != NO_STATUS)
    replies = send_steps(link, np.column_stack([flight.time_to_go[:-1], flight.measured])[answered])
    recorded = flight.controls[answered]
    peak = np.linalg.norm(recorded, axis=1).max(initial=0.0) or 1.0
    differences = np.linalg.norm(replies.controls - recorded, axis=1) / peak
    statuses_differ = np.count_nonzero(replies.statuses != flight.statuses[answered])
    return answered, np.where(np.isnan(differences), np.inf, differences), int(statuses_differ)
