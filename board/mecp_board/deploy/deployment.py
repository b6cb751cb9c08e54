"""Putting a package on a board as a new release, and going back to the one before."""

import hashlib
import io
import tarfile
import time
import uuid
from collections.abc import Mapping, Sequence
from typing import Any

from mecp_board.deploy.remote import ASSETS, Board, board_script, one_line
from mecp_board.packaging.package import EXECUTABLE, Package
from mecp_onboard.errors import BadInput, LinkFailure


def flight_options(
    runtime: str, port: str, baud: int, refine: bool, backend: str, watchdog: str | None
) -> list[str]:
    """The arguments that the board starts the executable with."""
    options = [f"--port={one_line(port, 'port')}", f"--baud={baud}", *["--refine"] * refine]
    if runtime == "python":
        options.append(f"--backend={one_line(backend, 'back end')}")
    elif backend != "numba":
        raise BadInput(f"The native runtime has no {backend!r} back end. Use --runtime python.")
    if watchdog is not None:
        if runtime == "python":
            raise BadInput("Only the native runtime feeds a watchdog. Leave out --watchdog.")
        options.append(f"--watchdog={one_line(watchdog, 'watchdog')}")
    return options


def deploy(package: Package, board: Board, options: Sequence[str]) -> dict[str, Any]:
    """Upload, verify, self-test, switch and start. A failure leaves the old release current."""
    files = package.read_files() | {
        "options": "".join(f"{option}\n" for option in options).encode(),
        "release": board_script("release").encode(),
        "service": board_script("service").encode(),
    }
    sums = "".join(f"{_sha256(files[name])}  {name}\n" for name in sorted(files)).encode()
    # The ending marks the folders that the board may delete once they are unused.
    release = f"{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:6]}-mecp"
    receive = (ASSETS / "receive.sh").read_text()
    arguments = [board.folder, release, _sha256(sums), " ".join(package.machines)]
    facts = board.run(
        ["sh", "-c", receive, "sh", *arguments], _tar(files | {"SHA256SUMS": sums}), "deploy to"
    )
    return {"model_hash": package.model_hash, "runtime": package.runtime, **_outcome(board, facts)}


def rollback(board: Board) -> dict[str, Any]:
    """Swap the current release and the previous one, if that still passes its self-test."""
    return _outcome(board, board.run_script("release", ["rollback", board.folder], "roll back"))


def _outcome(board: Board, facts: Mapping[str, str]) -> dict[str, Any]:
    if not facts.keys() >= {"release", "previous", "boot", "ready"}:
        raise LinkFailure(
            f"{board.host} did not confirm the change. Check that its account has an ordinary "
            "shell; 'mecp doctor' shows which release is current."
        )
    return {
        "host": board.host,
        "release": facts["release"],
        "previous": facts["previous"] or None,
        "starts_at_boot": None if facts["boot"] == "none" else facts["boot"],
        "target_says": facts["ready"],
    }


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _tar(files: Mapping[str, bytes]) -> bytes:
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w", format=tarfile.USTAR_FORMAT) as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size, entry.mode = len(content), 0o755 if name == EXECUTABLE else 0o644
            archive.addfile(entry, io.BytesIO(content))
    return stream.getvalue()
