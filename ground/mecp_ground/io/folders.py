"""One writer to a folder at a time."""

import contextlib
import errno
import itertools
import warnings
from collections.abc import Iterator
from pathlib import Path

from mecp_ground.io.failures import write_failure
from mecp_onboard import posix
from mecp_onboard.errors import BadInput

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)  # as on some clusters' file systems


@contextlib.contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Refuse at once if another writer has `folder`, and keep others out for the block.

    The lock is the system's, on the folder itself, so it cannot outlive its process. A folder that
    is made here is removed again if nothing is written to it.
    """
    with contextlib.ExitStack() as held:
        try:
            if not folder.is_file():  # which the writer refuses in its own words
                held.enter_context(_claim(folder))
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise BadInput(write_failure(folder, error)) from None
            warnings.warn(
                f"The file system of {folder} has no locks. Run one command at a time into it.",
                stacklevel=1,
            )
        yield


@contextlib.contextmanager
def _claim(folder: Path) -> Iterator[None]:
    made = list(itertools.takewhile(lambda path: not path.exists(), (folder, *folder.parents)))
    folder.mkdir(parents=True, exist_ok=True)
    with posix.locked(folder, wait=False) as granted:
        if not granted:
            raise BadInput(
                f"Another mecp command is writing to {folder}. Wait until it ends, or give "
                "another folder as --out."
            )
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                for path in made:
                    path.rmdir()
