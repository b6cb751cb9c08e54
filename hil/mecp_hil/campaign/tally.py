"""What a campaign's runs add up to: the simulation's verdict on each, and the link's figures."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from mecp_ground.problems import fields
from mecp_ground.problems.problem import Problem
from mecp_ground.simulation.grading.acceptance import Criteria
from mecp_ground.simulation.grading.grades import grade
from mecp_ground.simulation.grading.outcome import Basis, Outcome, Totals, outcome_of, peak_of
from mecp_ground.simulation.grading.verdict import Verdict, judge
from mecp_ground.simulation.runs import Judged
from mecp_hil.campaign import latency
from mecp_hil.campaign.flight import Deadline
from mecp_hil.campaign.results import CampaignSummary
from mecp_hil.campaign.run_file import Run
from mecp_hil.link.faults import INJECTED, unmet_faults
from mecp_onboard.errors import BadInput
from mecp_onboard.status import Status

LINK_EVENTS = ("retries", "damaged", "stale", "restarts", "unplugs")


@dataclass(frozen=True)
class CampaignCriteria:
    """`runs` holds for each run. `missed` is the share of all deadlines that may be missed.

    `earlier` names checks that came before the flights, each with how it failed, if it did.
    """

    runs: Criteria
    missed: float | None = None
    earlier: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.missed is not None:
            missed = fields.number(self.missed, "--max-missed")
            if not 0 <= missed <= 1:
                raise BadInput(f"--max-missed takes a fraction from 0 to 1, not {missed:g}.")
            object.__setattr__(self, "missed", missed)


@dataclass(frozen=True)
class Row:
    """One run in a few numbers."""

    outcome: Outcome
    verdict: Verdict
    missed: int
    link_events: int
    seconds: float

    @property
    def index(self) -> int:
        return self.outcome.index

    @property
    def guarded(self) -> int:
        """The steps whose status was not OK."""
        return sum(count for status, count in self.outcome.statuses.items() if status != Status.OK)


class Tally:
    """Keeps a row for each run, and nothing for each step."""

    def __init__(
        self, problem: Problem, settings: dict[str, Any], criteria: CampaignCriteria
    ) -> None:
        self.problem = problem
        self.settings = settings
        self.criteria = criteria
        self.rows: list[Row] = []
        self.latency = {part: latency.Distribution() for part in latency.PARTS}
        self.flown_on: list[dict[str, Any]] = []
        self.stopped = ""  # why the campaign ended early
        self.warnings: Sequence[str] = ()  # about the scenario
        self._deadlines = np.zeros(len(Deadline), np.int64)
        self._aborted = 0
        self._plants: set[str] = set()
        self._events: Counter[str] = Counter()

    @property
    def steps(self) -> int:
        """The steps of all runs, with those of attempts that a restart cut short."""
        return int(self._deadlines.sum())

    @property
    def missed(self) -> int:
        """The steps whose command did not come in time."""
        return self.steps - int(self._deadlines[Deadline.ON_TIME])

    @property
    def judged(self) -> list[Judged]:
        return [(row.outcome, row.verdict) for row in self.rows]

    @property
    def complete(self) -> bool:
        return len(self.rows) == self.settings["runs"]

    def add(self, run: Run) -> None:
        """Judge and count a run."""
        flight, outline = run.flight, run.outline
        for part, microseconds in latency.split(flight).items():
            self.latency[part].add(microseconds)
        deadlines = np.concatenate([flight.aborted_outcomes, flight.outcomes])
        self._deadlines += np.bincount(deadlines, minlength=len(Deadline))
        self._aborted += len(flight.aborted_outcomes)
        self._events.update(outline.link)
        if outline.flown_on not in self.flown_on:
            self.flown_on.append(outline.flown_on)
        effort = math.nan if outline.optimal_effort is None else outline.optimal_effort
        cost = run.optimal_cost if self.problem.has_cost else effort
        replaced = math.nan if outline.replaced_cost is None else outline.replaced_cost
        optimal = Totals(cost, effort, peak_of(run.optimal[:, 1:]), replaced, Basis(outline.basis))
        track = run.track()
        outcome = outcome_of(
            self.problem, track.index, track.parameters, track.flown, optimal, outline.draws
        )
        self._plants.add(outline.plant_hash)
        self.rows.append(
            Row(
                outcome,
                judge(self.problem, outcome, self.criteria.runs),
                missed=int(np.count_nonzero(deadlines != Deadline.ON_TIME)),
                link_events=sum(outline.link.get(event, 0) for event in LINK_EVENTS),
                seconds=outline.seconds,
            )
        )

    def checks(self) -> dict[str, Sequence[str]]:
        """Each check of the campaign as a whole, and how it failed, if it did."""
        checks, allowed = dict(self.criteria.earlier), self.criteria.missed
        if allowed is not None:
            words = (
                f"{self.missed:,} of {self.steps:,} deadlines missed, over the share {allowed:g}"
            )
            checks["deadlines"] = [words] if self.missed > allowed * self.steps else []
        if self.rows and not any(row.outcome.statuses for row in self.rows):
            checks["replies"] = ["no step was answered in time to act: check the link's delay"]
        if self.complete and (unmet := unmet_faults(self.settings["faults"], self._events)):
            checks["faults"] = unmet
        return checks

    def _unlimited_misses(self) -> list[str]:
        """In lockstep the plant waits, so only real time shows whether a deadline is kept."""
        if self.settings["mode"] != "realtime" or self.criteria.missed is not None:
            return []
        return [
            f"{self.missed:,} of {self.steps:,} deadlines were missed "
            f"({100 * self.missed / max(self.steps, 1):.3g}%), and no limit was set on them: "
            "give one with --max-missed"
        ] * bool(self.missed)

    def result(self, **more: Any) -> CampaignSummary:
        """The object that `mecp hil --json` prints, given the keys that are not of the runs."""
        criteria = self.criteria.runs
        grades = grade(self.problem, self.judged, criteria)
        reasons = [reason for failures in self.checks().values() for reason in failures]
        grades["caveats"] += (unlimited := self._unlimited_misses())
        grades["warnings"][:0] = [*self.warnings, *unlimited]
        if len(self._plants) > 1:
            grades["warnings"].append(f"the plant {self.settings['plant']} changed between runs")
        result = {
            **grades,
            "passed": grades["passed"] and self.complete and not reasons,
            "reasons": grades["reasons"] + reasons,
            "planned_runs": self.settings["runs"],
            **{key: self.settings[key] for key in ("model", "model_hash", "seed", "mode", "rate")},
            **(self.flown_on[-1] if self.flown_on else {}),
            "limits": {**criteria.limits(), "missed": self.criteria.missed},
            "steps": self.steps,
            "aborted_steps": self._aborted,
            "deadlines_missed": self.missed,
            "deadlines": {kind.name.lower(): int(self._deadlines[kind]) for kind in Deadline},
            "latency_us": {part: values.summary() for part, values in self.latency.items()},
            "link": {event: self._events[event] for event in LINK_EVENTS},
            "injected": {
                name.removeprefix(INJECTED): count
                for name, count in sorted(self._events.items())
                if name.startswith(INJECTED)
            },
        }
        return cast(CampaignSummary, result | more)
