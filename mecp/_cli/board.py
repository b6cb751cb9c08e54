"""The commands that put a controller on a board, and time it there."""

from pathlib import Path
from typing import Annotated

import typer

import mecp
from mecp._cli import output
from mecp._cli.output import AsJson, ModelName, Refine, Seed
from mecp_board.deploy import defaults
from mecp_onboard.link.protocol import DEFAULT_BAUD, DEFAULT_TIMEOUT

commands = typer.Typer()

_HOST_HELP = "USER@HOST, or a name from your ssh configuration."
_RUNTIME_HELP = "native (one static executable), or python (for a board with Debian's numba)."
Host = Annotated[str, typer.Argument(help=_HOST_HELP)]
Folder = Annotated[str, typer.Option(help="Where the board keeps its releases.")]
BoardPort = Annotated[str, typer.Option(help="The board's own end of the serial line.")]
Baud = Annotated[int, typer.Option(min=1, help="The line's rate.")]
SshOptions = Annotated[
    list[str] | None,
    typer.Option("--ssh-option", "-o", metavar="KEY=VALUE", help="As ssh's -o. Repeatable."),
]


@commands.command()
def package(
    model: ModelName,
    out: Annotated[Path, typer.Option(help="The folder to write.")],
    runtime: Annotated[str, typer.Option(help=_RUNTIME_HELP)] = "native",
    cpu: Annotated[
        str, typer.Option(help="cortex-a7 or aarch64 under Linux, or a bare-metal cortex-m7.")
    ] = defaults.CPU,
    as_json: AsJson = False,
) -> None:
    """Build the executable and the C library for an ARM processor."""
    with output.progress() as progress:
        result = mecp.package(model, out, runtime=runtime, cpu=cpu, progress=progress)
    output.show(result, as_json)


@commands.command()
def deploy(
    model: Annotated[str, typer.Argument(help="A built-in name, a model folder or a package.")],
    host: Host,
    runtime: Annotated[str | None, typer.Option(help=_RUNTIME_HELP)] = None,
    port: BoardPort = defaults.PORT,
    baud: Baud = DEFAULT_BAUD,
    refine: Refine = False,
    backend: output.Backend = "numba",
    watchdog: Annotated[
        str | None, typer.Option(metavar="DEV", help="Feed this watchdog; it may be unstoppable.")
    ] = None,
    folder: Folder = defaults.FOLDER,
    ssh_options: SshOptions = None,
    as_json: AsJson = False,
) -> None:
    """Put a controller on a board over ssh, and start it now and at boot."""
    with output.progress() as progress:
        result = mecp.deploy(
            model,
            host,
            runtime=runtime,
            port=port,
            baud=baud,
            refine=refine,
            backend=backend,
            watchdog=watchdog,
            folder=folder,
            ssh_options=ssh_options or (),
            progress=progress,
        )
    output.show(result, as_json)


@commands.command()
def rollback(
    host: Host,
    folder: Folder = defaults.FOLDER,
    ssh_options: SshOptions = None,
    as_json: AsJson = False,
) -> None:
    """Go back to the release that a board ran before."""
    with output.waiting("Going back to the old release"):
        result = mecp.rollback(host, folder=folder, ssh_options=ssh_options or ())
    output.show(result, as_json)


@commands.command()
def doctor(
    host: Annotated[str | None, typer.Argument(help=_HOST_HELP)] = None,
    port: BoardPort = defaults.PORT,
    folder: Folder = defaults.FOLDER,
    ssh_options: SshOptions = None,
    as_json: AsJson = False,
) -> None:
    """Name what will hurt on a board or, without one, what this workstation lacks."""
    with output.waiting("Examining"):
        result = mecp.doctor(host, port=port, folder=folder, ssh_options=ssh_options or ())
    output.show(result, as_json)


@commands.command()
def qualify(
    model: ModelName,
    board: Annotated[str | None, typer.Option(metavar="USER@HOST", help=_HOST_HELP)] = None,
    port: Annotated[str | None, typer.Option(help="This machine's end of the line.")] = None,
    target: Annotated[
        str | None, typer.Option(help="virtual-board, in the place of --board and --port.")
    ] = None,
    board_port: BoardPort = defaults.PORT,
    baud: Baud = DEFAULT_BAUD,
    refine: Refine = False,
    rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="Fail unless the link sustains this rate.")
    ] = None,
    runs: Annotated[
        int, typer.Option(help="Runs in lockstep; a fifth as many follow in real time.")
    ] = defaults.QUALIFY_RUNS,
    seed: Seed = 0,
    timeout: Annotated[
        float, typer.Option(help="Seconds of silence before giving up.")
    ] = DEFAULT_TIMEOUT,
    folder: Folder = defaults.FOLDER,
    ssh_options: SshOptions = None,
    out: Annotated[Path | None, typer.Option(help="A new folder for the report.")] = None,
    as_json: AsJson = False,
) -> None:
    """Examine a board, deploy on it, time it and fly it, and write one report with a verdict."""
    with output.progress() as progress:
        result = mecp.qualify(
            model,
            board=board,
            port=port,
            target=target,
            board_port=board_port,
            baud=baud,
            refine=refine,
            rate=rate,
            runs=runs,
            seed=seed,
            timeout=timeout,
            folder=folder,
            ssh_options=ssh_options or (),
            out=out,
            progress=progress,
        )
    keys = ("passed", "reasons", "warnings", "checks", "figures", "release", "report")
    words = {True: "yes", False: "no", None: "not judged"}
    checks = [{**check, "passed": words[check["passed"]]} for check in result["checks"]]
    output.show(result if as_json else {**result, "checks": checks}, as_json, keys)


@commands.command()
def bench(
    model: ModelName,
    target: Annotated[
        str | None,
        typer.Option(help="local (the default), native, qemu, qemu-python or virtual-board."),
    ] = None,
    port: Annotated[str | None, typer.Option(help="The serial port that leads to a board.")] = None,
    baud: Baud = DEFAULT_BAUD,
    steps: Annotated[int, typer.Option(help="How many steps to time.")] = defaults.BENCH_STEPS,
    refine: Refine = False,
    backend: Annotated[list[str] | None, typer.Option(help="numba or tflite. Repeatable.")] = None,
    precision: Annotated[
        list[str] | None, typer.Option(help="float32, float16, int16x8 or int8. Repeatable.")
    ] = None,
    seed: Seed = 0,
    out: Annotated[Path | None, typer.Option(help="A JSON file for every sample.")] = None,
    as_json: AsJson = False,
) -> None:
    """Time the guidance step on this workstation, an emulator or a board."""
    with output.progress() as progress:
        result = mecp.bench(
            model,
            target=target,
            port=port,
            baud=baud,
            steps=steps,
            refine=refine,
            backends=backend or (),
            precisions=precision or (),
            seed=seed,
            out=out,
            progress=progress,
        )
    if as_json:
        output.show(result, as_json)
        return
    cases = result["cases"]
    by_case = {
        "step_us": {f"{case['precision']} {case['backend']}": case["step_us"] for case in cases},
        "instructions": {
            case["precision"]: case["instructions"] for case in cases if "instructions" in case
        },
    }
    keys = ("model", "where", "target_says", "steps", "refine", "step_us", "instructions")
    output.show(result | {**by_case}, as_json, (*keys, "stack_bytes", "out"))
