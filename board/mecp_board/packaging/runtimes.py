"""A model's package for either runtime."""

from pathlib import Path
from typing import TypedDict

from mecp_board.packaging.cpus import DEFAULT
from mecp_board.packaging.native import arm_package
from mecp_board.packaging.package import Package
from mecp_board.packaging.python_package import python_package
from mecp_ground.io.progress import Progress
from mecp_ground.model.stored import Model
from mecp_onboard.errors import BadInput


class PackageResult(TypedDict):
    """A written package. `bytes` is the executable's size, and `files` are relative to `out`."""

    out: str
    runtime: str
    cpu: str | None
    model_hash: str
    verdict: str
    bytes: int
    files: list[str]


def build_package(model: Model, runtime: str, progress: Progress, cpu: str = DEFAULT) -> Package:
    """The package in the cache, built if it is not there."""
    if runtime == "native":
        return arm_package(model, progress, cpu)
    if runtime != "python":
        raise BadInput(f"There is no runtime {runtime!r}. Choose native or python.")
    if cpu != DEFAULT:
        raise BadInput("The Python runtime is the same for every processor. Leave out --cpu.")
    return python_package(model, progress)


def package_model(
    model: Model, out: str | Path, runtime: str, cpu: str, progress: Progress
) -> PackageResult:
    """Write the package in `out`."""
    written = build_package(model, runtime, progress, cpu).copy_to(Path(out))
    return {
        "out": str(out),
        "runtime": runtime,
        "cpu": cpu if runtime == "native" else None,
        "model_hash": written.model_hash,
        "verdict": model.verdict,
        "bytes": written.executable.stat().st_size,
        "files": list(written.hashes),
    }
