"""Every run's terminal error and excess of cost: how they are spread, and from which starts."""

import math
from typing import Any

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
    short,
)
from mecp_ground.pictures.sheet import Legend, Section
from mecp_ground.simulation.expressions import expressions_of
from mecp_ground.simulation.runs import Runs

_UNKNOWN: dict[str, Any] = FAILED | {"marker": "^", "markersize": 4}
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
    """Each run's figures against each state at its start: its miss, its cost, and any breach."""
    sections, share = [], "share of the limit"
    if runs.problem.terminal:
        with np.errstate(all="ignore"):
            worst = (np.abs(runs.misses) / runs.criteria.terminal_tolerances).max(axis=1)
        worst = np.maximum(worst, runs.errors / runs.criteria.terminal_error)
        sections.append(_against_starts(runs, worst, 1.0, "The terminal miss", share))
    excess = runs.excesses / runs.criteria.effort_excess
    sections.append(_against_starts(runs, excess, 1.0, f"The {_excess_name(runs)}", share))
    texts = expressions_of(runs.problem).margin_texts
    for i in sorted({i for _, verdict in runs.judged for i in verdict.broken}):
        margins = np.array([outcome.margins[i] for outcome, _ in runs.judged])
        limit, heading = runs.criteria.margin_tolerances[i], f"The breach of {short(texts[i])}"
        sections.append(_against_starts(runs, -margins, limit, heading, "broken by", False))
    return sections


def _against_starts(
    runs: Runs, values: np.ndarray, limit: float, heading: str, label: str, shares: bool = True
) -> Section:
    """A run with no figure, as one with no optimum to compare with, is drawn at the top."""
    starts, values = runs.starts, drawable(values)
    varied = np.flatnonzero(np.ptp(starts, axis=0)).tolist() or [0]
    unknown, over = np.isnan(values), values > limit
    largest = np.nanmax(np.abs(values), initial=limit)
    values = np.where(unknown, 1.2 * largest, values)
    kinds = (
        ("within the limit", ~over & ~unknown, {"color": BLUE, "alpha": 0.6, **DOT}),
        ("over it", over, FAILED),
        ("no optimum, or diverged", unknown, _UNKNOWN),
    )
    near = not shares or values.max() > _NEAR  # a limit far above would flatten the runs

    def draw(panels: list[Axes]) -> Legend:
        for axes, column in zip(panels, varied, strict=True):
            for _, own, style in kinds:
                axes.plot(starts[own, column], values[own], **style)
            if near:
                axes.axhline(limit, **LIMIT)
            if shares and largest > _LINEAR:
                axes.set_yscale("symlog", linthresh=1.0)
                axes.set_ylim(1.1 * min(values.min(), 0.0) - 0.1, 3 * largest)
                axes.yaxis.set_major_formatter("{x:g}")
            axes.set(xlabel=f"{runs.problem.states[column]} at the start")
            axes.xaxis.set_major_locator(MaxNLocator(4))
            if (spec := axes.get_subplotspec()) and spec.is_first_col():
                axes.set_ylabel(label)
        legend: Legend = {words: key(**style) for words, own, style in kinds if own.any()}
        return legend | ({"limit": key(**LIMIT)} if near else {})

    return Section(len(varied), draw, f"{heading}, by start", height=1.9, most_across=4)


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
