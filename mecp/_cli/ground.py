"""The ground segment's commands."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

import mecp
from mecp._cli import output
from mecp._cli.output import AsJson, ModelName, ProblemName, Seed

commands = typer.Typer()

ModelOut = Annotated[Path, typer.Option(help="The model folder to write.")]
Extremals = Annotated[
    int | None, typer.Option(help="Optimal trajectories. [default: 40000, or 4000 if dear]")
]
Hidden = Annotated[str | None, typer.Option(help="The hidden layers' widths, as 30,30,30.")]
Steps = Annotated[int | None, typer.Option(help="Training steps. [default: 20000]")]
Inputs = Annotated[
    str | None, typer.Option(help="scaled, whitened, or plain for the paper's network.")
]
Workers = Annotated[int | None, typer.Option(help="Threads to use. [default: all cores]")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on a Dask cluster.")]
CheckRuns = Annotated[int, typer.Option(help="Closed-loop runs that check the result.")]

_FLOWN = (
    *("precision", "bytes", "written"),
    *("passed", "runs", "failed_runs", "stopped_runs", "failure_rate"),
    *("unsolved_starts", "starts_breaking_constraints"),
    *("terminal_error", "effort_excess", "cost_excess", "final_time", "limits", "terminal"),
    *("causes", "peak_command_over_ideal", "commanded_effort_over_ideal"),
    *("domain", "constraints", "statuses", "monitors", "warnings"),
    *(
        "first_failures",
        "mends",
        "always_refined",
        "advice",
        "earlier_model_is_in",
        "seconds",
        "report",
    ),
)


def _show_flown(result: Mapping[str, Any], as_json: bool) -> None:
    output.show(result if as_json else _shortened(result), as_json, _FLOWN)


def _shortened(result: Mapping[str, Any]) -> dict[str, Any]:
    """Without the figures that say nothing of this problem."""
    idle = {"cost_excess", "effort_excess"} - {output.limited_excess(result)}
    rare = "starts_breaking_constraints", "stopped_runs", "always_refined"
    idle |= {key for key in rare if not result.get(key)}
    if not result["terminal"]:
        idle.add("terminal_error")
    if result["final_time"]["p50"] == result["final_time"]["max"] and result["runs"] > 1:
        idle.add("final_time")

    def kept(values: Mapping[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in values.items() if key not in idle and value != {}}

    failures = [output.failure(each) for each in result["failures"][:3]]
    worded = {f"{key}_over_ideal": result[key] for key in ("peak_command", "commanded_effort")}
    worded |= {"failure_rate": output.failure_rate(result), "causes": output.causes(result)}
    worded |= {"earlier_model_is_in": result.get("displaced") or []}
    return kept(result) | worded | {"limits": kept(result["limits"]), "first_failures": failures}


def _widths(hidden: str | None) -> list[float] | None:
    return None if hidden is None else output.numbers(hidden, "--hidden")


@commands.command()
def init(
    path: Annotated[Path, typer.Argument(help="The new file.")] = Path("problem.toml"),
    start_from: Annotated[
        str | None, typer.Option("--from", metavar="NAME", help="Copy a problem of the gallery.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Write a commented problem file to start from."""
    output.show(mecp.init(path, start_from=start_from), as_json)


@commands.command()
def source(problem: ProblemName, as_json: AsJson = False) -> None:
    """Print the code generated from a problem's equations."""
    with output.waiting("Deriving the equations"):
        result = mecp.source(problem)
    if as_json:
        output.show(result, as_json)
    else:
        with output.printing():
            print(result["source"], end="")


@commands.command()
def generate(
    problem: ProblemName,
    out: Annotated[Path, typer.Option(help="The dataset folder to write or resume.")],
    extremals: Extremals = None,
    step: Annotated[float | None, typer.Option(help="The time between samples.")] = None,
    sampling: Annotated[str | None, typer.Option(help="envelope, or the paper's uniform.")] = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
) -> None:
    """Write a dataset of locally optimal extremals."""
    with output.progress() as progress:
        result = mecp.generate(
            problem,
            out,
            extremals=extremals,
            step=step,
            sampling=sampling,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    output.show(result, as_json)


@commands.command()
def train(
    dataset: Annotated[Path, typer.Argument(help="A folder from `mecp generate`.")],
    out: ModelOut,
    hidden: Hidden = None,
    steps: Steps = None,
    inputs: Inputs = None,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Train a model on a dataset."""
    with output.progress() as progress:
        result = mecp.train(
            dataset,
            out,
            hidden=_widths(hidden),
            steps=steps,
            inputs=inputs,
            seed=seed,
            progress=progress,
        )
    output.show(result, as_json)


@commands.command()
def build(
    problem: ProblemName,
    out: ModelOut,
    extremals: Extremals = None,
    hidden: Hidden = None,
    steps: Steps = None,
    inputs: Inputs = None,
    runs: CheckRuns = 500,
    mend: Annotated[bool, typer.Option(help="If the check fails, try to mend the model.")] = True,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Solve a problem from many starts, train a controller, check it, and write a report."""
    with output.progress() as progress:
        result = mecp.build(
            problem,
            out,
            extremals=extremals,
            hidden=_widths(hidden),
            steps=steps,
            inputs=inputs,
            runs=runs,
            mend=mend,
            seed=seed,
            progress=progress,
        )
    _show_flown(result, as_json)


@commands.command()
def export(
    model: ModelName,
    precision: Annotated[str, typer.Option(help="float32, float16, int16x8 or int8.")],
    out: ModelOut,
    runs: CheckRuns = 500,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Write a model in another precision, if it still passes in closed loop."""
    with output.progress() as progress:
        result = mecp.export(
            model, out, precision=precision, runs=runs, seed=seed, progress=progress
        )
    _show_flown(result, as_json)


@commands.command()
def simulate(
    model: ModelName,
    runs: Annotated[
        int | None, typer.Option(help="How many runs: 100, or all of --starts.")
    ] = None,
    starts: output.Starts = None,
    refine: output.Refine = False,
    backend: output.Backend = "numba",
    disperse: output.Disperse = None,
    noise: output.Noise = None,
    gain: output.Gain = None,
    bias: output.Bias = None,
    assigned: output.Set = None,
    plant: output.PlantFile = None,
    max_terminal_error: output.MaxError = None,
    max_effort_excess: output.MaxExcess = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE.png", help="Draw the runs.")] = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
) -> None:
    """Fly a model in closed loop, with no serial line."""
    with output.finished_runs_kept(_show_flown, as_json), output.progress() as progress:
        result = mecp.simulate(
            model,
            runs=runs,
            starts=starts,
            refine=refine,
            backend=backend,
            disperse=output.ranges(disperse),
            noise=output.deviations(noise),
            gain=output.ranges(gain, "--gain", "CONTROL"),
            bias=output.deviations(bias, "--bias"),
            settings=output.settings(assigned),
            plant=plant,
            max_terminal_error=max_terminal_error,
            max_effort_excess=max_effort_excess,
            plot=plot,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    _show_flown(result, as_json)


@commands.command()
def reproduce(
    out: Annotated[Path, typer.Option(help="The folder for the figures.")] = Path("mecp-paper"),
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Repeat the paper's experiments: its figures, and one table."""
    with output.progress() as progress:
        result = mecp.reproduce(out, seed=seed, progress=progress)
    if as_json:
        output.show(result, as_json)
    else:
        table = Path(result["table"]).read_text(encoding="utf-8")
        with output.printing():
            print(table, end="")
