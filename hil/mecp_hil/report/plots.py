"""The figures of a campaign, as PNG files."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mecp_ground.pictures import errors, flights, sheet
from mecp_ground.pictures.drawing import (
    BLUE,
    GREEN,
    INK,
    LIMIT,
    ORANGE,
    drawable,
    key,
    logarithmic,
    mark,
)
from mecp_ground.pictures.sheet import Legend, Section
from mecp_ground.simulation.runs import Runs
from mecp_hil.campaign.latency import EDGES
from mecp_hil.campaign.tally import Tally


def draw_figures(runs: Runs, tally: Tally) -> dict[str, bytes]:
    """Each figure by name."""
    sections = {
        "trajectories": flights.states(runs),
        "controls": flights.commands(runs),
        "planes": flights.planes(runs),
        "margins": flights.margins(runs),
        "errors": errors.histograms(runs),
        "latency": latency(tally),
    }
    return sheet.pngs({name: [section] for name, section in sections.items()})


def latency(tally: Tally) -> Section:
    """The share of a campaign's steps that took longer than each time."""
    colours = {"compute": GREEN, "harness": ORANGE, "link": BLUE, "round_trip": INK}

    def draw(panels: list[Axes]) -> Legend:
        (axes,) = panels
        legend: Legend = {}
        for part, colour in colours.items():
            counts = tally.latency[part].counts
            if len(used := np.flatnonzero(counts)):
                span = slice(used[0], used[-1] + 1)
                longer = np.cumsum(counts[::-1])[::-1] / counts.sum()
                width = 3 if part == "link" else 1.2  # the round trip often lies on the link
                lines = axes.plot(EDGES[span], longer[span], color=colour, linewidth=width)
                (legend[part.replace("_", " ")],) = lines
        mark(axes, 1e6 / tally.settings["rate"], "deadline")
        _as_tails(axes, tally.steps, any(facts["emulated"] for facts in tally.flown_on))
        return legend

    return Section(1, draw, height=2.4)


def step_times(samples: dict[str, np.ndarray], emulated: bool) -> Section:
    """Likewise for the microseconds of each case of a benchmark, by its name."""

    def draw(panels: list[Axes]) -> Legend:
        (axes,) = panels
        legend: Legend = {}
        for name, times in samples.items():
            longer = np.arange(len(times), 0, -1) / len(times)
            (legend[name],) = axes.plot(np.sort(times).clip(EDGES[1]), longer)
        _as_tails(axes, max(map(len, samples.values())), emulated)
        return legend

    return Section(1, draw, height=3.0)


def differences(largest: np.ndarray, tolerance: float) -> Section:
    """The `largest` difference of a command in each run of a replay."""

    def draw(panels: list[Axes]) -> Legend:
        (axes,) = panels
        axes.plot(drawable(largest), "o", color=BLUE, markersize=3)
        axes.axhline(tolerance, **LIMIT)
        top = np.nanmax(drawable(largest), initial=tolerance) or 1.0
        axes.set_ylim(-0.05 * top, 1.1 * top)
        axes.set(xlabel="run", ylabel="largest difference, over the run's peak")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        return {"tolerance": key(**LIMIT)}

    return Section(1, draw, height=3.0)


def _as_tails(axes: Axes, steps: int, emulated: bool) -> None:
    axes.set_xlabel("microseconds" + ", on an emulator and not a board" * emulated)
    axes.set(ylabel="share of steps that took longer", ylim=(0.5 / max(steps, 20), 1.5))
    logarithmic(axes, "x")
    logarithmic(axes, "y")
