"""The evidence that a campaign leaves beside its record: JSON, JUnit XML, plots and one page."""

from collections.abc import Mapping
from typing import Any

from mecp_ground.io import files
from mecp_ground.problems.problem import Problem
from mecp_ground.reports.pages import render, write_page
from mecp_ground.simulation.runs import Runs, badness
from mecp_hil.campaign.record import SUMMARY, Record
from mecp_hil.campaign.results import CampaignSummary
from mecp_hil.campaign.tally import Tally
from mecp_hil.report.junit import junit_xml
from mecp_hil.report.plots import draw_figures

REPORT = "report.html"
_RUNS_LISTED = 20


def write_report(record: Record, tally: Tally, runs: Runs, result: CampaignSummary) -> None:
    """Write every file. The summary comes last, as it marks the campaign finished."""
    problem = tally.problem
    files.write_file(record.folder / "junit.xml", junit_xml(tally))
    rows = sorted(tally.rows, key=lambda r: badness(problem, (r.outcome, r.verdict)), reverse=True)
    figures = draw_figures(runs, tally) if runs.tracks else {}
    for name, image in figures.items():
        files.write_file(record.folder / f"{name}.png", image)
    page = render(
        __package__,
        REPORT,
        figures,
        result=result,
        problem=problem,
        excess="cost_excess" if problem.has_cost else "effort_excess",
        settings=record.settings,
        ranges=problem.settings,
        flaws=_flaws(problem, record.settings),
        stopped=tally.stopped,
        flown_on=tally.flown_on,
        rows=rows[:_RUNS_LISTED],
        drawn=len(runs.tracks),
        time_scale=record.settings["rate"] * problem.period,
    )
    write_page(record.folder / REPORT, page)
    files.write_json(record.folder / SUMMARY, result)


def _flaws(problem: Problem, settings: dict[str, Any]) -> dict[str, Mapping[str, Any]]:
    """How the plant differed from the ideal one, by the problem's tables and by the options."""
    sensors = {x: "not measured" if size is None else size for x, size in problem.sensors.items()}
    times = {"delay": problem.actuators.delay, "lag": problem.actuators.lag}
    return {
        "noise": sensors | settings["noise"],
        "disturbances": {} if "plant" in settings else problem.disturbances,
        **{k: dict(zip(problem.controls, v, strict=True)) for k, v in times.items() if any(v)},
        **{key: settings.get(key, {}) for key in ("gain", "bias", "set")},
    }
