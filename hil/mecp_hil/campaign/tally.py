"""What a campaign's runs add up to, and the verdict on them."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from mecp_ground.simulation.acceptance import Limits, summary
from mecp_hil.campaign import latency
from mecp_hil.campaign.flight import NO_STATUS, Outcome
from mecp_hil.campaign.record import Run
from mecp_onboard.errors import BadInput
from mecp_onboard.status import Status

LINK_EVENTS = ("retries", "damaged", "stale", "restarts", "unplugs")
_INJECTED = "injected_"
_STATUS_NAMES = {status.value: status.name for status in Status}
_REASONS_LISTED = 10


@dataclass(frozen=True)
class Criteria:
    """`limits` hold for each run. `missed` is the share of all deadlines that may be missed."""

    limits: Limits
    missed: float | None = None

    def __post_init__(self) -> None:
        if self.missed is not None and not 0 <= self.missed <= 1:
            raise BadInput(f"--max-missed takes a fraction from 0 to 1, not {self.missed:g}.")


@dataclass(frozen=True)
class Row:
    """One run in a few numbers. `misses` says how it failed, and is empty if it passed."""

    index: int
    terminal_error: float  # infinite if the plant diverged
    effort_excess: float  # NaN without an optimum to compare with
    missed: int
    guarded: int
    link_events: int
    seconds: float
    misses: list[str]


class Tally:
    """Keeps a row for each run, and nothing for each step."""

    def __init__(self, settings: dict[str, Any], criteria: Criteria) -> None:
        self.settings = settings
        self.criteria = criteria
        self.rows: list[Row] = []
        self.latency = {part: latency.Distribution() for part in latency.PARTS}
        self.flown_on: list[dict[str, Any]] = []
        self.stopped = ""  # why the campaign ended early
        self._outcomes = np.zeros(len(Outcome), np.int64)
        self._statuses: Counter[str] = Counter()
        self._events: Counter[str] = Counter()
        self._monitors: dict[str, dict[str, float]] = {}

    @property
    def steps(self) -> int:
        """The steps of all runs."""
        return int(self._outcomes.sum())

    @property
    def missed(self) -> int:
        """The steps whose command did not come in time."""
        return self.steps - int(self._outcomes[Outcome.ON_TIME])

    def add(self, run: Run) -> None:
        """Count a run."""
        flight, outline = run.flight, run.outline
        for part, microseconds in latency.split(flight).items():
            self.latency[part].add(microseconds)
        self._outcomes += np.bincount(flight.outcomes, minlength=len(Outcome))
        statuses = flight.statuses[flight.statuses != NO_STATUS]
        for value, count in zip(*np.unique(statuses, return_counts=True), strict=True):
            self._statuses[_STATUS_NAMES.get(value, f"UNKNOWN_{value}")] += int(count)
        self._events.update(outline.link)
        for name, (low, high) in outline.monitors.items():
            seen = self._monitors.setdefault(name, {"min": low, "max": high})
            seen.update(
                min=np.minimum(seen["min"], low).item(), max=np.maximum(seen["max"], high).item()
            )
        if outline.flown_on not in self.flown_on:
            self.flown_on.append(outline.flown_on)
        measured = math.hypot(*outline.terminal), float(flight.effort)
        error, effort = (math.inf if math.isnan(value) else value for value in measured)
        excess = effort / outline.optimal_effort - 1 if outline.optimal_effort else math.nan
        self.rows.append(
            Row(
                index=outline.index,
                terminal_error=error,
                effort_excess=excess,
                missed=int(np.count_nonzero(flight.outcomes)),
                guarded=int(np.count_nonzero(statuses)),
                link_events=sum(outline.link.get(event, 0) for event in LINK_EVENTS),
                seconds=outline.seconds,
                misses=self._misses(error, excess),
            )
        )

    def deadline_misses(self) -> list[str]:
        """How the campaign failed its limit on missed deadlines, if it did."""
        allowed = self.criteria.missed
        if allowed is None or self.missed <= allowed * self.steps:
            return []
        return [f"{self.missed:,} of {self.steps:,} deadlines missed, over the share {allowed:g}"]

    def result(self) -> dict[str, Any]:
        """The object that `mecp hil --json` prints."""
        failed = [row for row in self.rows if row.misses]
        reasons = [f"run {row.index}: {'; '.join(row.misses)}" for row in failed[:_REASONS_LISTED]]
        reasons += self.deadline_misses()
        excesses = [row.effort_excess for row in self.rows if not math.isnan(row.effort_excess)]
        limits = vars(self.criteria.limits) | {"missed": self.criteria.missed}
        return {
            "passed": not reasons and len(self.rows) == self.settings["runs"],
            "runs": len(self.rows),
            "planned_runs": self.settings["runs"],
            "failed_runs": len(failed),
            "reasons": reasons,
            **{key: self.settings[key] for key in ("model", "model_hash", "seed", "mode", "rate")},
            **(self.flown_on[-1] if self.flown_on else {}),
            "terminal_error": summary([row.terminal_error for row in self.rows]),
            "effort_excess": summary(excesses),
            "unsolved_starts": len(self.rows) - len(excesses),
            "monitors": {name: dict(seen) for name, seen in self._monitors.items()},
            "limits": limits,
            "steps": self.steps,
            "deadlines_missed": self.missed,
            "deadlines": {kind.name.lower(): int(self._outcomes[kind]) for kind in Outcome},
            "latency_us": {part: values.summary() for part, values in self.latency.items()},
            "statuses": dict(self._statuses),
            "link": {event: self._events[event] for event in LINK_EVENTS},
            "injected": {
                name.removeprefix(_INJECTED): count
                for name, count in sorted(self._events.items())
                if name.startswith(_INJECTED)
            },
        }

    def _misses(self, error: float, excess: float) -> list[str]:
        if error == math.inf:
            return ["the plant diverged"]
        limits, misses = self.criteria.limits, []
        if error > limits.terminal_error:
            misses.append(f"terminal error {error:.3g} is over {limits.terminal_error:.3g}")
        if excess > limits.effort_excess:
            misses.append(f"effort excess {excess:.3g} is over {limits.effort_excess:.3g}")
        return misses
