"""Send many steps through every kind of link fault, to the Python and the native target.

    python benchmarks/soak_link.py [--frames 1000000] [--seed 0]

The commands of a clean pass are the truth. A tap between the injector and the port sees what the
target really sent, so the target's conduct is judged apart from the host's. Exits 1 on any fault
that was acted on or not recovered from.
"""

import argparse
import contextlib
import json
import os
import sys
import time
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mecp_ground.model.stored import load_model
from mecp_ground.simulation.scenario import plan_trials
from mecp_hil.bench.timing import time_steps
from mecp_hil.link import wire
from mecp_hil.link.connection import start_target
from mecp_hil.link.faults import CHANCES, Faults, FaultyLine
from mecp_hil.link.session import Link, TargetRestarted
from mecp_onboard.link import protocol

RUN_LENGTH, RUNS = 50, 20
CHANCE = 0.005
UNPLUG_EVERY = 1000  # steps
RESTARTS = (100, 200)  # steps: early, so that one process's memory is followed afterwards
GROWTH_ALLOWED = 2.0  # MB, between a tenth of the way and the end


@dataclass
class Exchange:
    """What became of the frames with one sequence number."""

    unanswered: int = 0  # good requests, less the target's replies
    undelivered: int = 0  # good replies, less those that came out of the byte stream
    ignored: int = 0  # requests sent again although a good reply had come
    delivered: bool = False
    reply: bytes | None = None

    def good_frames_lost(self):
        return max(0, self.unanswered) + max(0, self.undelivered) + self.ignored


class TappedLine(FaultyLine):
    """Follows each frame into the injector, which tells it whether the frame stayed good."""

    def __init__(self, port, seed):
        super().__init__(port, 4_000_000, Faults(**dict.fromkeys(CHANCES, CHANCE)), seed, None)
        self.exchanges = defaultdict(Exchange)
        self.frames = self.target_errors = 0
        self._newest = None  # the number of the session's last step, or of its HELLO
        self._delivered = wire.Deframer()
        self._tap(self.outward, self._sent)
        self._tap(self.inward, self._replied)

    def _tap(self, channel, note):
        put = channel.put

        def tapped(frame, now):
            self.frames += 1
            good = not set(put(frame, now)) - {"split", "repeat"}
            for message in wire.Deframer().feed(frame):
                note(message, self.exchanges[message.sequence], good)

        channel.put = tapped

    def _sent(self, message, exchange, good):
        exchange.unanswered += good and not self.trouble
        exchange.ignored += exchange.delivered

    def _replied(self, message, exchange, good):
        exchange.unanswered -= 1
        exchange.undelivered += good
        if message.kind == protocol.WELCOME and not exchange.reply:
            exchange.reply, self._newest = message.payload, message.sequence
        if message.kind == protocol.COMMAND:
            # Stepping twice would change the compute time; a stale step would go backwards.
            exchange.reply = exchange.reply or message.payload
            forward = (message.sequence - self._newest) % 2**32 <= 1
            self.target_errors += exchange.reply != message.payload or not forward
            self._newest = message.sequence

    def read(self, timeout):
        data = super().read(timeout)
        for message in self._delivered.feed(data):
            self.exchanges[message.sequence].undelivered -= 1
            self.exchanges[message.sequence].delivered = True
        return data

    def cut(self):
        """Retries still on their way when the line goes down are lost in that fault, not after."""
        self.exchanges[self._newest].unanswered = 0

    def settle(self):
        """The most good frames lost in any exchange whose replies must all have come by now."""
        old = [self.exchanges.pop(sequence) for sequence in list(self.exchanges)[:-8]]
        return max((exchange.good_frames_lost() for exchange in old), default=0)


def megabytes(pid):
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6


def distinct_requests(model, seed):
    """Runs in which no two commands are alike, so that a stale one cannot pass for fresh."""
    trials = plan_trials(model.problem, RUNS, seed)
    shares = np.linspace(1, 0.7, RUN_LENGTH)
    return np.array([[trial.time_to_go * s, *trial.start] for trial in trials for s in shares])


def restart(target, link, request):
    """How many different frames the host sends to have a session again after a restart."""
    link.line.cut()
    target.restart()
    link.begin_run()
    before = set(link.line.exchanges)
    with contextlib.suppress(TargetRestarted):
        link.exchange(request[0], request[1:])
    link.reconnect()
    return len(set(link.line.exchanges) - before)


def soak(kind, model, steps, seed):
    requests = distinct_requests(model, seed)
    with start_target(kind, model, refine=False, backend="numba") as target:
        truth = list(map(tuple, time_steps(target.port, model.hash, requests).controls.tolist()))
        assert len(set(truth)) == len(truth)
        requests = requests.tolist()
        with contextlib.closing(TappedLine(target.port, seed)) as line:
            link = Link(line, model.hash, refine=False, timeout=30)
            link.least_patience = 0.002
            wrong = lost = longest = reopening = 0
            memory, began = [], time.monotonic()
            for step in range(steps):
                place = step % len(requests)
                if step in RESTARTS:
                    reopening = max(reopening, restart(target, link, requests[place]))
                if place % RUN_LENGTH == 0:
                    link.begin_run()
                    lost = max(lost, line.settle())
                if step % UNPLUG_EVERY == UNPLUG_EVERY // 2:
                    line.cut()
                    line.unplug("unplugged", 0.005)
                command = link.exchange(requests[place][0], requests[place][1:])
                wrong += command.control != truth[place]
                longest = max(longest, link.heard_at - link.sent_at)
                if step in (steps // 10, steps - 1):
                    memory.append([megabytes(os.getpid()), megabytes(target.process.pid)])
            growth = np.subtract(memory[1], memory[0])
            return {
                "target": kind,
                "steps": steps,
                "frames": line.frames,
                "seconds": round(time.monotonic() - began, 1),
                "events": dict(sorted(link.take_events().items())),
                "wrong_commands": wrong,
                "stale_or_repeated_steps": line.target_errors,
                "most_good_frames_lost": max(lost, line.settle()),
                "frames_to_reopen_a_session": reopening,
                "longest_step_ms": round(longest * 1e3, 1),
                "growth_mb": dict(
                    zip(("harness", "target"), growth.round(2).tolist(), strict=True)
                ),
            }


def holds(result):
    return (
        result["wrong_commands"] == result["stale_or_repeated_steps"] == 0
        and result["most_good_frames_lost"] < 2
        and result["frames_to_reopen_a_session"] <= 2
        and max(result["growth_mb"].values()) < GROWTH_ALLOWED
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--model", default="proximity")
    parser.add_argument("--frames", type=int, default=1_000_000, help="steps, without retries")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    model = load_model(given.model)
    results = [soak(kind, model, given.frames // 2, given.seed) for kind in ("local", "native")]
    print(json.dumps(results, indent=1))
    sys.exit(0 if all(map(holds, results)) else 1)


if __name__ == "__main__":
    main()
