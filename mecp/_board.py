"""The board's commands: package, deploy, rollback, doctor and bench."""

import json
import tempfile
import time
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from mecp_board.deploy import defaults, deployment
from mecp_board.deploy.doctor import examine_board, examine_workstation
from mecp_board.deploy.remote import Board
from mecp_board.packaging.native import arm_package
from mecp_board.packaging.package import MANIFEST, Package, read_package
from mecp_board.packaging.python_package import python_package
from mecp_board.packaging.vectors import flown_requests
from mecp_ground.io.extras import require
from mecp_ground.io.files import replacing
from mecp_ground.io.progress import Progress, silent
from mecp_ground.model.stored import Model, load_model
from mecp_ground.simulation.acceptance import summary
from mecp_ground.workflows.export import export_model
from mecp_hil.bench.timing import send_steps
from mecp_hil.link import wire
from mecp_hil.link.connection import Connection, connect
from mecp_onboard.errors import BadInput
from mecp_onboard.link.protocol import DEFAULT_BAUD

_MAX_STEPS = 1_000_000
_COUNTED_REQUESTS = 1000


def package(
    model: str | Path, out: str | Path, *, runtime: str = "native", progress: Progress = silent
) -> dict[str, Any]:
    """Write in `out` all that a board needs to fly `model`."""
    written = _build(load_model(model), runtime, progress).copy_to(Path(out))
    return {
        "out": str(out),
        "runtime": runtime,
        "model_hash": written.model_hash,
        "bytes": written.executable.stat().st_size,
        "files": list(written.hashes),
    }


def deploy(
    model: str | Path,
    host: str,
    *,
    runtime: str | None = None,
    port: str = defaults.PORT,
    baud: int = DEFAULT_BAUD,
    refine: bool = False,
    backend: str = "numba",
    watchdog: str | None = None,
    folder: str = defaults.FOLDER,
    ssh_options: Sequence[str] = (),
    progress: Progress = silent,
) -> dict[str, Any]:
    """Make a model, or a folder that `package` wrote, the release that `host` runs."""
    board = Board(host, folder, ssh_options)
    ready = read_package(Path(model)) if (Path(model) / MANIFEST).is_file() else None
    if ready and runtime not in (None, ready.runtime):
        raise BadInput(f"{model} is a {ready.runtime} package. Leave out --runtime.")
    runtime = ready.runtime if ready else runtime or "native"
    options = deployment.flight_options(runtime, port, baud, refine, backend, watchdog)
    ready = ready or _build(load_model(model), runtime, progress)
    progress("Deploying", 0, 0)
    return deployment.deploy(ready, board, options)


def rollback(
    host: str, *, folder: str = defaults.FOLDER, ssh_options: Sequence[str] = ()
) -> dict[str, Any]:
    """Go back to the release that `host` ran before. Doing so again goes forward."""
    return deployment.rollback(Board(host, folder, ssh_options))


def doctor(
    host: str | None = None,
    *,
    port: str = defaults.PORT,
    folder: str = defaults.FOLDER,
    ssh_options: Sequence[str] = (),
) -> dict[str, Any]:
    """Name what will hurt on `host`, or without one, what this workstation lacks."""
    if host is None:
        return examine_workstation()
    return examine_board(Board(host, folder, ssh_options), port)


def bench(
    model: str | Path,
    *,
    target: str | None = None,
    port: str | None = None,
    baud: int = DEFAULT_BAUD,
    steps: int = defaults.BENCH_STEPS,
    refine: bool = False,
    backends: Sequence[str] = (),
    precisions: Sequence[str] = (),
    seed: int = 0,
    out: str | Path | None = None,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Time the guidance step on the target's own clock, for each back end and precision.

    The result describes the first case, and `cases` all of them.
    """
    if not 1 <= steps <= _MAX_STEPS:
        raise BadInput(f"--steps takes a number from 1 to {_MAX_STEPS:,}, not {steps}.")
    if port is not None and (backends or precisions):
        raise BadInput(
            "A board runs the back end and the precision that it was deployed with. Deploy each "
            "case in turn, and give bench the model that you deployed."
        )
    if out is not None and Path(out).is_dir():
        raise BadInput(f"{out} is a folder. Give --out the name of a file.")
    if port is None:
        target = target or "local"
    elif out is None:
        out = time.strftime("mecp-bench-%Y%m%d-%H%M%S.json")
    connections = [
        Connection(port=port, target=target, baud=baud, refine=refine, backend=backend)
        for backend in backends or ["numba"]
    ]

    def measure() -> tuple[dict[str, Any], list[list[float]]]:
        measured = [
            _bench_case(variant, connection, steps, seed, progress)
            for variant in _variants(load_model(model), precisions)
            for connection in connections
        ]
        cases = [case for case, _ in measured]
        return cases[0] | {"cases": cases}, [samples for _, samples in measured]

    if out is None:
        return measure()[0]
    with replacing(Path(out)) as scratch:
        scratch.touch()  # so that a path that cannot be written costs no measurement
        result, samples = measure()
        header = {"format": "mecp-bench", "format_version": 1, "mecp": version("mecp")}
        scratch.write_text(json.dumps(header | result | {"samples_us": samples}) + "\n")
    return result | {"out": str(out)}


def _build(model: Model, runtime: str, progress: Progress) -> Package:
    builders = {"native": arm_package, "python": python_package}
    if runtime not in builders:
        raise BadInput(f"There is no runtime {runtime!r}. Choose native or python.")
    return builders[runtime](model, progress)


def _variants(model: Model, precisions: Sequence[str]) -> Iterator[Model]:
    for precision in precisions or [model.precision]:
        if precision == model.precision:
            yield model
            continue
        with tempfile.TemporaryDirectory() as folder:
            export_model(model, precision, Path(folder) / "model", check=False)
            yield load_model(Path(folder) / "model")


def _bench_case(
    model: Model, connection: Connection, steps: int, seed: int, progress: Progress
) -> tuple[dict[str, Any], list[float]]:
    with connect(connection, model, seed, progress) as (link, facts):
        times = send_steps(link, flown_requests(model, steps, seed), progress)
    case = {
        "model": model.name,
        "model_hash": model.hash,
        "precision": model.precision,
        "steps": steps,
        "seed": seed,
        **facts,
        "step_us": summary(times.compute_us),
        "round_trip_us": summary(times.round_trip_us),
    }
    if connection.target == "qemu":
        progress("Counting instructions", 0, 0)
        case["instructions"] = _instructions(model, seed)
    return case, times.compute_us.tolist()


def _instructions(model: Model, seed: int) -> dict[str, int | None]:
    require("unicorn", "board")
    from mecp_board.emulators.instructions import count_framing, count_steps, trying_requests

    executable = arm_package(model).executable
    requests = trying_requests(model, _COUNTED_REQUESTS, seed)
    frames = [wire.step(n, 0, row[0], row[1:]) for n, row in enumerate(requests[::10], start=1)]
    framing = count_framing(executable, wire.hello(0, bytes(8), refine=False), frames)
    return count_steps(executable, model, requests) | {"framing": framing}
