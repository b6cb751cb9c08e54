"""Measuring a deployed controller: its step, its link, and two campaigns."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mecp_board.deploy.remote import Board
from mecp_board.packaging.vectors import flown_requests
from mecp_ground.io.progress import Progress
from mecp_ground.model.stored import Model
from mecp_ground.simulation.grading.acceptance import criteria_of
from mecp_ground.simulation.scenario import plan_scenario
from mecp_hil.bench.conduct import run_campaign
from mecp_hil.bench.timing import send_steps
from mecp_hil.campaign.results import CampaignSummary
from mecp_hil.campaign.settings import Pace
from mecp_hil.campaign.tally import CampaignCriteria
from mecp_hil.link.bandwidth import wire_time
from mecp_hil.link.connection import Connection, connect
from mecp_hil.qualify.findings import PAPER_STEP_MS, Findings

_TIMED_STEPS = 2000  # enough for a 99th percentile, and 20 s at 115,200 baud
_BUSY_SHARE = 0.8  # of a period, the most that a slow round trip may fill
_EASY_SHARE = 0.25  # and what it fills when the rate is ours to choose
_MAX_MISSED = 0.01  # of the deadlines: the rate is chosen by the 99th percentile
_LONGEST_RUN = 30.0  # seconds: a longer flight is flown faster than life, if the link allows
_REALTIME_SHARE = 5  # lockstep runs for each real-time one
_SLOW_LINK_MS = 4.0  # beyond the wire's own time: more than USB's polling explains


@dataclass(frozen=True)
class Stages:
    """`rate` is the loop rate that the user requires, if any."""

    model: Model
    board: Board
    connection: Connection
    runs: int
    rate: float | None
    seed: int
    folder: Path
    found: Findings
    progress: Progress

    def run(self) -> None:
        """Fill `found`."""
        requests = flown_requests(self.model, _TIMED_STEPS, self.seed)
        with connect(self.connection, self.model, self.seed, self.progress) as (link, facts):
            times = send_steps(link, requests, self.progress)
        self.found.target_says = facts["target_says"]
        self._note_step(times.compute_us / 1e3)
        self._count_cycles(requests)
        sustained = self._note_link(times.round_trip_us / 1e3, times.compute_us / 1e3)
        flown = self._fly("lockstep", self.runs, Pace())
        self.found.check("lockstep", flown["passed"], _in_words(flown))
        self._fly_realtime(sustained)

    def _wanted_rate(self) -> float:
        return self.rate or 1 / self.model.problem.period

    def _note_step(self, milliseconds: np.ndarray) -> None:
        for name, share in (("median", 0.5), ("99th percentile", 0.99), ("worst", 1.0)):
            self.found.figure(f"step, {name}", np.quantile(milliseconds, share), "ms")
        self.found.figure("the paper's step", PAPER_STEP_MS, "ms", "paper")
        worst, period = float(milliseconds.max()), 1e3 / self._wanted_rate()
        words = f"the worst step took {worst:.3g} ms, and a period is {period:.4g} ms"
        self.found.check_timing("timing", worst < period, words)

    def _count_cycles(self, requests: np.ndarray) -> None:
        self.progress("Counting cycles", 0, 0)
        begins = np.diff(requests[:, 0], prepend=-np.inf) > 0
        rows = np.column_stack([begins, requests]).astype("<f8").tobytes()
        command = ["sh", f"{self.board.folder}/service", "cycles"]
        facts = self.board.run(command, rows, "count cycles on")
        cycles = [int(word) for word in facts.get("cycles", "").split() if word.isdecimal()]
        if len(cycles) != len(requests) or not any(cycles):
            self.found.warnings.append(
                f"The cycle counter cannot be read ({facts.get('no_counter', 'it stands still')}). "
                "It needs a kernel with CONFIG_HW_PERF_EVENTS, and the PMU enabled in the device "
                "tree, which in MYIR's kernel 4.1 it is not."
            )
            return
        self.found.figure("cycles in a step, median", float(np.median(cycles)), "cycles")
        self.found.figure("cycles in a step, worst", max(cycles), "cycles")

    def _note_link(self, round_trips: np.ndarray, steps: np.ndarray) -> float:
        """The loop rate that the link sustains, which its baud rate only bounds."""
        problem, found = self.model.problem, self.found
        median, slow = np.quantile(round_trips, [0.5, 0.99]).tolist()
        found.figure("round trip, median", median, "ms")
        found.figure("round trip, 99th percentile", slow, "ms")
        on_wire = 0.0
        if not found.emulated and (baud := self.connection.line_rate()):
            sizes = len(problem.own_states), len(problem.controls)
            on_wire = 1e3 * wire_time(*sizes, baud, bool(problem.free_time))
            found.figure(f"of that, the bytes at {baud:,} baud", on_wire, "ms")
        added = float(np.median(round_trips - steps)) - on_wire
        if added > _SLOW_LINK_MS and not found.emulated:
            found.warnings.append(
                f"The link adds {added:.3g} ms to the time of its bytes. Suspect the adapter's "
                "latency timer, or a UART driver that waits for a tick: see 'mecp doctor'."
            )
        sustained = 1e3 * _BUSY_SHARE / max(slow, on_wire)
        found.figure("loop rate that the link sustains", sustained, "Hz")
        words = f"it sustains {sustained:,.0f} Hz, and {self._wanted_rate():g} Hz is wanted"
        if self.rate is not None:
            found.check_timing("link", sustained >= self.rate, words)
        elif sustained < self._wanted_rate():
            found.warnings.append(
                f"The {'emulated ' * found.emulated}link is slower than the model's loop: {words}. "
                "So the real-time plant was slowed down. Give --rate to make that a failure."
            )
        return sustained

    def _fly_realtime(self, sustained: float) -> None:
        problem = self.model.problem
        brisk = max(1.0, problem.final_time / _LONGEST_RUN) / problem.period
        easy = min(brisk, sustained * _EASY_SHARE / _BUSY_SHARE)
        rate = min(self.rate, sustained) if self.rate else easy
        runs = max(1, self.runs // _REALTIME_SHARE)
        seconds = runs * problem.final_time / problem.period / rate
        self.progress(f"Flying in real time at {rate:.3g} Hz, for up to {seconds:,.0f} s", 0, 0)
        flown = self._fly("realtime", runs, Pace(True, rate))
        missed, steps = flown["deadlines_missed"], flown["steps"]
        self.found.figure("real-time rate flown", rate, "Hz")
        words = f"{missed:,} of {steps:,} missed at {rate:.4g} Hz, and {_MAX_MISSED:.0%} may be"
        prompt = missed <= _MAX_MISSED * steps
        self.found.check_timing("deadlines", prompt, words)
        # A late emulator says nothing of a board, and neither do the runs that it spoilt.
        note = self.found.check if prompt or flown["passed"] else self.found.check_timing
        note("realtime", flown["passed"], _in_words(flown))

    def _fly(self, name: str, runs: int, pace: Pace) -> CampaignSummary:
        problem = self.model.problem
        flown = run_campaign(
            self.model,
            plan_scenario(problem, runs, self.seed),
            pace,
            self.connection,
            CampaignCriteria(criteria_of(problem)),
            self.folder / name,
            lambda stage, done, total: self.progress(f"{stage} ({name})", done, total),
            None,
        ).summary
        self.found.campaigns.append(flown["record"])
        self.found.figure(f"terminal error, {name}, worst", flown["terminal_error"]["max"], "")
        return flown


def _in_words(flown: CampaignSummary) -> str:
    met = f"{flown['runs'] - flown['failed_runs']} of {flown['runs']} runs met the limits"
    return "; ".join([met, *flown["reasons"]])
