"""Putting a package on a board as a new release, and going back to the one before."""

import hashlib
import io
import re
import tarfile
import time
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypedDict

from mecp_board.deploy.remote import ASSETS, Board, board_script, one_line
from mecp_board.packaging.package import EXECUTABLE, MANIFEST, Package, read_package
from mecp_board.packaging.runtimes import build_package
from mecp_ground.io.progress import Progress
from mecp_ground.model.stored import load_model
from mecp_onboard.errors import BadInput, LinkFailure
from mecp_onboard.runtime.verdict import warn


class RollbackResult(TypedDict):
    """What a board now runs. `starts_at_boot` is `systemd` or `sysv`, or None if it will not."""

    host: str
    release: str
    previous: str | None
    starts_at_boot: str | None
    target_says: str


class DeployResult(RollbackResult):
    """What a board now runs, and the model and runtime in it."""

    model_hash: str
    runtime: str


@dataclass(frozen=True)
class FlightOptions:
    """How the board is to start the executable."""

    port: str
    baud: int
    refine: bool = False
    backend: str = "numba"
    watchdog: str | None = None

    def arguments(self, runtime: str) -> list[str]:
        """These options, as the executable of `runtime` takes them."""
        arguments = [f"--port={one_line(self.port, 'port')}", f"--baud={self.baud}"]
        arguments += ["--refine"] * self.refine
        if runtime == "python":
            arguments.append(f"--backend={one_line(self.backend, 'back end')}")
        elif self.backend != "numba":
            raise BadInput(
                f"The native runtime has no {self.backend!r} back end. Use --runtime python."
            )
        if self.watchdog is not None:
            if runtime == "python":
                raise BadInput("Only the native runtime feeds a watchdog. Leave out --watchdog.")
            arguments.append(f"--watchdog={one_line(self.watchdog, 'watchdog')}")
        return arguments


def deploy_model(
    model: str | Path, runtime: str | None, options: FlightOptions, board: Board, progress: Progress
) -> DeployResult:
    """Deploy a model, or the package that `model` names. Bad options cost no build."""
    package = read_package(Path(model)) if (Path(model) / MANIFEST).is_file() else None
    if package and not package.machines:
        raise BadInput(f"{model} is a bare-metal library. Link it into your firmware instead.")
    if package and runtime not in (None, package.runtime):
        raise BadInput(f"{model} is a {package.runtime} package. Leave out --runtime.")
    runtime = package.runtime if package else runtime or "native"
    arguments = options.arguments(runtime)
    package = package or build_package(load_model(model), runtime, progress)
    warn(package.verdict)
    progress("Deploying", 0, 0)
    return deploy(package, board, arguments)


def deploy(package: Package, board: Board, options: Sequence[str]) -> DeployResult:
    """Upload, verify, self-test, switch and start. A failure leaves the old release current."""
    files = package.read_files() | {
        "options": "".join(f"{option}\n" for option in options).encode(),
        "release": board_script("release").encode(),
        "service": board_script("service").encode(),
    }
    sha256s, md5s = _sums("sha256", files), _sums("md5", files)
    # The ending marks the folders that the board may delete once they are unused.
    release = f"{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:6]}-mecp"
    receive = re.sub(r"(?m)^#.*\n", "", (ASSETS / "receive.sh").read_text("utf-8"))
    arguments = [board.folder, release, " ".join(package.machines)]
    arguments += [_digest("sha256", sha256s), _digest("md5", md5s)]
    upload = _tar(files | {"MD5SUMS": md5s, "SHA256SUMS": sha256s})
    facts = board.run(["sh", "-c", receive, "sh", *arguments], upload, "deploy to")
    return {"model_hash": package.model_hash, "runtime": package.runtime, **_outcome(board, facts)}


def rollback(board: Board) -> RollbackResult:
    """Swap the current release and the previous one, if that still passes its self-test."""
    return _outcome(board, board.run_script("release", ["rollback", board.folder], "roll back"))


def _outcome(board: Board, facts: Mapping[str, str]) -> RollbackResult:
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


def _digest(kind: str, content: bytes) -> str:
    return hashlib.new(kind, content, usedforsecurity=False).hexdigest()


def _sums(kind: str, files: Mapping[str, bytes]) -> bytes:
    return "".join(f"{_digest(kind, files[name])}  {name}\n" for name in sorted(files)).encode()


def _tar(files: Mapping[str, bytes]) -> bytes:
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w", format=tarfile.USTAR_FORMAT) as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size, entry.mode = len(content), 0o755 if name == EXECUTABLE else 0o644
            archive.addfile(entry, io.BytesIO(content))
    return stream.getvalue()
