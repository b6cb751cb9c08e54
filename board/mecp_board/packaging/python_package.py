"""The Python package: the flight code as source, for a board with Debian's numba."""

import json
from pathlib import Path
from typing import Any

import mecp_onboard
from mecp_board.compile.tools import cached, program_sources
from mecp_board.packaging.package import EXECUTABLE, Package, read_package, write_package
from mecp_board.packaging.vectors import expectation, self_test_stretches
from mecp_ground.io.progress import Progress, silent
from mecp_ground.model.program import flight_program
from mecp_ground.model.stored import Model
from mecp_onboard.runtime import verdict


def python_package(model: Model, progress: Progress = silent) -> Package:
    """The package that needs only numpy, numba, pyserial and, to use it, tflite-runtime."""
    flight = flight_program(model)

    def build(folder: Path) -> None:
        progress("Computing the self-test's vectors", 0, 0)
        shell = Path(__file__).with_name("python_shell.py").read_bytes()
        onboard = Path(mecp_onboard.__file__).parent
        files = {
            EXECUTABLE: b"#!/usr/bin/env python3\n" + shell,
            "vectors.json": json.dumps(_vectors(model)).encode(),
            "flight/policy.tflite": (flight / "policy.tflite").read_bytes(),
            f"flight/{verdict.FILE}": f"{model.verdict}\n".encode(),
        }
        for name, source in {"flight": flight, "mecp_onboard": onboard}.items():
            for path in sorted(source.rglob("*.py")):
                files[f"{name}/{path.relative_to(source).as_posix()}"] = path.read_bytes()
        write_package(folder, "python", model.hash, ["any"], files, model.verdict)

    builders = ("python_package.py", "python_shell.py", "vectors.py")
    inputs = program_sources(flight, *map(Path(__file__).with_name, builders))
    return read_package(cached("python", [*inputs, model.verdict], build))


def _vectors(model: Model) -> dict[str, Any]:
    stretches = self_test_stretches(model)
    modes = {"plain": False, "refined": True} if model.can_refine else {"plain": False}
    given = [[memory.tobytes().hex(), requests.tolist()] for memory, requests in stretches]
    return {"stretches": given} | {
        backend: {name: expectation(model, stretches, on, backend) for name, on in modes.items()}
        for backend in ("numba", "tflite")
    }
