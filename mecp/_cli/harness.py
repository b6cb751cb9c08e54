"""The commands that use the serial link: demo, hil, replay, ports and serve."""

import contextlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

import mecp
from mecp._cli import output
from mecp._cli.live import campaign_view, headline
from mecp._cli.output import AsJson, Backend, Disperse, ModelName, Noise, Refine, Seed, Starts
from mecp_onboard.link.protocol import DEFAULT_BAUD, DEFAULT_TIMEOUT
from mecp_onboard.runtime.verdict import verdict_in

commands = typer.Typer()

_PORT_HELP = "A serial device, socket://HOST:PORT or rfc2217://HOST:PORT."
Port = Annotated[str | None, typer.Option(metavar="DEV", help=_PORT_HELP)]
Target = Annotated[
    str | None,
    typer.Option(help="Start a target here: local, native, qemu, qemu-python or virtual-board."),
]
Baud = Annotated[int, typer.Option(help="The line's rate, the same at both ends.")]
Timeout = Annotated[float, typer.Option(help="Seconds of silence before giving up.")]


def _optional(text: str, **options: Any) -> Any:
    return typer.Option(help=text, show_default=False, **options)


@commands.command()
def demo(
    out: Annotated[Path, typer.Option(help="A folder for the model and report.")] = Path(
        "mecp-demo"
    ),
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Build and fly the paper's spacecraft, fly a noisy Mars landing, and write one report."""
    with campaign_view(resumable=False) as (progress, watch):
        result = mecp.demo(out=out, seed=seed, progress=progress, watch=watch)
    if as_json:
        output.show(result, as_json)
        return
    for flown in (result, result["then"]):
        output.show({"model": flown["model"]} | headline(flown), as_json)
        print()
    verdict = {"passed": result["passed"], "reasons": result["reasons"]}
    output.show(verdict | {"report": result["overview"]}, as_json)


@commands.command()
def hil(
    model: ModelName,
    port: Port = None,
    target: Target = None,
    runs: Annotated[int | None, _optional("How many runs: 100, or all of --starts.")] = None,
    seed: Seed = 0,
    starts: Starts = None,
    disperse: Disperse = None,
    noise: Noise = None,
    gain: output.Gain = None,
    bias: output.Bias = None,
    assigned: output.Set = None,
    plant: output.PlantFile = None,
    realtime: Annotated[
        bool, typer.Option("--realtime", help="Follow the wall clock, not the replies.")
    ] = False,
    rate: Annotated[
        float | None, _optional("Steps a second: by default 1 / control_period.", metavar="HZ")
    ] = None,
    baud: Baud = DEFAULT_BAUD,
    refine: Refine = False,
    backend: Backend = "numba",
    timeout: Timeout = DEFAULT_TIMEOUT,
    fault: Annotated[
        list[str] | None,
        _optional(
            "Inject a fault. Repeatable. Chances per frame: lose, drop, flip, duplicate, noise, "
            "repeat, split. Seconds: delay, jitter. Pacing: baud. Once, at a frame: restart, "
            "unplug.",
            metavar="NAME=VALUE",
        ),
    ] = None,
    max_terminal_error: output.MaxError = None,
    max_effort_excess: output.MaxExcess = None,
    max_missed: Annotated[
        float | None, _optional("Fail if a larger share of deadlines is missed.")
    ] = None,
    out: Annotated[
        Path | None, _optional("The record's folder, new or to resume: by default under mecp-hil/.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Fly the simulated plant against a controller over a serial link, and write a report."""
    kept = output.finished_runs_kept(_show_campaign, as_json)
    with kept, campaign_view(resumable=True) as (progress, watch):
        result = mecp.hil(
            model,
            port=port,
            target=target,
            runs=runs,
            seed=seed,
            starts=starts,
            disperse=output.ranges(disperse),
            noise=output.deviations(noise),
            gain=output.ranges(gain, "--gain", "CONTROL"),
            bias=output.deviations(bias, "--bias"),
            settings=output.settings(assigned),
            plant=plant,
            realtime=realtime,
            rate=rate,
            baud=baud,
            refine=refine,
            backend=backend,
            timeout=timeout,
            faults=_faults(fault),
            max_terminal_error=max_terminal_error,
            max_effort_excess=max_effort_excess,
            max_missed=max_missed,
            out=out,
            progress=progress,
            watch=watch,
        )
    _show_campaign(result, as_json)


@commands.command()
def replay(
    record: Annotated[Path, typer.Argument(help="The folder that 'mecp hil' wrote.")],
    port: Port = None,
    target: Target = None,
    model: Annotated[
        str | None, _optional("What the target runs, if not the record's model.")
    ] = None,
    tolerance: Annotated[
        float, typer.Option(help="The largest difference, as a share of a run's peak command.")
    ] = 1e-4,
    baud: Baud = DEFAULT_BAUD,
    backend: Backend = "numba",
    timeout: Timeout = DEFAULT_TIMEOUT,
    as_json: AsJson = False,
) -> None:
    """Send a record's inputs to another target, and compare the commands."""
    with output.progress() as progress:
        result = mecp.replay(
            record,
            port=port,
            target=target,
            model=model,
            tolerance=tolerance,
            baud=baud,
            backend=backend,
            timeout=timeout,
            progress=progress,
        )
    output.show(result, as_json)


@commands.command()
def ports(as_json: AsJson = False) -> None:
    """List the serial adapters, and who has them open."""
    result = mecp.ports()
    lines = {port["device"]: _about(port) for port in result["ports"]}
    output.show(result if as_json else lines or {"ports": "none found"}, as_json)


@commands.command()
def serve(
    model: ModelName,
    port: Annotated[str, typer.Option(metavar="DEV", help=_PORT_HELP)],
    baud: Baud = DEFAULT_BAUD,
    refine: Refine = False,
    backend: Backend = "numba",
    assigned: output.Set = None,
    as_json: AsJson = False,
) -> None:
    """Be the controller: answer a plant on a serial port, until interrupted."""

    starting = contextlib.ExitStack()

    def ready(line: str) -> None:
        starting.close()
        facts = {"ready": True, "port": port, "verdict": verdict_in(line)}
        print(json.dumps(facts) if as_json else line, flush=True)

    settings = output.settings(assigned)
    with starting:
        starting.enter_context(output.waiting("Compiling the controller"))
        mecp.serve(
            model,
            port=port,
            baud=baud,
            refine=refine,
            backend=backend,
            settings=settings,
            ready=ready,
        )


def _faults(items: list[str] | None) -> dict[str, float]:
    found = output.assignments(items, "--fault", "NAME=VALUE")
    return {name: value for name, (value,) in found.items()}


def _about(port: Mapping[str, Any]) -> str:
    notes = [port["description"], port["usb_id"], port["serial_number"]]
    notes += [] if port["permitted"] else ["no permission: join its group, usually dialout"]
    notes += [f"open in {holder}" for holder in port["held_by"]]
    return "; ".join(filter(None, notes))


def _show_campaign(result: Mapping[str, Any], as_json: bool) -> None:
    if not as_json:
        files = {"report": result["report"], "plots": str(Path(result["record"], "*.png"))}
        verdict = {key: result[key] for key in ("passed", "caveats", "reasons", "warnings")}
        result = verdict | headline(result) | files
    output.show(result, as_json)
