"""The ARM instructions that the very executable spends on a step."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mecp_board.emulators.machine import Machine
from mecp_board.packaging.vectors import flown_requests, flown_runs, hostile_requests, keeps_a_plan
from mecp_ground.model.last_steps import MOST_PERIODS
from mecp_ground.model.program import flight_program
from mecp_ground.model.stored import Model
from mecp_ground.simulation.scenario import DEFAULT_RUNS, plan_trials
from mecp_onboard import layout
from mecp_onboard.link import session
from mecp_onboard.runtime.program import load_program

# Counting is slow, as the emulator calls Python at every branch.
_THINNED = 500  # requests, spread over the runs
_THINNED_RUNS = 10
_ENDING = MOST_PERIODS + 1  # steps, each of which may take its own time
_MOST_FLOWN = 200_000
_WHOLE_STEPS = 5000  # the least that a model with a plan is counted on, in whole runs
_LEAST_WHOLE_RUNS = 3


@dataclass(frozen=True)
class Workload:
    """Runs of requests. Each begins with an empty memory."""

    flown: list[np.ndarray]
    starts: list[np.ndarray]  # more first steps, which have no plan to go on from
    spoilt: list[np.ndarray]


def workload(model: Model, seed: int) -> Workload:
    """Requests from ten runs, with the first and all of the last of each, and as many spoilt.

    What a step costs a model with a plan depends on the steps before, so it gets whole runs.
    """
    problem = model.problem
    if not keeps_a_plan(model):
        steps = round(problem.final_time / problem.period)
        requests = flown_requests(model, min(_THINNED_RUNS * steps, _MOST_FLOWN), seed)
        stride = max(1, len(requests) // _THINNED)
        thinned = [np.vstack([run[:-_ENDING:stride], run[-_ENDING:]]) for run in _split(requests)]
        return Workload(thinned, [], _split(hostile_requests(np.vstack(thinned), seed)))
    runs = list(flown_runs(model, _THINNED_RUNS, seed))
    whole = max(_LEAST_WHOLE_RUNS, math.ceil(_WHOLE_STEPS / np.mean([len(run) for run in runs])))
    trials = plan_trials(problem, DEFAULT_RUNS, seed)
    starts = [np.array([[trial.time_to_go, *trial.start]]) for trial in trials]
    return Workload(runs[:whole], starts, _split(hostile_requests(_thin(np.vstack(runs)), seed)))


def _thin(requests: np.ndarray) -> np.ndarray:
    return requests[:: -max(1, len(requests) // _THINNED)][::-1]


def _split(requests: np.ndarray) -> list[np.ndarray]:
    """A run begins wherever the time to go does not fall or stay."""
    times = requests[:, layout.TIME_TO_GO]
    return np.split(requests, np.flatnonzero(~(times[1:] <= times[:-1])) + 1)


def count_steps(
    executable: Path, model: Model, work: Workload
) -> tuple[dict[str, int | None], int]:
    """The counts that `mecp bench` gives, but for `framing`, and the most bytes of stack.

    That is of any step, and of the self-test, which steps from a frame that holds two memories.
    """
    sizes = load_program(flight_program(model), "model")
    machine, empty = Machine(executable), bytes(layout.DOUBLE * (sizes.MEMORY + sizes.SETTINGS + 1))
    request, reply, memory = map(machine.place, (bytes(4096), bytes(4096), empty))

    def counts(name: str, runs: list[np.ndarray]) -> list[int]:
        found = []
        for run in runs:
            machine.write(memory, empty)
            for row in run:
                machine.write(request, row.tobytes())
                kept = np.append(row[len(row) - sizes.SETTINGS :], 1.0)  # as mecp_set leaves them
                machine.write(memory + layout.DOUBLE * sizes.MEMORY, kept.tobytes())
                found.append(machine.call(name, request, reply, memory))
        return found

    inputs, outputs = machine.place(bytes(4 * sizes.INPUTS)), machine.place(bytes(4096))
    network = 0
    for row in np.random.default_rng(0).standard_cauchy((100, sizes.INPUTS)):
        machine.write(inputs, row.astype(np.float32).tobytes())
        network = max(network, machine.call("mecp_network", inputs, outputs))
    flown = counts("mecp_step", work.flown)
    in_flight = max(flown + counts("mecp_step", work.starts))
    everything = work.flown + work.starts + work.spoilt
    found = {
        "network": network,
        "typical_step": int(np.median(flown)),
        "step_in_flight": in_flight,
        "step": max(in_flight, *counts("mecp_step", work.spoilt)),
        "refined_step": max(counts("mecp_refined_step", everything)) if model.can_refine else None,
    }
    testing = Machine(executable, follow_stack=True)
    testing.call("mecp_self_test")
    return found, max(machine.stack_used(), testing.stack_used())


def count_framing(executable: Path, hello: bytes, steps: list[bytes]) -> int:
    """The most that it takes to receive one of the frames `steps`, whole, and frame its answer."""
    machine = Machine(executable)
    words, octets = machine.place(bytes(4 * session.WORDS)), machine.place(bytes(session.OCTETS))
    data, request, reply = (machine.place(bytes(4096)) for _ in range(3))
    machine.call("mecp_session_start", words, octets, 0, data)

    def receive(frame: bytes, actions: tuple[int, ...]) -> int:
        machine.write(data, frame)
        arguments = ("mecp_session_receive", words, octets, data, len(frame), request)
        count = machine.call(*arguments)
        assert machine.result() in actions
        return count + machine.call(*arguments)  # the shell asks until there is nothing to do

    receive(hello, (session.SEND,))
    random, worst = np.random.default_rng(0), 0
    for frame in steps:
        count = receive(frame, (session.STEP, session.NEW_RUN))
        machine.write(reply, np.array([0, *random.random(255)]).tobytes())
        count += machine.call("mecp_session_answer", words, octets, reply, reply, 12_345)
        worst = max(worst, count)
    return worst
