"""Ctrl-C: never lost, never in the middle of what must be whole, and never long delayed.

Python raises `KeyboardInterrupt` wherever the main thread happens to be. IPOPT catches it and
reports a failed solve, numba and extension modules turn it into errors of their own, and in a
finaliser or one of LLVM's callbacks it is printed and dropped. During a long compiled call it is
not raised at all.
"""

import contextlib
import io
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

from mecp_onboard import posix

EXIT_STATUS = 128 + signal.SIGINT
_AGAIN = 0.01  # seconds, for the finaliser or callback that dropped an interrupt to return
_GRACE = 1.0  # seconds for an orderly end, which leaves the system time to reap within two
_MUST_FINISH = threading.RLock()
_raised: list[BaseException] = []  # by SIGINT's handler, in the blocks that are open

Handler = Callable[[int, FrameType | None], Any]


def _handler() -> Handler | None:
    """None where no interrupt is raised: in another thread, or if it is ignored or fatal."""
    found = signal.getsignal(signal.SIGINT)
    is_main = threading.current_thread() is threading.main_thread()
    return found if is_main and callable(found) else None


def interrupted() -> bool:
    """Whether an interrupt is on its way out of an `interruptible` block."""
    return bool(_raised)


@contextlib.contextmanager
def interruptible(*, muted: bool = False) -> Iterator[None]:
    """If SIGINT's handler raises within the block, the block raises that, whoever caught it.

    With `muted`, what the block writes to `sys.stderr` after the interrupt is dropped.
    """
    handler, hook = _handler(), sys.unraisablehook
    if handler is None:
        yield
        return
    raised: list[BaseException] = []
    undo = contextlib.ExitStack()

    def note(number: int, frame: FrameType | None) -> None:
        try:
            handler(number, frame)
        except BaseException as interrupt:
            raised.append(interrupt)
            _raised.append(interrupt)
            undo.callback(_raised.remove, interrupt)
            if muted:
                undo.enter_context(contextlib.redirect_stderr(io.StringIO()))
            raise

    def repeat(dropped: Any) -> None:
        if dropped.exc_value not in raised:
            return hook(dropped)
        timer = threading.Timer(_AGAIN, posix.interrupt_main_thread)
        undo.callback(timer.cancel)
        return timer.start()

    try:
        sys.unraisablehook = repeat
        signal.signal(signal.SIGINT, note)
        yield
    except Exception:
        if not raised:
            raise
    finally:
        undo.close()
        sys.unraisablehook = hook
        if signal.getsignal(signal.SIGINT) is note:  # a user's plant may have set its own
            signal.signal(signal.SIGINT, handler)
    if raised:
        raise raised[0] from None


@contextlib.contextmanager
def unhurried() -> Iterator[None]:
    """For a block whose clearing up after an interrupt must finish, however long that takes."""
    with _MUST_FINISH:
        yield


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold an interrupt back until the end of a short block that must not be left half done."""
    handler, held = _handler(), list[tuple[int, FrameType | None]]()
    if handler is None:
        yield
        return
    signal.signal(signal.SIGINT, lambda number, frame: held.append((number, frame)))
    try:
        with unhurried():
            yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if held:
            handler(*held[0])


def exit_soon_after_interrupt(last: Callable[[], None]) -> None:
    """From now on SIGINT ends this process, after `last`, even if compiled code will not return.

    The signal itself writes to the wake-up socket, with no help from the main thread.
    """
    heard, wake = socket.socketpair()
    wake.setblocking(False)

    def watch() -> None:
        with heard, wake:
            while heard.recv(1)[0] != signal.SIGINT:
                pass
            time.sleep(_GRACE)
            with _MUST_FINISH:
                try:
                    last()
                finally:
                    os._exit(EXIT_STATUS)

    signal.set_wakeup_fd(wake.fileno(), warn_on_full_buffer=False)
    threading.Thread(target=watch, name="mecp-interrupts", daemon=True).start()
