"""A figure as a stack of sections, in one style; and its PNG file."""

import contextlib
import functools
import io
import math
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager

from mecp_ground.io.files import write_file

Legend = dict[str, Artist]

_STYLE: Final[Any] = {
    "text.parse_math": False,  # names are the user's text
    "text.usetex": False,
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
# For names in scripts that matplotlib's own font lacks: what Linux, macOS and Windows may have.
_FALLBACKS = ("Noto Sans CJK JP", "Droid Sans Fallback", "Arial Unicode MS", "Microsoft YaHei")
_WIDTH, _MARGIN, _HEADING = 9.6, 0.7, 0.25  # inches
_DPI = 130
_LEGEND_WIDTH = 4  # entries


@dataclass(frozen=True)
class Section:
    """`draw` is given that many panels, and returns what the legend must explain."""

    panels: int
    draw: Callable[[list[Axes]], Legend]
    heading: str = ""
    height: float = 2.1  # of a row, in inches
    most_across: int = 3

    @property
    def grid(self) -> tuple[int, int]:
        """The rows, and the fewest columns that fill them."""
        rows = math.ceil(self.panels / self.most_across)
        return rows, math.ceil(self.panels / rows)


class Sheet(Figure):
    """A figure that a notebook can show, though pyplot was never started."""

    def _repr_png_(self) -> bytes:
        return png(self)


def compose(sections: Sequence[Section], title: str = "", *, for_screen: bool = False) -> Figure:
    """One figure. `for_screen` hands it to pyplot if that is in use, so that `plt.show` has it."""
    sections = [section for section in sections if section.panels]
    heights = [s.height * s.grid[0] + _HEADING * bool(s.heading) for s in sections]
    size, pyplot = (_WIDTH, _MARGIN + sum(heights)), sys.modules.get("matplotlib.pyplot")
    # A notebook's own back end would show it a second time.
    managed = for_screen and pyplot and "inline" not in matplotlib.get_backend()
    with _styled():
        figure = (pyplot.figure if pyplot and managed else Sheet)(
            figsize=size, layout="constrained"
        )
        legend: Legend = {}
        grid = figure.add_gridspec(len(sections), 1, height_ratios=heights)
        for row, section in enumerate(sections):
            part = figure.add_subfigure(grid[row])
            if section.heading:
                part.suptitle(section.heading, x=0.005, ha="left", fontsize=10, weight="bold")
            places = range(1, section.panels + 1)
            legend |= section.draw([part.add_subplot(*section.grid, place) for place in places])
        if title:
            figure.suptitle(title, fontsize=12)
        if legend:
            across = len(legend) if len(legend) <= _LEGEND_WIDTH + 1 else _LEGEND_WIDTH
            figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=across)
    return figure


def png(figure: Figure) -> bytes:
    """The same bytes for the same figure."""
    buffer = io.BytesIO()
    with _styled():
        figure.savefig(buffer, format="png", dpi=_DPI)
    return buffer.getvalue()


def pngs(pictures: Mapping[str, Sequence[Section]]) -> dict[str, bytes]:
    """Of each picture that has a panel."""
    drawn = {name: parts for name, parts in pictures.items() if any(p.panels for p in parts)}
    return {name: png(compose(parts)) for name, parts in drawn.items()}


def save(figure: Figure, path: Path) -> None:
    """Write a PNG file."""
    write_file(path, png(figure))


@functools.cache
def _installed_fallbacks() -> list[str]:
    return sorted({font.name for font in fontManager.ttflist}.intersection(_FALLBACKS))


@contextlib.contextmanager
def _styled() -> Iterator[None]:
    style = _STYLE | {"font.family": ["sans-serif", *_installed_fallbacks()]}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        # A letter that every font lacks is drawn as a box, which says as much.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield
