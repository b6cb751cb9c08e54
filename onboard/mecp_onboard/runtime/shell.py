"""The Python shell: answers a plant on a serial port."""

import contextlib
import gc
import platform
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import NoReturn

import numba
import numpy as np

from mecp_onboard.layout import STATE
from mecp_onboard.link import session, setting
from mecp_onboard.link.port import READ_SIZE, Port
from mecp_onboard.runtime.controller import Controller
from mecp_onboard.runtime.disk import compiling

_CLOCK_READINGS = 64


class Responder:
    """A controller behind the protocol: bytes in, frames out."""

    def __init__(self, controller: Controller, text: str) -> None:
        self._controller, self._clock_cost = controller, clock_cost()
        self._words = np.zeros(session.WORDS, np.uint32)
        self._octets = np.zeros(session.OCTETS, np.uint8)
        self._data = np.zeros(READ_SIZE, np.uint8)
        self._inbox, self._outbox = self._data.data, self._octets.data
        self._request = controller.request.view(np.uint8)
        self._reply = controller.reply.view(np.uint8)
        options = session.ALWAYS_REFINE if controller.refine else 0
        options |= session.USES_TFLITE if controller.backend == "tflite" else 0
        options |= session.FREE_TIME if controller.free_time else 0
        options |= session.HAS_SETTINGS if controller.setting_ranges else 0
        values = controller.request[STATE + controller.n_states :]
        low, high = np.reshape(list(controller.setting_ranges.values()), (-1, 2)).T.copy()
        self._settings = len(values), values, values.view(np.uint8), low, high
        model_hash = np.frombuffer(bytearray.fromhex(controller.model_hash), np.uint8)
        about = np.frombuffer(bytearray(text.encode()), np.uint8)
        sizes = controller.n_states, controller.n_controls
        with compiling(session.start):  # all of it now, so that the first step is not slow
            session.start(self._words, self._octets, *sizes, options, model_hash, about, len(about))
            session.receive(self._words, self._octets, self._data, 0, self._request)
            session.answer(self._words, self._octets, controller.reply, self._reply, 0)
            if controller.setting_ranges:
                setting.apply(self._words, self._octets, *self._settings)

    def respond(self, data: bytes) -> Iterator[bytes]:
        """The frames that answer at most READ_SIZE more bytes from the line."""
        words, octets, controller, count = self._words, self._octets, self._controller, len(data)
        self._inbox[:count] = data
        while action := session.receive(words, octets, self._data, count, self._request):
            if action == session.SET:
                if not (action := setting.apply(words, octets, *self._settings)):
                    continue
            elif action == session.NEW_RUN:
                controller.reset()
            if action != session.SEND:
                began = time.perf_counter_ns()
                controller.advance()
                elapsed = max(0, time.perf_counter_ns() - began - self._clock_cost)
                session.answer(words, octets, controller.reply, self._reply, elapsed)
            yield self._outbox[: words[session.OUTBOX_LENGTH]].tobytes()


def clock_cost() -> int:
    """The least nanoseconds that reading the clock takes. On an old kernel it is a system call."""
    return min(-time.perf_counter_ns() + time.perf_counter_ns() for _ in range(_CLOCK_READINGS))


def describe(verdict: str | None = None) -> str:
    """This runtime and machine, as the `key=value` lines of a WELCOME."""
    facts = {
        "runtime": "python",
        **({"verdict": verdict} if verdict else {}),
        "machine": platform.machine(),
        "python": platform.python_version(),
        "numba": numba.__version__,
        "clock_ns": str(clock_cost()),
    }
    clock = Path("/sys/devices/system/cpu/cpu0/cpufreq")
    with contextlib.suppress(OSError, ValueError):
        facts["cpu_mhz"] = str(int((clock / "scaling_cur_freq").read_text()) // 1000)
        facts["governor"] = (clock / "scaling_governor").read_text().strip()
    return "".join(f"{key}={value}\n" for key, value in facts.items())


def serve(
    folder: Path,
    device: str,
    baud: int,
    refine: bool,
    backend: str,
    ready: Callable[[str], None],
    settings: Mapping[str, float] | None = None,
    verdict: str | None = None,
) -> NoReturn:
    """Fly the flight program in `folder` until the port fails. `ready` gets one line when warm."""
    with contextlib.closing(Port(device, baud)) as port:
        controller = Controller(folder, refine=refine, backend=backend)
        controller.set(**settings or {})
        responder = Responder(controller, describe(verdict))
        # A full collection over numba's objects would stall a step for tens of milliseconds.
        gc.collect()
        gc.freeze()
        facts = f": verdict={verdict}" if verdict else ""
        ready(f"ready on {device}, model {controller.model_hash[:12]}{facts}")
        while True:
            for frame in responder.respond(port.read(60.0)):
                port.write(frame)


def announce(line: str) -> None:
    """Print a line at once, for whatever started this process."""
    print(line, flush=True)
