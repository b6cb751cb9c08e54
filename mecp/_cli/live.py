"""A campaign as it runs: a live table on a terminal, and plain lines anywhere else."""

import contextlib
import math
import shlex
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from mecp._cli import output
from mecp_ground.io.progress import Progress

Watch = Callable[[Mapping[str, Any]], None]
_LINE_EVERY = 5.0
_REDRAW_EVERY = 0.1


def headline(result: Mapping[str, Any]) -> dict[str, str]:
    """The few lines that describe a campaign, finished or not."""
    refined = ", refined" if result["refine"] else ""
    native = result["target_says"].get("runtime") == "native"
    runner = "native executable" if native else f"{result['backend']} back end"
    missed = {kind: count for kind, count in result["deadlines"].items() if kind != "on_time"}
    lines = {
        "runs": f"{result['runs']} of {result['planned_runs']}, {result['failed_runs']} failed",
        "failure rate": output.failure_rate(result),
        "target": result["where"],
        "mode": f"{result['mode']}, {runner}{refined}",
    }
    for key in ["terminal_error"] * bool(result["terminal"]) + [output.limited_excess(result)]:
        lines[key.replace("_", " ")] = _figures(result[key] | {"limit": result["limits"][key]})
    if len(result["terminal"]) > 1:  # their norm may mix units
        each = "{expression}: {max:.3g}, of {tolerance:.3g} allowed"
        lines["worst misses"] = "\n".join(map(each.format_map, result["terminal"]))
    lines["peak over ideal"] = _figures(result["peak_command"])
    if result["causes"]:
        lines["causes"] = "\n".join(output.causes(result))
    if result["constraints"]:
        lines["least margins"] = "\n".join(map(_margin, result["constraints"]))
    for part, values in result["latency_us"].items():
        lines[f"{part.replace('_', ' ')}, us"] = _figures(values)
    return lines | {
        "deadlines missed": (
            f"{result['deadlines_missed']:,} of {result['steps']:,} at {result['rate']:g} Hz"
            + (f": {_counts(missed)}" if result["deadlines_missed"] else "")
        ),
        "guard": _counts(result["statuses"]) or "no reply",
        "link events": _counts(result["link"]) or "none",
    }


@contextlib.contextmanager
def campaign_view(resumable: bool) -> Iterator[tuple[Progress, Watch]]:
    """The two callbacks of a campaign, both of which write to standard error."""
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    live = console.is_terminal and not console.is_dumb_terminal
    record = ""

    def watch(result: Mapping[str, Any]) -> None:
        nonlocal record
        if not record and not live:
            console.print(f"Recording in {result['record']}", soft_wrap=True)
        record = result["record"]
        show(result)

    try:
        with (_table if live else _lines)(console) as (progress, show):
            yield progress, watch
    except KeyboardInterrupt:
        if record and resumable:
            folder = shlex.quote(record)
            console.print(f"To resume, repeat the command with --out {folder}", soft_wrap=True)
        raise


@contextlib.contextmanager
def _table(console: Console) -> Iterator[tuple[Progress, Watch]]:
    # Drawn only between runs: a refreshing thread would make a real-time run miss deadlines.
    with Live(console=console, auto_refresh=False, transient=True) as live:
        screen = _Screen(live)
        yield screen.progress, screen.watch


@contextlib.contextmanager
def _lines(console: Console) -> Iterator[tuple[Progress, Watch]]:
    shown = -math.inf

    def watch(result: Mapping[str, Any]) -> None:
        nonlocal shown
        if time.monotonic() - shown > _LINE_EVERY:
            shown = time.monotonic()
            console.print(
                f"So far: {result['failed_runs']} of {result['runs']} runs failed, terminal error "
                f"at most {result['terminal_error']['max']:.3g}, {result['deadlines_missed']} "
                f"deadlines missed, link events: {_counts(result['link']) or 'none'}",
                soft_wrap=True,
            )

    with output.progress() as progress:
        yield progress, watch


class _Screen:
    def __init__(self, live: Live) -> None:
        self._lines: dict[str, str] = {}
        self._live = live
        self._stage = ("", 0, 0)
        self._began = time.monotonic()
        self._drawn = -math.inf

    def progress(self, stage: str, done: int, total: int) -> None:
        is_new, self._stage = stage != self._stage[0], (stage, done, total)
        if is_new or time.monotonic() - self._drawn > _REDRAW_EVERY:
            self._draw()

    def watch(self, result: Mapping[str, Any]) -> None:
        self._lines = headline(result) | {"record": result["record"]}
        self._draw()

    def _draw(self) -> None:
        self._drawn = time.monotonic()
        stage, done, total = self._stage
        top, table = Table.grid(padding=(0, 2)), Table.grid(padding=(0, 2))
        clock = f"{self._drawn - self._began:.0f} s"
        if total:
            bar = ProgressBar(total, done, width=30)
            top.add_row(Text(stage, "bold"), bar, f"{done / total:.0%}", clock)
        else:
            top.add_row(Text(stage, "bold"), clock)
        for key, value in self._lines.items():
            table.add_row(Text(key, "dim"), Text(value))
        self._live.update(Group(top, table), refresh=True)


def _figures(values: dict[str, float | None]) -> str:
    def text(value: float | None) -> str:
        if value is None or math.isnan(value):
            return "none"
        return f"{value:.0f}" if 100 <= value < 1e7 else f"{value:.3g}"

    return "".join(f"{key} {text(value):<10}" for key, value in values.items()).rstrip()


def _margin(least: Mapping[str, Any]) -> str:
    where = "" if least["run"] is None else f" in run {least['run']} at {least['time']:.4g}"
    failed = f"; failed runs: {least['failed_runs']}" if least["failed_runs"] else ""
    return f"{least['constraint']}: {least['least_margin']:.3g}{where}{failed}"


def _counts(counts: dict[str, int]) -> str:
    return ", ".join(f"{name.replace('_', ' ')} {n:,}" for name, n in counts.items() if n)
