"""The figures of a campaign, as PNG files."""

import io
import math
from collections.abc import Sequence

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from mecp_ground.problems.problem import Problem
from mecp_hil.campaign.latency import EDGES
from mecp_hil.campaign.run_file import Run
from mecp_hil.campaign.tally import Tally

_BLUE, _ORANGE, _RED, _GREEN, _INK = "#2a6fbb", "#d9730d", "#c0271d", "#2e8b57", "#222222"
_STYLE = {
    "text.parse_math": False,  # names are the user's text
    "axes.formatter.use_mathtext": False,
    "axes.formatter.limits": (-3, 5),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8e8e8",
    "font.size": 9,
    "legend.frameon": False,
}
_POINTS = 1000
_CONTROLS_SHOWN = 6
_LARGEST = 1e150  # axes overflow beyond this


def draw_figures(problem: Problem, runs: Sequence[Run], tally: Tally) -> dict[str, bytes]:
    """Each figure by name. `runs` are those to draw, the worst first."""
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figures = {
            "trajectories": _trajectories(problem, runs),
            "controls": _controls(problem, runs[:_CONTROLS_SHOWN]),
            "errors": _errors(tally),
            "latency": _latency(tally),
        }
        return {name: _png(figure) for name, figure in figures.items()}


def _trajectories(problem: Problem, runs: Sequence[Run]) -> Figure:
    figure, panels = _panels(len(problem.states))
    for column, (axes, name) in enumerate(zip(panels, problem.states, strict=True)):
        for rank, run in enumerate(runs):
            times, states = _thin(run.flight.time_to_go, run.flight.states[:, column])
            if rank:
                axes.plot(times, states, color=_BLUE, linewidth=0.7, alpha=0.45)
            else:
                axes.plot(times, states, color=_ORANGE, linewidth=1.8, zorder=3)
        _against_time(axes, name)
    _legend(figure, runs, {"other runs": Line2D([], [], color=_BLUE)})
    return figure


def _controls(problem: Problem, runs: Sequence[Run]) -> Figure:
    figure, panels = _panels(len(problem.controls))
    for column, (axes, name) in enumerate(zip(panels, problem.controls, strict=True)):
        for rank, run in enumerate(runs):
            times, flown = _thin(run.flight.time_to_go[:-1], run.flight.controls[:, column])
            colour = _BLUE if rank else _ORANGE
            axes.plot(times, flown, color=colour, linewidth=2.2, alpha=0.6, drawstyle="steps-post")
            optimal = run.optimal[:, 0], run.optimal[:, 1 + column]
            axes.plot(*optimal, color=_INK, linewidth=0.8, linestyle="--", zorder=3)
        _against_time(axes, name)
    dashed = Line2D([], [], color=_INK, linewidth=0.8, linestyle="--")
    _legend(figure, runs, {"other runs": Line2D([], [], color=_BLUE), "optimal": dashed})
    return figure


def _errors(tally: Tally) -> Figure:
    figure, (left, right) = _panels(2)
    errors = np.array([row.outcome.error for row in tally.rows])
    errors = errors[errors < _LARGEST]
    criteria = tally.criteria.runs
    shown = [*errors[errors > 0], *filter(_drawable, [criteria.terminal_error])] or [1.0]
    low, high = math.floor(math.log10(min(shown))), math.floor(math.log10(max(shown))) + 1
    bins = np.logspace(low, high, 49)
    left.hist(np.maximum(errors, bins[0]), bins.tolist(), color=_BLUE)
    diverged = len(tally.rows) - len(errors)
    note = f" (not drawn: {diverged:,} that diverged)" if diverged else ""
    _logarithmic(left, "terminal error" + note)
    _mark(left, criteria.terminal_error, "limit")
    excesses = np.array([row.verdict.excess for row in tally.rows])
    excesses = excesses[excesses < _LARGEST]
    # A lone value would get numpy's own range, a unit wide, which hides the value or is too narrow.
    pad = 0.05 * np.abs(excesses).max(initial=1e-12)
    span = (excesses.min() - pad, excesses.max() + pad) if len(excesses) else None
    right.hist(excesses, 40, range=span, color=_BLUE)
    right.set_xlabel("effort excess")
    if (excesses > criteria.effort_excess).any():
        _mark(right, criteria.effort_excess, "limit")
    for axes in (left, right):
        axes.set_ylabel("runs")
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def _latency(tally: Tally) -> Figure:
    figure, (axes,) = _panels(1)
    colours = {"compute": _GREEN, "harness": _ORANGE, "link": _BLUE, "round_trip": _INK}
    for part, colour in colours.items():
        counts = tally.latency[part].counts
        used = np.flatnonzero(counts)
        if len(used):
            span = slice(used[0], used[-1] + 1)
            longer = np.cumsum(counts[::-1])[::-1] / counts.sum()
            width = 3 if part == "link" else 1.2  # the round trip often lies on top of the link
            label = part.replace("_", " ")
            axes.plot(EDGES[span], longer[span], color=colour, linewidth=width, label=label)
    _mark(axes, 1e6 / tally.settings["rate"], "deadline")
    _logarithmic(axes, "microseconds")
    axes.set(yscale="log", ylabel="share of steps that took longer")
    axes.set_ylim(0.5 / max(tally.steps, 10), 1.5)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")
    figure.legend(loc="outside upper right", ncols=4)
    return figure


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    columns = count if count <= 3 else 2 if count == 4 else 3
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(9.6, 0.9 + 2.3 * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def _thin(times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At most about _POINTS points, among them the extremes and the last."""
    values = np.where(np.abs(values) < _LARGEST, values, np.nan)
    size = np.nan_to_num(values)
    regular = np.arange(0, len(times), math.ceil(len(times) / _POINTS))
    kept = np.union1d(regular, [size.argmin(), size.argmax(), len(times) - 1])
    return times[kept], values[kept]


def _against_time(axes: Axes, name: str) -> None:
    axes.set(xlabel="time to go", ylabel=name)
    axes.invert_xaxis()


def _logarithmic(axes: Axes, label: str) -> None:
    axes.set(xscale="log", xlabel=label)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")


def _drawable(value: float) -> bool:
    return 0 < value < _LARGEST


def _mark(axes: Axes, value: float, label: str) -> None:
    if _drawable(value):
        axes.axvline(value, color=_RED, linestyle="--", linewidth=1)
        axes.text(value, 1.01, label, color=_RED, ha="center", transform=axes.get_xaxis_transform())


def _legend(figure: Figure, runs: Sequence[Run], entries: dict[str, Line2D]) -> None:
    worst = f"run {runs[0].outline.index}, the largest terminal error"
    entries = {worst: Line2D([], [], color=_ORANGE)} | entries
    figure.legend(entries.values(), entries.keys(), loc="outside upper right", ncols=3)


def _png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130)
    return buffer.getvalue()
