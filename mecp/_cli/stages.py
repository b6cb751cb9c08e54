"""A command's progress on standard error: bars on a terminal, and plain lines anywhere else."""

import contextlib
import json
import math
import subprocess
import sys
import time
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import (
    BarColumn,
    TaskID,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)
from rich.progress import Progress as Bars

from mecp._cli import ticker
from mecp._cli.ticker import Stage
from mecp_ground.io.progress import Progress, listening

LONGEST_SILENCE = 12.0  # seconds; the manual promises 15, even of a busy machine
_LINE_EVERY = 5.0
_TELL_EVERY = 1.0  # waking the ticker more often would show in a benchmark's latencies
_STANDARD_ERROR = 2


def say(line: str) -> None:
    """Write to standard error, if that can be done. A full log is no reason to lose the work."""
    if sys.stderr:
        with contextlib.suppress(OSError):
            print(line, file=sys.stderr, flush=True)


@contextlib.contextmanager
def progress() -> Iterator[Progress]:
    """For a function that reports its stages."""
    console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
    if console.is_terminal and not console.is_dumb_terminal:
        with _bars(console) as draw:
            yield draw
        return
    with _lines("Preparing") as lines, listening(lines.announce):
        yield lines.report


@contextlib.contextmanager
def waiting(stage: str) -> Iterator[None]:
    """For a function that is usually quick: nothing is shown unless it is not."""
    with _lines(stage) as lines, listening(lines.announce):
        yield


class _Lines:
    """Prints a line for each stage and every few seconds of it, and keeps the ticker informed."""

    def __init__(self, first: str, send: Callable[[str], None]) -> None:
        self._send, self._printed = send, time.monotonic()
        self._stage = Stage(first, 0, 0, self._printed, 0, self._printed)
        self._shown: dict[str, float] = {}
        self._tell(self._printed)

    def report(self, name: str, done: int, total: int) -> None:
        now = time.monotonic()
        stage = self._stage = self._stage.after(name, done, total, now)
        if now - self._shown.get(name, -math.inf) > _LINE_EVERY:
            self._shown[name] = self._printed = now
            bare = stage.began == now or 0 < total <= done
            say(stage.heading() if bare else stage.line(now))
        if now in (self._printed, stage.began) or done == total or now - self._told > _TELL_EVERY:
            self._tell(now)

    def announce(self, name: str, done: int, total: int) -> None:
        """A solver's own stage, which counts only until the function reports one."""
        if not self._shown:
            self._stage = self._stage.after(name, done, total, now := time.monotonic())
            self._tell(now)

    def _tell(self, now: float) -> None:
        self._told = now
        self._send(json.dumps([self._stage, self._printed]) + "\n")


@contextlib.contextmanager
def _lines(first: str) -> Iterator[_Lines]:
    command = [sys.executable, "-I", "-S", "-X", "utf8", ticker.__file__, str(LONGEST_SILENCE)]
    with subprocess.Popen(
        command, bufsize=0, stdin=subprocess.PIPE, stdout=_STANDARD_ERROR, stderr=subprocess.DEVNULL
    ) as process:

        def send(message: str) -> None:
            assert process.stdin
            with contextlib.suppress(OSError):  # Ctrl-C or a full log has ended it
                process.stdin.write(message.encode())

        try:
            yield _Lines(first, send)
        finally:
            process.kill()


@contextlib.contextmanager
def _bars(console: Console) -> Iterator[Progress]:
    label = TextColumn("{task.description}", markup=False)
    columns = label, BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), TimeRemainingColumn()
    tasks: dict[str, TaskID] = {}
    with Bars(*columns, console=console, speed_estimate_period=math.inf) as bars:

        def draw(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                for task in bars.tasks:
                    if task.total is None:
                        bars.update(task.id, total=1, completed=1)
                tasks[stage] = bars.add_task(stage, total=total or None, completed=done)
            elif total and done < bars.tasks[tasks[stage]].completed:  # it has begun again
                bars.reset(tasks[stage], completed=done)
            bars.update(tasks[stage], completed=done, total=total or None)

        yield draw
