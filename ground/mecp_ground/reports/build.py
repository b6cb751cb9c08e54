"""The report that `build` leaves in a model's folder."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mecp_ground.datasets.coverage import Coverage
from mecp_ground.model.stored import Model
from mecp_ground.reports.pages import render
from mecp_ground.simulation.runs import Runs


@dataclass(frozen=True)
class Evidence:
    """What a build's pictures are of. `curve` is as in the model's manifest."""

    runs: Runs
    coverage: Coverage
    curve: np.ndarray


def build_page(model: Model, summary: Mapping[str, Any], evidence: Evidence) -> str:
    """It holds no time or path, so the same build gives the same page."""
    runs = evidence.runs
    return render(
        __package__,
        "build.html",
        draw_figures(evidence),
        result=summary,
        model=model,
        problem=runs.problem,
        drawn=len(runs.tracks),
        shown=len(evidence.coverage.starts),
    )


def draw_figures(evidence: Evidence) -> dict[str, bytes]:
    """Each by its name in the page."""
    from mecp_ground.pictures import errors, flights, learning, sheet  # matplotlib is slow to load

    runs = evidence.runs
    pictures = {
        "errors": [errors.histograms(runs)],
        "starts": errors.by_start(runs),
        "coverage": [learning.coverage(evidence.coverage, runs.starts[runs.failed])],
        "training": [learning.training(evidence.curve)],
        "flights": [flights.states_and_commands(runs)],
        "planes": [flights.planes(runs)],
        "margins": [flights.margins(runs)],
    }
    return sheet.pngs(pictures)
