"""Debian 12's armhf Python with numba, pyserial and tflite-runtime, for `qemu-arm` to run."""

import sys
import zipfile
from pathlib import Path

from mecp_board.compile.tools import cached, qemu_arm, run_tool
from mecp_board.emulators.debian import unpack_packages

_PACKAGES = ("python3-numba", "python3-serial")
_WHEEL = "tflite-runtime==2.14.0"


def python_root() -> Path:
    """The root folder of the armhf system, fetched on first use (about 350 MB)."""
    return cached("armhf-python", [*_PACKAGES, _WHEEL], _build) / "root"


def python_command() -> list[str]:
    """The start of a command that runs the armhf Python, which ignores any PYTHON* variable."""
    emulator, root = qemu_arm(), python_root()
    return [*emulator, "-L", str(root), str(root / "usr/bin/python3"), "-E", "-s"]


def _build(folder: Path) -> None:
    root = folder / "root"
    unpack_packages(_PACKAGES, root, with_dependencies=True)
    # On a real system, update-alternatives makes these two links.
    libraries = root / "usr/lib/arm-linux-gnueabihf"
    for name in ("blas", "lapack"):
        (libraries / f"lib{name}.so.3").symlink_to(f"{name}/lib{name}.so.3")
    pip = [sys.executable, "-m", "pip", "download", "--no-deps", "--only-binary=:all:"]
    board = ["--platform=manylinux_2_34_armv7l", "--python-version=3.11"]
    run_tool(
        [*pip, *board, "--dest", folder, _WHEEL],
        f"fetch the armv7 wheel of {_WHEEL}",
        "This needs pip and a network.",
    )
    (wheel,) = folder.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(root / "usr/lib/python3/dist-packages")
    wheel.unlink()
