"""Seeded faults, injected between the harness and its port in both directions."""

import dataclasses
import math
import random
import re
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from mecp_ground.problems import fields
from mecp_hil.link.bandwidth import BITS_PER_BYTE
from mecp_hil.link.line import Line
from mecp_onboard.errors import BadInput, LinkFailure

CHANCES = ("lose", "drop", "flip", "duplicate", "noise", "repeat", "split")
_ONCE = ("restart", "unplug")
INJECTED = "injected_"  # before a fault's name, in the link's events
_RANGES = {
    **dict.fromkeys(CHANCES, (0.0, 1.0)),
    **dict.fromkeys(("delay", "jitter"), (0.0, 10.0)),
    "baud": (300.0, 1e8),
    **dict.fromkeys(_ONCE, (1.0, 1e12)),
}
_SPLIT_GAP = 0.0002
_UNPLUGGED_FOR = 0.25
_LONGEST_BURST = 1500  # more than any frame, so that a deframer's overflow is met too
_BACKLOG = 256  # pieces in flight, beyond which a line loses frames as a full UART would
_FRAME = re.compile(rb"\0*[^\0]+\0|.{2048}", re.DOTALL)


@dataclass(frozen=True)
class Faults:
    """What to do to the link. Zero is off. Chances are per frame, in each direction."""

    lose: float = 0.0  # the frame vanishes
    drop: float = 0.0  # one of its bytes vanishes
    flip: float = 0.0  # one of its bits is inverted
    duplicate: float = 0.0  # one of its bytes is doubled
    noise: float = 0.0  # a burst of random bytes lands in it
    repeat: float = 0.0  # one of the last few frames arrives again before it
    split: float = 0.0  # it arrives in two pieces
    delay: float = 0.0  # seconds added each way
    jitter: float = 0.0  # up to this many seconds more
    baud: float = 0.0  # bytes are paced at this rate
    restart: float = 0.0  # the target is killed and started again, once, at this frame
    unplug: float = 0.0  # the port goes away for a moment, once, at this frame

    @classmethod
    def named(cls, values: Mapping[str, float]) -> "Faults":
        """Faults from a user's names and values."""
        checked = {}
        for name, given in fields.table(values, "faults").items():
            if name not in _RANGES:
                raise BadInput(f"There is no fault {name!r}. Choose from {', '.join(_RANGES)}.")
            low, high = _RANGES[name]
            checked[name] = value = fields.number(given, f"faults.{name}")
            if value != 0 and not low <= value <= high:
                raise BadInput(f"The fault {name} must be from {low:g} to {high:g}, not {value:g}.")
        return cls(**checked)

    def active(self) -> dict[str, float]:
        """The faults that are on."""
        return {name: value for name, value in dataclasses.asdict(self).items() if value}


def unmet_faults(asked: Mapping[str, float], events: Counter[str]) -> list[str]:
    """A sentence for each fault that was asked for, and that no run had to get through."""
    unmet = []
    for name, value in asked.items():
        remedy = "name an earlier frame" if name in _ONCE else "raise its chance"
        if name in CHANCES + _ONCE and not events[INJECTED + name]:
            cause = "was never injected"
        elif name == "restart" and not events["restarts"]:
            cause = "came after the last step was answered"
        else:
            continue
        unmet.append(f"the fault {name}={value:g} {cause}: fly more runs, or {remedy}")
    return unmet


class Channel:
    """One direction of a faulty line: frames go in, and bytes come out when they are due."""

    def __init__(self, faults: Faults, seed: str, events: Counter[str]) -> None:
        self._faults = faults
        self._chances = [(name, p) for name, p in faults.active().items() if name in CHANCES]
        # Which frames are hit has its own stream, so it does not depend on their content.
        self._dice, self._detail = random.Random(seed), random.Random(seed + " detail")
        self._events = events
        self._recent: deque[bytes] = deque(maxlen=4)
        self._queue: deque[tuple[float, bytes]] = deque()
        self._busy_until = 0.0

    def put(self, frame: bytes, now: float) -> list[str]:
        """Send a frame at the time `now`, and name the faults that hit it."""
        hits = [name for name, chance in self._chances if self._dice.random() < chance]
        data, below = frame, self._detail.randrange
        for name in hits:
            self._events[INJECTED + name] += 1
            data = self._damage(name, data)
        self._recent.append(frame)
        if len(self._queue) < _BACKLOG and data:
            cut = below(len(data)) if "split" in hits else len(data)
            if self._faults.baud:
                self._busy_until = max(now, self._busy_until)
                now = self._busy_until = (
                    self._busy_until + len(data) * BITS_PER_BYTE / self._faults.baud
                )
            due = now + self._faults.delay + self._faults.jitter * self._detail.random()
            self._queue.append((due, data[:cut]))
            if cut < len(data):
                self._queue.append((due + _SPLIT_GAP, data[cut:]))
        return hits

    def take(self, now: float) -> bytes:
        """The bytes that have arrived by `now`. As on a wire, none overtakes another."""
        data = b""
        while self._queue and self._queue[0][0] <= now:
            data += self._queue.popleft()[1]
        return data

    def next_due(self) -> float:
        """When more bytes arrive."""
        return self._queue[0][0] if self._queue else math.inf

    def _damage(self, name: str, data: bytes) -> bytes:
        if name == "lose" or not data:
            return b""
        place = self._detail.randrange(len(data))
        before, byte, after = data[:place], data[place : place + 1], data[place + 1 :]
        match name:
            case "drop":
                return before + after
            case "flip":
                return before + bytes([byte[0] ^ 1 << self._detail.randrange(8)]) + after
            case "duplicate":
                return before + byte + byte + after
            case "noise":
                length = round(_LONGEST_BURST ** self._detail.random())
                return before + self._detail.randbytes(length) + byte + after
            case "repeat" if self._recent:
                return self._detail.choice(self._recent) + data
        return data


class FaultyLine(Line):
    """A line with `faults`. `restart` kills the target and returns when a new one is ready."""

    def __init__(
        self, name: str, baud: int, faults: Faults, seed: int, restart: Callable[[], None] | None
    ) -> None:
        super().__init__(name, baud)
        self.baud = int(min(baud, faults.baud or baud))
        self._faults = faults
        self.outward = Channel(faults, f"{seed} outward", self.events)
        self.inward = Channel(faults, f"{seed} inward", self.events)
        self._partial = b""
        self._frames = 0
        self._restart = restart
        # On its own thread, because in real time the plant does not wait for a reboot.
        self._reboot = threading.Thread(target=self._restart_target)

    def write(self, frame: bytes) -> None:
        self._frames += 1
        if self._frames == math.ceil(self._faults.restart):
            self.events[INJECTED + "restart"] += 1
            self._reboot.start()
        if self._frames == math.ceil(self._faults.unplug):
            self.events[INJECTED + "unplug"] += 1
            self.unplug(f"{self.name} was unplugged on purpose.", _UNPLUGGED_FOR)
        now = time.perf_counter()
        self.outward.put(frame, now)
        self._transmit(now)

    def read(self, timeout: float) -> bytes:
        now = time.perf_counter()
        deadline = now + timeout
        while True:
            self._transmit(now)
            wake = min(deadline, self.outward.next_due(), self.inward.next_due())
            self._partial += super().read(max(0.0, wake - now))
            now = time.perf_counter()
            while frame := _FRAME.match(self._partial):
                self.inward.put(frame[0], now)
                self._partial = self._partial[frame.end() :]
            if (data := self.inward.take(now)) or now >= deadline:
                return data

    def expects_silence(self) -> bool:
        return self._reboot.is_alive()

    def close(self) -> None:
        if self._reboot.is_alive():
            self._reboot.join()
        super().close()

    def _transmit(self, now: float) -> None:
        if data := self.outward.take(now):
            super().write(data)

    def _restart_target(self) -> None:
        assert self._restart is not None
        try:
            self._restart()
        except LinkFailure as error:
            self.trouble = str(error)
