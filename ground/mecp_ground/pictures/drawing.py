"""What the pictures share: colours, axes and marks."""

import math
import textwrap
from typing import Any, Final

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

BLUE, ORANGE, RED, GREEN, INK = "#2a6fbb", "#d9730d", "#c0271d", "#2e8b57", "#222222"
LARGEST = 1e150  # axes overflow beyond this
DOT: Final[dict[str, Any]] = {"marker": ".", "markersize": 3, "linestyle": ""}
FAILED: Final[dict[str, Any]] = {"color": RED, "marker": "x", "markersize": 5, "linestyle": ""}
LIMIT: Final[dict[str, Any]] = {"color": RED, "linestyle": "--", "linewidth": 1}
_POINTS = 1000
_LABEL_WIDTH = 44  # characters, in a third of the page


def key(**style: Any) -> Line2D:
    """What stands for a line or a mark of this style in a legend."""
    return Line2D([], [], **style)


def short(text: str) -> str:
    """An expression or a name, cut to fit over a panel."""
    lines = textwrap.wrap(text, _LABEL_WIDTH)
    return lines[0] + " ..." * (len(lines) > 1)


def drawable(values: np.ndarray) -> np.ndarray:
    """`values`, with NaN for any that no axis can hold."""
    return np.where(np.abs(values) < LARGEST, values, np.nan)


def thin(times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At most about _POINTS points, among them the extremes and the last."""
    values = drawable(values)
    size = np.nan_to_num(values)
    regular = np.arange(0, len(times), math.ceil(len(times) / _POINTS))
    kept = np.union1d(regular, [size.argmin(), size.argmax(), len(times) - 1])
    return times[kept], values[kept]


def logarithmic(axes: Axes, which: str) -> None:
    """Make the `x` or the `y` axis so, with plain numbers. Call it after drawing."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.get_view_interval()
    if high < 30 * low:  # too narrow for the powers of ten alone
        axes.set(**{f"{which}lim": (low / 1.5, high * 1.5)})
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def mark(axes: Axes, value: float, label: str) -> None:
    """An upright line, named at its top."""
    if 0 < value < LARGEST:
        axes.axvline(value, **LIMIT)
        axes.text(value, 1.01, label, color=RED, ha="center", transform=axes.get_xaxis_transform())
