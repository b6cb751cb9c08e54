"""The ARM instructions that the very executable spends on a step, at worst."""

from pathlib import Path

import numpy as np

from mecp_board.emulators.machine import Machine
from mecp_board.packaging.vectors import flown_requests, hostile_requests
from mecp_ground.model.program import flight_program
from mecp_ground.model.stored import Model
from mecp_onboard.link import session
from mecp_onboard.runtime.program import load_program


def trying_requests(model: Model, count: int, seed: int) -> np.ndarray:
    """Half `count` from ten whole runs, their last periods included, and as many spoilt."""
    steps = round(model.problem.final_time / model.problem.period)
    flown = flown_requests(model, min(10 * steps, 200_000), seed)
    thinned = flown[:: -max(1, 2 * len(flown) // count)][::-1]
    return np.concatenate([thinned, hostile_requests(thinned, seed)])


def count_steps(executable: Path, model: Model, requests: np.ndarray) -> dict[str, int | None]:
    """The most that `network`, `step` and `refined_step` take. A step includes its guard."""
    sizes = load_program(flight_program(model), "model")
    machine = Machine(executable)
    request, reply = machine.place(requests[0].tobytes()), machine.place(bytes(4096))
    memory = machine.place(bytes(8 * sizes.MEMORY))

    def worst_step(name: str) -> int:
        worst, previous = 0, -np.inf
        for row in requests:
            if not row[0] <= previous:  # a new run
                machine.write(memory, bytes(8 * sizes.MEMORY))
            previous = row[0]
            machine.write(request, row.tobytes())
            worst = max(worst, machine.call(name, request, reply, memory))
        return worst

    inputs, outputs = machine.place(bytes(4 * sizes.INPUTS)), machine.place(bytes(4096))
    network = 0
    for row in np.random.default_rng(0).standard_cauchy((100, sizes.INPUTS)):
        machine.write(inputs, row.astype(np.float32).tobytes())
        network = max(network, machine.call("mecp_network", inputs, outputs))
    return {
        "network": network,
        "step": worst_step("mecp_step"),
        "refined_step": worst_step("mecp_refined_step") if model.can_refine else None,
    }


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
