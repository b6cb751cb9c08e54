"""Standard output, kept clear of what a plant's compiled code prints."""

import contextlib
import ctypes
import os
import sys
import threading
from collections.abc import Iterator

_OUT, _ERROR = 1, 2
_lock, _diversion, _users = threading.Lock(), contextlib.ExitStack(), 0


@contextlib.contextmanager
def native_output_diverted() -> Iterator[None]:
    """Send to standard error all that is written to the descriptor, by any thread or child.

    `sys.stdout` still leads where it did. Blocks may overlap, as those of two threads do.
    """
    global _users
    with _lock:
        if not _users:
            with contextlib.suppress(OSError):  # a process may have no such descriptors
                _diversion.enter_context(_diverted())
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _diversion.close()


@contextlib.contextmanager
def _diverted() -> Iterator[None]:
    with contextlib.ExitStack() as undo:
        _flush()
        kept = os.dup(_OUT)
        undo.callback(os.close, kept)
        os.dup2(_ERROR, _OUT)
        undo.callback(os.dup2, kept, _OUT)
        undo.callback(_flush)
        if (stream := sys.__stdout__) is not None and stream is sys.stdout:
            same = os.fdopen(kept, "w", 1, stream.encoding, stream.errors, closefd=False)
            undo.enter_context(contextlib.redirect_stdout(undo.enter_context(same)))
        yield


def _flush() -> None:
    """Python and C each hold back what is printed to a pipe or a file."""
    if sys.__stdout__ is not None and not sys.__stdout__.closed:
        sys.__stdout__.flush()
    with contextlib.suppress(OSError):
        ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)
