"""Every run's terminal error and excess of cost: how they are spread, and from which starts."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mecp_ground.pictures.drawing import (
    BLUE,
    DOT,
    FAILED,
    LARGEST,
    LIMIT,
    drawable,
    key,
    logarithmic,
    mark,
)
from mecp_ground.pictures.sheet import Legend, Section
from mecp_ground.simulation.runs import Runs

_UNKNOWN = FAILED | {"marker": "^", "markersize": 4}
_NEAR = 0.1  # of a limit
_LINEAR = 10.0  # limits: with a run beyond this, the axis is logarithmic above the limit


def histograms(runs: Runs) -> Section:
    """Of the terminal error, if there is a terminal condition, and of the excess."""

    def draw(panels: list[Axes]) -> Legend:
        if runs.problem.terminal:
            _terminal_errors(panels[0], runs)
        _excesses(panels[-1], runs)
        for axes in panels:
            axes.set_ylabel("runs")
            axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        return {}

    return Section(2 if runs.problem.terminal else 1, draw)


def by_start(runs: Runs) -> list[Section]:
    """The share of its limit that each run used, against each state at its start."""
    excess = runs.excesses / runs.criteria.effort_excess
    sections = [_against_starts(runs, excess, f"The {_excess_name(runs)}, by start")]
    if runs.problem.terminal:
        with np.errstate(all="ignore"):
            worst = (np.abs(runs.misses) / runs.criteria.terminal_tolerances).max(axis=1)
        worst = np.maximum(worst, runs.errors / runs.criteria.terminal_error)
        sections.insert(0, _against_starts(runs, worst, "The terminal miss, by start"))
    return sections


def _against_starts(runs: Runs, shares: np.ndarray, heading: str) -> Section:
    """A failed run with no figure, as one with no optimum to compare with, is drawn at the top."""
    starts, failed = runs.starts, runs.failed
    varied = np.flatnonzero(np.ptp(starts, axis=0)).tolist() or [0]
    shares = drawable(shares)
    largest = np.nanmax(np.abs(shares), initial=1.0)
    unknown = np.isnan(shares)
    shares = np.where(unknown, 1.2 * largest, shares)

    def draw(panels: list[Axes]) -> Legend:
        for axes, column in zip(panels, varied, strict=True):
            axes.plot(starts[~failed, column], shares[~failed], color=BLUE, alpha=0.6, **DOT)
            for own, style in ((failed & ~unknown, FAILED), (unknown, _UNKNOWN)):
                axes.plot(starts[own, column], shares[own], **style)
            # A limit far above every run would flatten them; the axis then says how far it is.
            axes.autoscale_view()
            view = axes.get_ylim()
            axes.axhline(1.0, **LIMIT)
            if shares.max() < _NEAR:
                axes.set_ylim(view)
            axes.set(xlabel=f"{runs.problem.states[column]} at the start")
            axes.xaxis.set_major_locator(MaxNLocator(4))
            if largest > _LINEAR:
                axes.set_yscale("symlog", linthresh=1.0)
                axes.set_ylim(min(shares.min(), 0.0) - 0.1, 3 * largest)
                axes.yaxis.set_major_formatter("{x:g}")
            if (spec := axes.get_subplotspec()) and spec.is_first_col():
                axes.set_ylabel("share of the limit")
        entries = (
            ("a run that passed", not failed.all(), {"color": BLUE, **DOT}),
            ("a run that failed", (failed & ~unknown).any(), FAILED),
            ("no optimum, or diverged", unknown.any(), _UNKNOWN),
            ("limit", shares.max() >= _NEAR, LIMIT),
        )
        return {words: key(**style) for words, drawn, style in entries if drawn}

    return Section(len(varied), draw, heading, height=1.9, most_across=4)


def _excess_name(runs: Runs) -> str:
    return "cost excess" if runs.problem.has_cost else "effort excess"


def _terminal_errors(axes: Axes, runs: Runs) -> None:
    errors, limit = runs.errors[runs.errors < LARGEST], runs.criteria.terminal_error
    shown = [*errors[errors > 0], *[limit] * (0 < limit < LARGEST)] or [1.0]
    low, high = math.floor(math.log10(min(shown))), math.floor(math.log10(max(shown))) + 1
    bins = np.logspace(low, high, 49)
    axes.hist(np.maximum(errors, bins[0]), bins.tolist(), color=BLUE)
    diverged = len(runs.judged) - len(errors)
    axes.set_xlabel("terminal error" + f" (not drawn: {diverged:,} that diverged)" * bool(diverged))
    axes.set_xlim(bins[0], bins[-1])
    logarithmic(axes, "x")
    mark(axes, limit, "limit")


def _excesses(axes: Axes, runs: Runs) -> None:
    excesses, limit = runs.excesses[np.abs(runs.excesses) < LARGEST], runs.criteria.effort_excess
    # A lone value would get numpy's own range, a unit wide, which hides the value or is too narrow.
    pad = 0.05 * np.abs(excesses).max(initial=1e-12)
    span = (excesses.min() - pad, excesses.max() + pad) if len(excesses) else None
    axes.hist(excesses, 40, range=span, color=BLUE)
    unknown = len(runs.judged) - len(excesses)
    axes.set_xlabel(_excess_name(runs) + f" (not drawn: {unknown:,} unknown)" * bool(unknown))
    if (excesses > limit / 4).any():  # a limit any further off would squeeze the bars
        mark(axes, limit, "limit")
