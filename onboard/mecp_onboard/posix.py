"""Every call that Windows or macOS lacks, with what is done there in its place.

A capability is looked for when it is needed, so this module imports anywhere.
"""

import _thread
import contextlib
import importlib
import os
import select
import signal
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mecp_onboard.errors import BadInput

_LOCK_RETRY = 0.1  # seconds


def _module(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        return None


_termios = _module("termios")
TERMINAL_ERRORS: tuple[type[Exception], ...] = (_termios.error,) if _termios else ()
HAS_DESCRIPTORS = _termios is not None  # whether a port is a file that `select` can wait for


def need_linux(what: str, remedy: str = "Use a Linux machine, or WSL.") -> None:
    """Refuse on any other system."""
    if sys.platform != "linux":
        raise BadInput(f"{what} runs only on Linux. {remedy}")


@contextlib.contextmanager
def locked(path: Path, *, wait: bool) -> Iterator[bool]:
    """Keep other processes from locking a file or a folder. Yields False if one already has.

    The lock ends with the block or with the process, however that ends.
    """
    fcntl = _module("fcntl")
    if fcntl is None:
        with _locked_database(path / ".lock" if path.is_dir() else path, wait) as granted:
            yield granted
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR | os.O_CREAT, 0o666)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            granted = wait or os.path.samestat(os.fstat(descriptor), path.stat())
        except (BlockingIOError, FileNotFoundError):  # or its holder has just removed it
            granted = False
        yield granted
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def _locked_database(path: Path, wait: bool) -> Iterator[bool]:
    """SQLite knows every system's own file locks, so an empty database serves as one."""
    import sqlite3

    with contextlib.closing(sqlite3.connect(path, timeout=0, isolation_level=None)) as database:
        while True:
            try:
                database.execute("BEGIN EXCLUSIVE")
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                    raise OSError(f"Cannot lock {path}: {error}") from None
            if database.in_transaction or not wait:
                break
            time.sleep(_LOCK_RETRY)
        yield database.in_transaction


def flush_to_disk(path: Path) -> None:
    """Wait until a file is stored. Windows flushes only a file that is open for writing."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def device_path(device: str) -> str:
    """A port's own name, if `device` is a link to it. Windows would open the port to find out."""
    return os.path.realpath(device) if HAS_DESCRIPTORS else device


def holders(device: str) -> list[str]:
    """The other processes that have `device` open, as far as this user may see them in /proc."""
    # No Path for each descriptor: pathlib interns its parts, which a long campaign would feel.
    wanted, found = device_path(device), []
    try:
        processes = list(os.scandir("/proc"))
    except OSError:
        return []
    for process in processes:
        if not process.name.isdigit() or int(process.name) == os.getpid():
            continue
        with contextlib.suppress(OSError), os.scandir(f"{process.path}/fd") as links:
            if any(_target(link.path) == wanted for link in links):
                name = Path(process.path, "comm").read_text("utf-8", "replace").strip()
                found.append(f"{name} (process {process.name})")
    return found


def _target(link: str) -> str:
    try:
        return os.readlink(link)  # noqa: PTH115
    except OSError:  # closed since it was listed
        return ""


def may_open(device: str) -> bool:
    """Whether this user may use a port. One that is no file, such as COM3, has no permissions."""
    return not HAS_DESCRIPTORS or os.access(device, os.R_OK | os.W_OK)


def keep_dtr_up(descriptor: int) -> None:
    """Do not hang up on closing a port, which resets some boards."""
    settings = _termios.tcgetattr(descriptor)
    settings[2] &= ~_termios.HUPCL
    _termios.tcsetattr(descriptor, _termios.TCSANOW, settings)


def is_connected(descriptor: int) -> bool:
    """Whether a descriptor that read as nothing is a terminal that is still there."""
    if sys.platform != "linux":  # macOS cannot poll a device, and fails the read of a lost one
        return os.isatty(descriptor)
    poller = select.poll()
    poller.register(descriptor, 0)  # only hang-ups and errors
    return os.isatty(descriptor) and not poller.poll(0)


def raw_pty() -> tuple[int, str]:
    """The master of a new raw pty, and the name of its device."""
    tty = _module("tty")
    if tty is None:
        raise BadInput(
            "A target on this machine needs a pty, which only Linux and macOS have. Use --port "
            "with a board, or use WSL."
        )
    master, slave = os.openpty()
    tty.setraw(slave)
    name = os.ttyname(slave)
    os.close(slave)
    return master, name


def interrupt_main_thread() -> None:
    """As Ctrl-C does. Without signals to threads, a wait that it is in first runs its course."""
    if hasattr(signal, "pthread_kill"):
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
    else:
        _thread.interrupt_main()


def kill_group(group: int) -> None:
    """End every process of a group, if any is left."""
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(group, signal.SIGKILL)
