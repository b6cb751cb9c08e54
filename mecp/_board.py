"""The functions behind `mecp package`, `deploy`, `rollback`, `doctor` and `bench`."""

from collections.abc import Sequence
from pathlib import Path

from mecp._arguments import checked
from mecp._results import BenchResult
from mecp_board.deploy import defaults, deployment
from mecp_board.deploy.deployment import DeployResult, FlightOptions, RollbackResult
from mecp_board.deploy.doctor import DoctorResult, examine_board, examine_workstation
from mecp_board.deploy.remote import Board
from mecp_board.packaging.runtimes import PackageResult, package_model
from mecp_ground.io.folders import claimed
from mecp_ground.io.progress import Progress, silent
from mecp_ground.model.stored import load_model
from mecp_hil.bench.benchmark import Benchmark, run_benchmark
from mecp_onboard.link.protocol import DEFAULT_BAUD
from mecp_onboard.runtime.verdict import verdict_in, warn


@checked
def package(
    model: str | Path,
    out: str | Path,
    *,
    runtime: str = "native",
    cpu: str = defaults.CPU,
    progress: Progress = silent,
) -> PackageResult:
    """Write all that a board needs to fly a model.

    Args:
        model: A built-in name, or a model folder.
        out: The folder to write. An earlier package there is replaced, and other files stay.
        runtime: `native` for one static executable and a C library, or `python` for a board
            with Debian's numba.
        cpu: `cortex-a7` or `aarch64` under Linux, or `cortex-m7` for a bare-metal library.
        progress: Called with a stage's name, the work done and its total.
    """
    loaded = load_model(model)
    warn(loaded.verdict)
    with claimed(Path(out)):
        return package_model(loaded, out, runtime, cpu, progress)


@checked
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
) -> DeployResult:
    """Put a controller on a board over ssh, and start it now and at boot.

    Args:
        model: A built-in name, a model folder, or a folder that `package` wrote.
        host: `USER@HOST`, or a name from your ssh configuration.
        runtime: `native` or `python`. By default a package's own, and otherwise `native`.
        port: The board's own end of the serial line.
        baud: The line's rate.
        refine: Whether to correct every command by Newton's method.
        backend: What runs the network: `numba`, or with the Python runtime `tflite`.
        watchdog: A device for the native runtime to feed. It may be unstoppable.
        folder: Where the board keeps its releases.
        ssh_options: Each a `KEY=VALUE`, as for ssh's `-o`.
        progress: Called with a stage's name, the work done and its total.
    """
    options = FlightOptions(port, baud, refine, backend, watchdog)
    board = Board(host, folder, ssh_options)
    return deployment.deploy_model(model, runtime, options, board, progress)


@checked
def rollback(
    host: str, *, folder: str = defaults.FOLDER, ssh_options: Sequence[str] = ()
) -> RollbackResult:
    """Go back to the release that a board ran before. Doing so again goes forward.

    Args:
        host: `USER@HOST`, or a name from your ssh configuration.
        folder: Where the board keeps its releases.
        ssh_options: Each a `KEY=VALUE`, as for ssh's `-o`.
    """
    result = deployment.rollback(Board(host, folder, ssh_options))
    warn(verdict_in(result["target_says"]))
    return result


@checked
def doctor(
    host: str | None = None,
    *,
    port: str = defaults.PORT,
    folder: str = defaults.FOLDER,
    ssh_options: Sequence[str] = (),
) -> DoctorResult:
    """Name what will hurt on a board, or what this workstation lacks. Nothing is changed.

    Args:
        host: `USER@HOST`, or a name from your ssh configuration; none for this workstation.
        port: The board's own end of the serial line.
        folder: Where the board keeps its releases.
        ssh_options: Each a `KEY=VALUE`, as for ssh's `-o`.
    """
    if host is None:
        return examine_workstation()
    return examine_board(Board(host, folder, ssh_options), port)


@checked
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
) -> BenchResult:
    """Time the guidance step on the target's own clock, for each back end and precision.

    Args:
        model: A built-in name, or a model folder.
        target: What to start here: `local` (the default), `native`, `qemu`, `qemu-python` or
            `virtual-board`.
        port: The serial port that leads to a board, in the place of `target`.
        baud: The line's rate.
        steps: How many steps to time.
        refine: Whether to time the refined step.
        backends: Any of `numba` (the default) and `tflite`.
        precisions: Any of `float32`, `float16`, `int16x8` and `int8`. By default the model's.
        seed: Chooses the runs that the requests come from.
        out: A JSON file for every sample. With `port`, a dated name by default.
        progress: Called with a stage's name, the work done and its total.
    """
    benchmark = Benchmark(target, port, baud, steps, refine, backends, precisions, seed)
    loaded = load_model(model)
    warn(loaded.verdict)
    summary, samples = run_benchmark(loaded, benchmark, out, progress)
    return BenchResult(summary)._of(samples)
