"""Ctrl-C in code that would lose it.

Python raises `KeyboardInterrupt` wherever the main thread happens to be. IPOPT catches it and
reports a failed solve, numba and extension modules turn it into errors of their own, and in a
finaliser or one of LLVM's callbacks it is printed and dropped.
"""

import _thread
import contextlib
import io
import signal
import sys
import threading
from collections.abc import Iterator
from types import FrameType
from typing import Any

_AGAIN = 0.01  # seconds, for the finaliser or callback that dropped an interrupt to return


@contextlib.contextmanager
def interruptible(*, muted: bool = False) -> Iterator[None]:
    """If SIGINT's handler raises within the block, the block raises that, whoever caught it.

    With `muted`, what the block writes to `sys.stderr` after the interrupt is dropped.
    """
    handler, hook = signal.getsignal(signal.SIGINT), sys.unraisablehook
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    raised: list[BaseException] = []
    undo = contextlib.ExitStack()

    def note(number: int, frame: FrameType | None) -> None:
        try:
            handler(number, frame)
        except BaseException as interrupt:
            raised.append(interrupt)
            if muted:
                undo.enter_context(contextlib.redirect_stderr(io.StringIO()))
            raise

    def repeat(dropped: Any) -> None:
        if dropped.exc_value not in raised:
            return hook(dropped)
        timer = threading.Timer(_AGAIN, _thread.interrupt_main)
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
        signal.signal(signal.SIGINT, handler)
        sys.unraisablehook = hook
        undo.close()
    if raised:
        raise raised[0] from None
