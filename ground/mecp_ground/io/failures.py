"""Which file a failed write was to, and what to do about it."""

import contextlib
import errno
import io
import os
import re
import traceback
from collections.abc import Iterator
from pathlib import Path

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_NUMBA_FILE = re.compile(r"\.nb[ci]\b")


def cache_home() -> Path:
    """Where `files.cache_folder` makes its folders."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mecp"
    return Path(os.environ.get("MECP_CACHE") or home).absolute()


@contextlib.contextmanager
def naming_full_files() -> Iterator[None]:
    """Give the error of a full disk its `filename`. Python sets that only if opening fails.

    The write may be a library's, such as numba's to its cache, so the file is looked for among
    those that the failed calls had open.
    """
    try:
        yield
    except OSError as error:
        if error.errno in _NO_ROOM and error.filename is None and (name := _written(error)):
            error.filename = name
        raise


def _written(error: OSError) -> str | None:
    for frame, _ in reversed(list(traceback.walk_tb(error.__traceback__))):
        for value in list(frame.f_locals.values()):
            if issubclass(type(value), io.IOBase) and set(getattr(value, "mode", "")) & {*"wax+"}:
                name = getattr(value, "name", None)
                if isinstance(name, str | os.PathLike):
                    return os.fspath(name)
    return None


def write_failure(path: Path | str, error: OSError) -> str:
    """The message for a file that cannot be written."""
    reason = os.strerror(error.errno) if error.errno else str(error)
    if Path(path).absolute().is_relative_to(cache_home()):
        elsewhere = "set MECP_CACHE to another folder"
    elif _NUMBA_FILE.search(Path(path).name):
        elsewhere = "set NUMBA_CACHE_DIR to another folder"
    else:
        elsewhere = "choose another place"
    return (
        f"Cannot write {path}: {reason}. Free some space or {elsewhere}, then run the command "
        "again; finished files are intact."
    )


def described(error: OSError) -> str:
    """The message for a failure of the system that nothing foresaw."""
    if error.errno in _NO_ROOM and error.filename is not None:
        return write_failure(str(error.filename2 or error.filename), error)
    return f"{error}. Check the path, its permissions and free space."
