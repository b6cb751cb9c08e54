"""The host's port, which is opened again if its adapter is unplugged and comes back."""

import time
from collections import Counter

from mecp_onboard.errors import LinkFailure
from mecp_onboard.link.port import Port, PortLost

_REOPEN_EVERY = 0.05


class Line:
    """While the adapter is away, frames are lost and `trouble` says why."""

    def __init__(self, name: str, baud: int) -> None:
        self.name = name
        self.baud = baud
        self.events: Counter[str] = Counter()
        self.trouble = ""
        self._port: Port | None = Port(name, baud)
        self.low_latency = self._port.low_latency
        self._reopen_at = 0.0

    def write(self, frame: bytes) -> None:
        """Send one frame."""
        if self._port is not None:
            try:
                self._port.write(frame)
            except PortLost as error:
                self.unplug(str(error), _REOPEN_EVERY)

    def read(self, timeout: float) -> bytes:
        """Some bytes, or none within at most `timeout` seconds."""
        if self._port is None:
            self._reopen(timeout)
            return b""
        try:
            return self._port.read(timeout)
        except PortLost as error:
            self.unplug(str(error), _REOPEN_EVERY)
            return b""

    def expects_silence(self) -> bool:
        """Whether the harness itself has the target switched off."""
        return False

    def unplug(self, reason: str, seconds: float) -> None:
        """Let go of the port, so that it can return under the same name after `seconds`."""
        self._release()
        self.events["unplugs"] += 1
        self.trouble = reason
        self._reopen_at = time.monotonic() + seconds

    def close(self) -> None:
        """Release the port."""
        self._release()

    def _release(self) -> None:
        if self._port is not None:
            self._port.close()
            self._port = None

    def _reopen(self, timeout: float) -> None:
        time.sleep(max(0.0, min(timeout, self._reopen_at - time.monotonic())))
        if time.monotonic() < self._reopen_at:
            return
        try:
            self._port = Port(self.name, self.baud)
            self.trouble = ""
        except LinkFailure:
            self._reopen_at = time.monotonic() + _REOPEN_EVERY
