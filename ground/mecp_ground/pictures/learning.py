"""What a network learnt from, and how its error fell."""

import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import MaxNLocator

from mecp_ground.datasets.coverage import Coverage
from mecp_ground.pictures.drawing import BLUE, DOT, FAILED, INK, ORANGE, key, logarithmic
from mecp_ground.pictures.sheet import Legend, Section

_ALL_PAIRS = 4  # states at most, which make six planes


def coverage(covered: Coverage, failed: np.ndarray | None = None) -> Section:
    """Where the trajectories begin, beside the envelope and the starts of any `failed` runs."""
    problem, starts, whole = covered.problem, covered.starts, covered.whole
    boxes = [problem.envelope.get(name) for name in problem.states]
    varied = [i for i, box in enumerate(boxes) if box is None or box[0] < box[1]] or [0]
    if len(varied) <= _ALL_PAIRS:
        pairs = list(itertools.combinations(varied, 2))
    else:
        pairs = list(zip(varied[::2], [*varied[1::2], varied[0]], strict=False))
    failed = np.empty((0, len(boxes))) if failed is None else failed

    def in_plane(axes: Axes, pair: tuple[int, int]) -> None:
        for own, colour in ((whole, BLUE), (~whole, ORANGE)):
            axes.plot(*starts[own][:, pair].T, ".", color=colour, alpha=0.35, markersize=2)
        axes.plot(*failed[:, pair].T, zorder=4, **FAILED)
        if (across := boxes[pair[0]]) and (up := boxes[pair[1]]):
            sides = across[1] - across[0], up[1] - up[0]
            axes.add_patch(Rectangle((across[0], up[0]), *sides, fill=False, color=INK, zorder=3))
        axes.set(xlabel=problem.states[pair[0]], ylabel=problem.states[pair[1]])

    def on_line(axes: Axes, column: int) -> None:
        values = starts[:, column]
        pad = 0.05 * (np.ptp(values) if len(values) else 0.0) or 1.0
        span = (values.min() - pad, values.max() + pad) if len(values) else None
        parts = [values[whole], values[~whole]]
        axes.hist(parts, 40, range=span, stacked=True, color=[BLUE, ORANGE])
        axes.plot(failed[:, column], np.ones(len(failed)), zorder=4, **FAILED)
        if box := boxes[column]:
            axes.axvspan(*box, fill=False, color=INK, zorder=3)
        axes.set(xlabel=problem.states[column], ylabel="trajectories")

    def draw(panels: list[Axes]) -> Legend:
        for axes, pair in zip(panels, pairs, strict=False):
            in_plane(axes, pair)
            axes.xaxis.set_major_locator(MaxNLocator(5))
        if not pairs:
            on_line(panels[0], varied[0])
        legend: Legend = {"a trajectory's start": key(color=BLUE, **DOT)}
        if not whole.all():
            legend["one that was cut short"] = key(color=ORANGE, **DOT)
        if problem.envelope:
            legend["envelope"] = Patch(fill=False, color=INK)
        return legend | ({"a run that failed": key(**FAILED)} if len(failed) else {})

    return Section(len(pairs) or 1, draw, "Where the trajectories of the dataset begin", 2.4)


def training(curve: np.ndarray) -> Section:
    """`curve` has rows of the step, and the error on samples that were trained on and held out."""

    def draw(panels: list[Axes]) -> Legend:
        (axes,) = panels
        legend: Legend = {}
        for column, (words, colour) in enumerate((("trained on", BLUE), ("held out", ORANGE)), 1):
            errors = np.where(curve[:, column] > 0, curve[:, column], np.nan)
            (legend[words],) = axes.plot(curve[:, 0], errors, ".-", color=colour, markersize=3)
        axes.set(xlabel="step", ylabel="mean square error, scaled")
        if (curve[:, 1:] > 0).any():
            logarithmic(axes, "y")
        return legend

    return Section(1, draw, "The error of the network's control in training")
