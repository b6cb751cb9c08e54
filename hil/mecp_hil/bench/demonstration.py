"""The demo's flights: a model that was just built, then a shipped one, and one page of both."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mecp_ground.io.progress import Progress
from mecp_ground.model.stored import Model, load_model
from mecp_ground.simulation.grading.acceptance import criteria_of
from mecp_ground.simulation.scenario import plan_scenario
from mecp_hil.bench.conduct import Campaign, Watch, run_campaign
from mecp_hil.campaign.settings import Pace
from mecp_hil.campaign.tally import CampaignCriteria
from mecp_hil.link.connection import Connection
from mecp_hil.report.overview import write_overview

_SECOND_RUNS = 20  # at most: enough to show a spread, in a few seconds


def demonstrate(
    built: Mapping[str, Any],
    out: Path,
    second: Model | None,
    runs: int,
    seed: int,
    progress: Progress,
    watch: Watch | None,
) -> Campaign:
    """The campaign of the model in `out`, whose summary fails if the build or the second did."""

    def fly(model: Model, name: str, count: int, earlier: dict[str, list[str]]) -> Campaign:
        scenario, target = plan_scenario(model.problem, count, seed), Connection(target="local")
        criteria = CampaignCriteria(criteria_of(model.problem), earlier=earlier)
        folder = _unused(out, name)
        return run_campaign(model, scenario, Pace(), target, criteria, folder, progress, watch)

    failures = []
    if not built["passed"]:
        failures = [f"the build failed {built['failed_runs']} of its {built['runs']} runs"]
        failures += built["advice"]
    flown = [first := fly(load_model(out / "model"), "hil", runs, {"build": failures})]
    summary = first.summary.copy()
    if second:
        progress(f"Next: {second.name}, as it is", 0, 0)
        flown.append(then := fly(second, "then", min(runs, _SECOND_RUNS), {}))
        reasons = [f"{second.name}: {reason}" for reason in then.summary["reasons"]]
        summary["then"] = dict(then.summary)
        summary["passed"] &= then.summary["passed"]
        summary["reasons"] = summary["reasons"] + reasons
    page = _unused(out, "report", ".html")
    write_overview(page, flown, built.get("report"))
    summary["overview"] = str(page)
    return first._replace(summary=summary)


def _unused(folder: Path, name: str, suffix: str = "") -> Path:
    """What an earlier demo left is kept."""
    marks = ("" if number == 1 else f"-{number}" for number in itertools.count(1))
    return next(path for mark in marks if not (path := folder / f"{name}{mark}{suffix}").exists())
