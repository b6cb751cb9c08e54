"""The line that says how far a stage is, and a process that repeats it when a command is silent.

A thread would stall whenever compiled code holds the interpreter's lock, and would take that lock
from a real-time run. So this file is also run as a script, with only the standard library.
"""

import json
import queue
import sys
import threading
import time
from typing import NamedTuple


class Stage(NamedTuple):
    """A stage as it was last reported. Times are those of `time.monotonic`."""

    name: str
    done: int
    total: int  # 0 if unknown
    began: float
    done_at_first: int  # work that was resumed says nothing of the rate
    advanced: float  # when `done` last grew

    def after(self, name: str, done: int, total: int, now: float) -> "Stage":
        """This stage further on, or else a new one."""
        if (name, total) != (self.name, self.total) or done < self.done:
            return Stage(name, done, total, now, done, now)
        return self._replace(done=done, advanced=now) if done > self.done else self

    def heading(self) -> str:
        """Its name and the work done."""
        if self.total:
            return f"{self.name}: {self.done} of {self.total}"
        return f"{self.name}: {self.done} done" if self.done else self.name

    def line(self, now: float) -> str:
        """With the time spent, and the time left at its rate so far."""
        if 0 < self.total <= self.done:
            spent = _duration(now - self.advanced)
            return f"{self.heading()}; the next step has taken {spent}, time left unknown"
        outlook = "time left unknown"
        if self.total and self.done > self.done_at_first:
            pace = (self.advanced - self.began) / (self.done - self.done_at_first)
            left = self.advanced + pace * (self.total - self.done) - now
            outlook = f"about {_duration(max(left, 1))} left in this stage"
            if left < 0:
                outlook = "slower than it began, time left unknown"
        joint = "," if self.total or self.done else ":"
        return f"{self.heading()}{joint} {_duration(now - self.began)} so far, {outlook}"


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def _tick(silence: float) -> None:
    """Each line of the input is a stage, and when the command last printed. Its end is ours."""
    news: queue.SimpleQueue[str] = queue.SimpleQueue()

    def read() -> None:
        for line in sys.stdin:
            news.put(line)
        news.put("")

    threading.Thread(target=read, daemon=True).start()
    message, printed = news.get(), -silence
    while message:
        stage, by_command = json.loads(message)
        printed = max(printed, by_command)
        try:
            message = news.get(timeout=max(printed + silence - time.monotonic(), 0))
        except queue.Empty:
            printed = time.monotonic()
            print(Stage(*stage).line(printed), flush=True)


if __name__ == "__main__":
    _tick(float(sys.argv[1]))
