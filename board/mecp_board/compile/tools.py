"""Running the programs that build things, and keeping what they build."""

import errno
import hashlib
import os
import shutil
import subprocess
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import mecp_onboard
from mecp_ground.io.files import cache_folder
from mecp_onboard import posix
from mecp_onboard.errors import BadInput
from mecp_onboard.runtime.disk import writing

_DEBIAN_PACKAGE = {
    "apt-get": "apt",
    "cc": "gcc",
    "dpkg-deb": "dpkg",
    "dropbearkey": "dropbear-bin",
    "mke2fs": "e2fsprogs",
    "qemu-arm": "qemu-user",
    "qemu-system-arm": "qemu-system-arm",
    "ssh": "openssh-client",
    "ssh-keygen": "openssh-client",
}
_OFF_THE_PATH = {"mke2fs": "/sbin"}  # of an ordinary user, although it needs no privilege
# What a tool prints when it has no room: the C library's words, or zig's.
_NO_ROOM = {
    errno.ENOSPC: ("No space left on device", "NoSpaceLeft"),
    errno.EDQUOT: ("Disk quota exceeded", "DiskQuota"),
    errno.EFBIG: ("File too large", "FileTooBig"),
}


def find_tool(name: str) -> str:
    """The path of a system program, or how to install it."""
    path = shutil.which(name) or shutil.which(name, path=_OFF_THE_PATH.get(name, ""))
    if path is None:
        raise BadInput(
            f"This needs {name}, which is not on the PATH. On Debian or Ubuntu, run: "
            f"sudo apt-get install {_DEBIAN_PACKAGE[name]}"
        )
    return path


def qemu_arm() -> list[str]:
    """The start of a command that runs an ARM executable on an emulated Cortex-A7."""
    posix.need_linux("qemu-arm")
    return [find_tool("qemu-arm"), "-cpu", "cortex-a7"]


def run_tool(
    command: Sequence[str | Path],
    purpose: str,
    remedy: str = "",
    *,
    folder: Path | None = None,
    environment: Mapping[str, str] | None = None,
) -> str:
    """The standard output of a command. If it fails: 'Cannot `purpose`', and its last lines.

    A full disk is an OSError, as it would be in this process, for the caller to name the place.
    """
    done = subprocess.run(
        command,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        cwd=folder,
        env=environment,
    )
    if done.returncode != 0:
        said = done.stdout + done.stderr
        for code, phrases in _NO_ROOM.items():
            if any(phrase in said for phrase in phrases):
                raise OSError(code, os.strerror(code))
        lines = said.strip().splitlines()[-12:]
        raise BadInput("\n  ".join([f"Cannot {purpose}. {remedy}".rstrip(), *lines]))
    return done.stdout


def cached(kind: str, inputs: Sequence[str | Path], build: Callable[[Path], object]) -> Path:
    """The folder that `build` fills, made once for these inputs (texts, and files' contents).

    Of several processes that want it at once, one builds and the others wait.
    """
    digest = hashlib.sha256()
    for item in inputs:
        content = item.read_bytes() if isinstance(item, Path) else item.encode()
        digest.update(hashlib.sha256(content).digest())
    folder = cache_folder("board") / f"{kind}-{digest.hexdigest()[:16]}"
    if folder.is_dir():
        return folder
    with (
        writing(folder.parent, "set MECP_CACHE to another folder"),
        posix.locked(folder.with_suffix(".lock"), wait=True),
    ):
        if not folder.is_dir():
            scratch = folder.with_suffix(".partial")
            shutil.rmtree(scratch, ignore_errors=True)
            scratch.mkdir()
            try:
                build(scratch)
                scratch.rename(folder)
            finally:
                shutil.rmtree(scratch, ignore_errors=True)
    return folder


def program_sources(flight: Path, *builders: Path) -> list[Path]:
    """What a build from a flight program depends on, with the modules that do the building."""
    onboard = Path(mecp_onboard.__file__).parent
    sources = [*sorted(flight.glob("*.py")), *sorted(onboard.rglob("*.py"))]
    return [*sources, flight / "policy.tflite", *builders]
