"""A package: a folder with an executable `mecp-flight`, and a manifest of its files' hashes."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from mecp_ground.io.files import read_bytes, replacing, write_json
from mecp_ground.io.formats import Format
from mecp_ground.model.destination import check_not_a_model
from mecp_onboard.errors import BadInput
from mecp_onboard.runtime.verdict import VERDICTS

EXECUTABLE = "mecp-flight"
BARE_PROGRAM = "mecp-self-test.elf"  # in the place of EXECUTABLE, where there is no Linux
MANIFEST = "mecp-package.json"
ARM_MACHINES = ("armv7l", "armv8l", "aarch64")

_FORMAT = Format("package")
_MAX_FILE = 64 << 20
_FILE_NAME = re.compile(r"(\w[\w.-]{0,40}/){0,2}\w[\w.-]{0,60}", re.ASCII)


@dataclass(frozen=True)
class Package:
    """`machines` are the values of `uname -m` that it runs on, or `any`; none on bare metal.

    `verdict` is the model's, or None in a package from before that was recorded.
    """

    folder: Path
    runtime: str
    model_hash: str
    machines: Sequence[str]
    hashes: Mapping[str, str]
    verdict: str | None

    @property
    def executable(self) -> Path:
        """What a board starts."""
        return self.folder / (EXECUTABLE if self.machines else BARE_PROGRAM)

    def read_files(self) -> dict[str, bytes]:
        """The content of each file, checked against the manifest."""
        files = {name: read_bytes(self.folder / name, _MAX_FILE) for name in self.hashes}
        for name, content in files.items():
            if hashlib.sha256(content).hexdigest() != self.hashes[name]:
                raise BadInput(f"{self.folder / name} has changed. Make the package again.")
        return files

    def copy_to(self, folder: Path) -> "Package":
        """Write the package in `folder`, in the place of any earlier one. Other files stay."""
        for name in self.hashes:
            check_not_a_model(folder / name)
        earlier = read_package(folder).hashes if (folder / MANIFEST).exists() else {}
        files = self.read_files()
        write_package(folder, self.runtime, self.model_hash, self.machines, files, self.verdict)
        for name in earlier.keys() - self.hashes.keys():
            (folder / name).unlink(missing_ok=True)
        return read_package(folder)


def write_package(
    folder: Path,
    runtime: str,
    model_hash: str,
    machines: Sequence[str],
    files: Mapping[str, bytes],
    verdict: str | None = None,
) -> None:
    """The manifest goes last, so that an interrupted package is never taken for a whole one."""
    for name, content in files.items():
        with replacing(folder / name) as scratch:
            scratch.write_bytes(content)
            if name == EXECUTABLE:
                scratch.chmod(0o755)
    manifest = _FORMAT.header | {
        "runtime": runtime,
        "model_hash": model_hash,
        "verdict": verdict,
        "machines": list(machines),
        "files": {name: hashlib.sha256(content).hexdigest() for name, content in files.items()},
    }
    write_json(folder / MANIFEST, manifest)


def read_package(folder: Path) -> Package:
    """The package in `folder`."""
    manifest = _FORMAT.read(folder / MANIFEST)
    verdict = manifest.get("verdict")
    match manifest:
        case {
            "runtime": "native" | "python" as runtime,
            "model_hash": str(model_hash),
            "machines": list(machines),
            "files": dict(hashes),
        } if (
            (EXECUTABLE if machines else BARE_PROGRAM) in hashes
            and verdict in (*VERDICTS, None)
            and all(map(_FILE_NAME.fullmatch, hashes))
            and all(isinstance(machine, str) and machine.isprintable() for machine in machines)
        ):
            return Package(folder, runtime, model_hash, tuple(machines), hashes, verdict)
    raise BadInput(f"{folder / MANIFEST} is damaged. Delete it, and make the package again.")
