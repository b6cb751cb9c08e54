"""Requests as a controller meets them in flight, and the workstation's replies to them."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from mecp_ground.model.program import flight_program
from mecp_ground.model.stored import Model
from mecp_ground.simulation.closed_loop import fly
from mecp_ground.simulation.scenario import DEFAULT_RUNS, plan_trials, schedule
from mecp_onboard import layout
from mecp_onboard.runtime.controller import Controller

# How far a target's command may be from the workstation's, as a part of the largest command.
# Processors round the float32 network differently: they fuse and order its sums in their own ways.
TOLERANCE = 1e-4
# In an integer model, a different rounding is a whole step of an activation.
_INTEGER_TOLERANCE = {"int8": 5e-2, "int16x8": 5e-3}


def flown_requests(model: Model, count: int, seed: int) -> np.ndarray:
    """`count` rows of [time to go, state...], from closed-loop runs across the envelope."""
    steps = len(schedule(model.problem.final_time, model.problem.period)) - 1
    return np.vstack(list(_runs(model, math.ceil(count / steps), seed)))[:count]


def hostile_requests(requests: np.ndarray, seed: int) -> np.ndarray:
    """`requests` with values made wrong, from slightly to absurdly, so that the guard acts."""
    random = np.random.default_rng(seed)
    factors = [0.0, -1.0, 1e-300, 1e-9, 0.5, 3.0, 1e3, 1e12, 1e150, np.inf, np.nan]
    spoilt = random.random(requests.shape) < 1.5 / requests.shape[1]
    with np.errstate(all="ignore"):
        return np.where(spoilt, requests * random.choice(factors, requests.shape), requests)


def replies(controller: Controller, requests: np.ndarray) -> np.ndarray:
    """The reply to each request, with all of them taken as one run."""
    controller.reset()
    rows = np.empty((len(requests), len(controller.reply)))
    for row, request in zip(rows, requests, strict=True):
        controller.request[:] = request
        controller.advance()
        row[:] = controller.reply
    return rows


def self_test_requests(model: Model) -> np.ndarray:
    """Points along three runs, then one request for each way of coasting."""
    runs = list(_runs(model, 3, seed=0))
    # The ends of runs are left out: there, round-off alone can decide a status.
    nominal = [run[int(part * len(run))] for part in (0.0, 0.2, 0.4, 0.6, 0.8) for run in runs]
    times = (np.nan, 2 * model.problem.final_time, 0.0)
    return np.array([*nominal, *([time, *nominal[0][layout.STATE :]] for time in times)])


def expectation(model: Model, requests: np.ndarray, refine: bool, backend: str) -> dict[str, Any]:
    """What a target must answer: `status` and `control` by request, `tolerance` by control."""
    controller = Controller(flight_program(model), refine=refine, backend=backend)
    rows = replies(controller, requests)
    part = _INTEGER_TOLERANCE.get(model.precision, TOLERANCE)
    return {
        "status": rows[:, layout.STATUS].astype(int).tolist(),
        "control": rows[:, layout.CONTROL :].tolist(),
        "tolerance": (part * np.abs(rows[:, layout.CONTROL :]).max(axis=0)).tolist(),
    }


def _runs(model: Model, runs: int, seed: int) -> Iterator[np.ndarray]:
    """The requests of each run."""
    for first in range(0, runs, DEFAULT_RUNS):
        count, batch = min(DEFAULT_RUNS, runs - first), seed + first // DEFAULT_RUNS
        flights = fly(model, plan_trials(model.problem, count, batch))
        yield from np.dstack([flights.times, flights.states])[:, :-1]
