"""Reading text as people save it, and writing files so that a crash loses nothing."""

import codecs
import contextlib
import json
import math
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from mecp_ground.io.failures import cache_home, write_failure
from mecp_ground.io.interrupts import uninterrupted
from mecp_onboard import posix
from mecp_onboard.errors import BadInput

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_unfinished: set[Path] = set()


def cache_folder(*parts: str) -> Path:
    """A folder for what can be made again: generated source, compiled code, emulator images."""
    folder = cache_home().joinpath(*parts)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BadInput(
            f"Cannot create the cache {folder}: {error.strerror}. "
            "Set MECP_CACHE to a folder that you can write."
        ) from None
    return folder


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a file of at most `limit` bytes."""
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise BadInput(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(content) > limit:
        raise BadInput(f"{path} is over the limit of {limit:,} bytes. Is it the right file?")
    return content


def read_text(path: Path, limit: int) -> str:
    """A text file in any Unicode encoding, with its line ends made `\\n`."""
    content = read_bytes(path, limit)
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise BadInput(
            f"{path}, line {line}: byte 0x{content[error.start]:02x} is not Unicode text, and its "
            "code page cannot be told from the file. Save the file as UTF-8."
        ) from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows itself by the zero half of each ASCII character.
    even, odd = content[0::2].count(0), content[1::2].count(0)
    if max(even, odd) > len(content) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that becomes `path`, whole and on disk, if the block succeeds."""
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        _unfinished.add(scratch)
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        posix.flush_to_disk(scratch)
        scratch.replace(path)
    except OSError as error:
        raise BadInput(write_failure(path, error)) from None
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()
        _unfinished.discard(scratch)


def discard_unfinished() -> None:
    """Remove the scratch files of every thread, before the process is ended in their midst."""
    for scratch in list(_unfinished):
        with contextlib.suppress(OSError):
            scratch.unlink()


def write_file(path: Path, content: bytes | memoryview | str) -> None:
    """Write a file atomically."""
    with replacing(path) as scratch:
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write files that belong together. Neither a full disk nor Ctrl-C leaves only some of them."""
    with uninterrupted(), contextlib.ExitStack() as renames:
        for name, content in reversed(list(files.items())):  # they are renamed last to first
            scratch = renames.enter_context(replacing(folder / name))
            scratch.write_bytes(content)
            posix.flush_to_disk(scratch)


def finite(value: Any) -> Any:
    """`value` with None for each NaN and infinity, which JSON cannot hold."""
    if isinstance(value, Mapping):
        return {key: finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_text(content: Any) -> str:
    """The text of a JSON file."""
    return json.dumps(finite(content), indent=1, ensure_ascii=False) + "\n"


def write_json(path: Path, content: Any) -> None:
    """Write a JSON file atomically."""
    write_file(path, json_text(content))
