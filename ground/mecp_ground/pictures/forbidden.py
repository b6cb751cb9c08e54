"""Shading what the limits and constraints forbid, behind curves that are already drawn."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from mecp_ground.equations.sampled import legs_of, value_at
from mecp_ground.pictures.drawing import LARGEST, RED, short
from mecp_ground.pictures.sheet import Legend
from mecp_ground.problems.problem import Problem

FORBIDDEN = "#f6d9d6"
KEY: Legend = {"forbidden": Patch(facecolor=FORBIDDEN, edgecolor=RED)}
PLANE_HEIGHT = 3.4  # inches
_GRID = 401  # points along an axis: a cell is two pixels or so
_REACH = 3.0  # a panel grows to show a bound that is within this many of its heights
_PAD = 0.06  # of a panel's range, shown beyond a bound
_PLANE_PAD = 0.15  # likewise around the runs in a plane, where an obstacle is seen from beside
_ALIKE = 8.0  # ranges within this ratio are drawn to one scale, which keeps a circle round


def shade_over_time(
    axes: Axes,
    problem: Problem,
    name: str,
    clock_at: Callable[[np.ndarray], np.ndarray] | None = None,
    starts: Sequence[float] | np.ndarray = (0.0,),
) -> bool:
    """Shade what a state or control may not be, or no part of a vector. Says if anything is.

    `clock_at` gives the problem's clock along the axis, if that is a function of it.
    `starts` has the time at which each phase begins.
    """
    low, high = axes.get_ylim()
    times = np.linspace(*axes.get_xlim(), _GRID)
    clock = {str(problem.clock): clock_at(times)} if problem.clock is not None and clock_at else {}
    parts = problem.vectors.get(name, (name,))
    legs, phase = legs_of(problem), np.searchsorted(starts[1:], times, "right")

    def margins(values: np.ndarray) -> np.ndarray:
        found = np.empty((len(values), len(times)))
        for index, leg in enumerate(legs):
            each = [_least(leg, {part: values[:, None], **clock}, part) for part in parts]
            np.copyto(found, np.max(each, axis=0), where=phase == index)
        return found

    around = np.linspace(low - _REACH * (high - low), high + _REACH * (high - low), _GRID)
    allowed = margins(around) >= 0
    crossed = around[1:][(allowed[1:] != allowed[:-1]).any(axis=1)]
    below, above = crossed[crossed < low][-1:], crossed[crossed > high][:1]
    limits = [end for leg in legs for part in parts for end in leg.limits.get(part, ())]
    ends = [end for end in limits if abs(end) < LARGEST]
    if not (len(crossed) or ends):
        return False
    inside = crossed[(low <= crossed) & (crossed <= high)]
    bounds = np.concatenate([below, inside, above, ends])
    pad = _PAD * np.ptp([low, high, *bounds]) + (around[1] - around[0])
    values = np.linspace(min(low, bounds.min() - pad), max(high, bounds.max() + pad), _GRID)
    _shade(axes, times, values, margins(values))
    return True


def tied_pairs(problem: Problem) -> list[tuple[str, ...]]:
    """Each pair of states or controls that a constraint ties."""
    names = problem.states + problem.controls
    pairs = (
        tuple(name for name in names if name in used)
        for used in _variables(problem)
        if len(used) == 2 and used <= set(names) - set(problem.settings)
    )
    return list(dict.fromkeys(pairs))


def shade_plane(axes: Axes, problem: Problem, pair: tuple[str, ...], alone: bool) -> None:
    """Shade the plane of a tied pair. A panel that is `alone` has the page's whole width."""
    axes.margins(_PLANE_PAD)
    views = np.array([axes.get_xlim(), axes.get_ylim()])
    spans = np.ptp(views, axis=1)
    if spans.max() < _ALIKE * spans.min():
        shown = np.array([2.0 if alone else 1.0, 1.0])
        half = shown * (spans / shown).max() / 2
        views = views.mean(axis=1)[:, None] + np.outer(half, [-1, 1])
        axes.set_aspect("equal")
    across, up = (np.linspace(low, high, _GRID) for low, high in views)
    _shade(axes, across, up, _least(problem, {pair[0]: across, pair[1]: up[:, None]}))
    axes.set(xlabel=pair[0], ylabel=pair[1])


def shade_margin(axes: Axes, constraint: str) -> None:
    """Shade a constraint's margin below zero."""
    axes.axhline(0, color=RED, linewidth=1)
    low, high = axes.get_ylim()
    axes.axhspan(low, 0, color=FORBIDDEN, linewidth=0, zorder=0)
    axes.set(ylim=(low, high), ylabel="margin")
    axes.set_title(short(constraint), fontsize="medium")


def _variables(problem: Problem) -> list[set[str]]:
    """The states, controls and clock in each constraint."""
    used = [set(map(str, each.free_symbols)) for each in problem.constraints]
    return [names - set(problem.parameters) for names in used]


def _least(problem: Problem, given: Mapping[str, np.ndarray], needed: str = "") -> np.ndarray:
    """On a grid, the least margin of the limits and constraints in the `given` variables alone.

    With `needed`, only of those that use it. Infinite where there is none.
    """
    least = np.full(np.broadcast_shapes(*(values.shape for values in given.values())), np.inf)
    for margin, used in zip(problem.constraints, _variables(problem), strict=True):
        if used <= set(given) and (not needed or needed in used):
            least = np.minimum(least, value_at(margin, {**problem.parameters, **given}))
    for name, (low, high) in problem.limits.items():
        if name in given and needed in ("", name):
            least = np.minimum(least, np.minimum(given[name] - low, high - given[name]))
    return least


def _shade(axes: Axes, across: np.ndarray, up: np.ndarray, margins: np.ndarray) -> None:
    """A margin with no value is a broken one."""
    size = np.abs(margins[np.abs(margins) < LARGEST]).max(initial=0.0) or 1.0
    scaled = np.nan_to_num(margins.clip(-size, size) / size, nan=-1.0)
    scaled = np.broadcast_to(scaled, (len(up), len(across)))
    if scaled.min() < 0:
        axes.contourf(across, up, scaled, [-2, 0], colors=[FORBIDDEN], zorder=0)
    if scaled.min() < 0 < scaled.max():
        axes.contour(across, up, scaled, [0], colors=[RED], linewidths=1, zorder=1)
    axes.set(xlim=across[[0, -1]], ylim=up[[0, -1]])
