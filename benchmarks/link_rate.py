"""The harness's lockstep rate beside a bare pyserial echo, and its deadlines beside an empty loop.

    python benchmarks/link_rate.py [--rounds 7] [--rate 1000]

Rounds alternate between the contenders, so that a busy moment falls on all alike. The echo sends
frames of the same sizes over the same kind of pty link, and does nothing else.
"""

import argparse
import contextlib
import platform
import statistics
import sys
import time

import numpy as np
import serial

from mecp_board.emulators.process import serve_behind_pty
from mecp_ground.model.stored import load_model
from mecp_ground.simulation.plant import Plant
from mecp_ground.simulation.scenario import plan_trials, schedule
from mecp_hil.campaign.lockstep import fly_lockstep
from mecp_hil.campaign.realtime import fly_realtime
from mecp_hil.link.connection import Connection, connect
from mecp_hil.link.wire import frame_sizes

ECHO = """
import sys, serial
port, request, reply = serial.Serial(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])
print("ready", flush=True)
while True:
    port.write(port.read(request).ljust(reply)[:reply])
"""
RUNS_A_ROUND = 3


def echo_rate(port, sizes, steps):
    request, began = bytes(sizes[0]), time.perf_counter()
    for _ in range(steps):
        port.write(request)
        assert len(port.read(sizes[1])) == sizes[1]
    return steps / (time.perf_counter() - began)


def empty_loop_misses(rate, steps):
    """Ticks at which a loop that only sleeps woke after the next tick was due."""
    origin, missed = time.perf_counter(), 0
    for step in range(1, steps + 1):
        time.sleep(max(0.0, origin + step / rate - time.perf_counter()))
        missed += time.perf_counter() > origin + (step + 1) / rate
    return missed


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--model", default="proximity")
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--rate", type=float, default=1000.0)
    given = parser.parse_args()
    model = load_model(given.model)
    problem, plant = model.problem, Plant(model.problem)
    sizes = frame_sizes(len(problem.states), len(problem.controls))
    trials, run_steps = (
        plan_trials(problem, RUNS_A_ROUND, 0),
        len(schedule(problem.final_time, problem.period)) - 1,
    )
    steps = RUNS_A_ROUND * run_steps
    with contextlib.ExitStack() as stack:
        command = [sys.executable, "-c", ECHO]
        peer = stack.enter_context(
            serve_behind_pty(lambda device: [*command, device, *map(str, sizes)], "echo", False, 60)
        )
        echo = stack.enter_context(serial.Serial(peer.port, timeout=10))
        links = {
            kind: stack.enter_context(connect(Connection(target=kind), model))[0]
            for kind in ("local", "native")
        }
        fly_lockstep(links["local"], plant, trials[0], given.rate)  # warms both ends
        rates = {name: [] for name in ("pyserial echo", *links)}
        missed = dict.fromkeys(("empty loop", *links), 0)
        for _ in range(given.rounds):
            rates["pyserial echo"].append(echo_rate(echo, sizes, steps))
            for kind, link in links.items():
                began = time.perf_counter()
                for trial in trials:
                    fly_lockstep(link, plant, trial, given.rate)
                rates[kind].append(steps / (time.perf_counter() - began))
        for _ in range(given.rounds):
            missed["empty loop"] += empty_loop_misses(given.rate, run_steps)
            for kind, link in links.items():
                flight = fly_realtime(link, plant, trials[0], given.rate)
                missed[kind] += np.count_nonzero(flight.outcomes)
    print(f"{platform.platform()}; frames of {sizes[0]} and {sizes[1]} bytes")
    print(f"lockstep, steps a second (median, least and most of {given.rounds} rounds)")
    for name, values in rates.items():
        median = statistics.median(values)
        ratio = median / statistics.median(rates["pyserial echo"])
        print(
            f"  {name:14}{median:8.0f}{min(values):8.0f}{max(values):8.0f}  {ratio:.2f} of the echo"
        )
    ticks = given.rounds * run_steps
    print(f"deadlines missed at {given.rate:g} Hz, of {ticks}")
    for name, count in missed.items():
        print(f"  {name:14}{count:8}  {count / ticks:.2%}")


if __name__ == "__main__":
    main()
