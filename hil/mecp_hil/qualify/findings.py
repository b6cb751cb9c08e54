"""What a qualification has found, and the files that keep it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TypedDict

from mecp_ground.io import files
from mecp_ground.reports.pages import render, write_page
from mecp_onboard.runtime.verdict import warnings_of

PAPER_STEP_MS = 0.28  # its network alone, for `proximity`, on an MYC-Y6ULY2
REPORT, SUMMARY = "report.html", "summary.json"


class Check(TypedDict):
    """A stage's outcome. `passed` is None where an emulator's times leave nothing to judge."""

    name: str
    passed: bool | None
    detail: str


class Figure(TypedDict):
    """`source` is `board`, `emulated` or `paper`."""

    name: str
    value: float
    unit: str
    source: str


class QualifyResult(TypedDict):
    """What `mecp.qualify` returns. `release` is the one that the board is left running."""

    passed: bool
    reasons: list[str]
    warnings: list[str]
    model: str
    model_hash: str
    verdict: str  # of the model's own build, which is not one of the checks
    board: str
    port: str
    baud: int
    refine: bool
    emulated: bool
    target_says: dict[str, str]
    release: str
    checks: list[Check]
    figures: list[Figure]
    campaigns: list[str]
    report: str


@dataclass
class Findings:
    """Filled stage by stage. `campaigns` are the folders of their records."""

    emulated: bool
    warnings: list[str]
    checks: list[Check] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)
    target_says: dict[str, str] = field(default_factory=dict)
    campaigns: list[str] = field(default_factory=list)

    def check(self, name: str, passed: bool, detail: str) -> None:
        """Note an outcome."""
        self.checks.append({"name": name, "passed": passed, "detail": detail})

    def check_timing(self, name: str, passed: bool, detail: str) -> None:
        """Note an outcome that depends on the target's speed."""
        if self.emulated:
            self.checks.append({"name": name, "passed": None, "detail": f"emulated: {detail}"})
        else:
            self.check(name, passed, detail)

    def figure(self, name: str, value: float, unit: str, source: str | None = None) -> None:
        """Note a figure, by default as one of this target's."""
        source = source or ("emulated" if self.emulated else "board")
        self.figures.append({"name": name, "value": float(value), "unit": unit, "source": source})

    def reasons(self) -> list[str]:
        """Why it fails, if it does."""
        return [f"{c['name']}: {c['detail']}" for c in self.checks if c["passed"] is False]


def write_report(folder: Path, result: QualifyResult) -> None:
    """Write the page, and then the same as JSON."""
    campaigns = [Path(record).name for record in result["campaigns"]]
    of_model = warnings_of(result["verdict"])
    page = render(__package__, REPORT, {}, result=result, campaigns=campaigns, of_model=of_model)
    write_page(folder / REPORT, page)
    files.write_json(folder / SUMMARY, result)
