"""One page for several campaigns, which links to the full report of each."""

import os
import urllib.parse
from collections.abc import Sequence
from pathlib import Path

from mecp_ground.pictures import flights, sheet
from mecp_ground.reports.pages import render, write_page
from mecp_ground.simulation.runs import Runs
from mecp_hil.campaign.results import CampaignSummary


def write_overview(
    path: Path, campaigns: Sequence[tuple[CampaignSummary, Runs]], build_report: str | None
) -> None:
    """`build_report` is the page of the build that the first campaign flew."""

    def link(target: str) -> str:
        return urllib.parse.quote(Path(os.path.relpath(target, path.parent)).as_posix())

    pictures = {
        str(place): [flights.states_and_commands(runs), flights.planes(runs)]
        for place, (_, runs) in enumerate(campaigns)
    }
    page = render(
        __package__,
        "overview.html",
        sheet.pngs(pictures),
        campaigns=[(own, runs.problem, link(own["report"])) for own, runs in campaigns],
        passed=all(own["passed"] for own, _ in campaigns),
        build_report=build_report and link(build_report),
    )
    write_page(path, page)
