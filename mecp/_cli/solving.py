"""The commands that find single trajectories."""

import sys
from pathlib import Path
from typing import Annotated, Final

import typer

import mecp
from mecp._cli import output
from mecp._cli.output import AsJson, ProblemName, Seed

commands = typer.Typer()

_OF_OTHERS: Final = ("cost", "ending", "conjugate_time", "final_state")
_OF_PHASES: Final = ("name", "start", "end", "cost", "final_state")


@commands.command()
def solve(
    problem: ProblemName,
    state: Annotated[str, typer.Option(help="The start, as a,b,.. in the order of the states.")],
    time_to_go: Annotated[
        float | None, typer.Option(help="Its duration. [default: the final time]")
    ] = None,
    assigned: output.Set = None,
    seed: Seed = 0,
    allow_falls: Annotated[
        bool, typer.Option("--allow-falls", help="Let an unstable plant fall, if that is cheaper.")
    ] = False,
    guess: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Start from this, such as an --out.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write the time, states and controls.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw them, with the constraints.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Find the cheapest locally optimal trajectory from a state."""
    start = output.numbers(state, "--state")
    with output.waiting("Solving"):
        result = mecp.solve(
            problem,
            start,
            time_to_go,
            settings=output.settings(assigned),
            seed=seed,
            allow_falls=allow_falls,
            guess=guess,
            out=out,
            plot=plot,
        )
    brief = [{key: other[key] for key in _OF_OTHERS} for other in result["others"]]
    if as_json:
        output.show(result, as_json)
    else:
        idle = {"warnings", "ending"} if result["ending"] == "complete" else {"warnings"}
        idle |= {key for key in ("phases", "holding_control") if not result.get(key)}
        shown = [key for key in result if key not in idle]
        margins = [
            {"condition": each["condition"], "least margin": each["least"], "when": each["time"]}
            for each in result["margins"]
        ]
        arcs = [{**arc, "active": ", ".join(arc["active"]) or None} for arc in result["arcs"]]
        plain = len(arcs) == 1 and not arcs[0]["active"] and not arcs[0]["singular"]
        changed = {"others": brief, "margins": margins, "arcs": [] if plain else arcs}
        changed["phases"] = [{key: each[key] for key in _OF_PHASES} for each in result["phases"]]
        output.show(result | changed | {"checks": ", ".join(result["checks"])}, as_json, shown)
    for warning in result["warnings"]:
        print(f"mecp: warning: {warning}", file=sys.stderr)


@commands.command()
def extremal(
    problem: ProblemName,
    final_state: Annotated[str, typer.Option(help="On the terminal manifold, as a,b,..")],
    multipliers: Annotated[str, typer.Option(help="One for each terminal expression.")],
    as_json: AsJson = False,
) -> None:
    """Follow one extremal back to its conjugate time."""
    ends = (
        output.numbers(final_state, "--final-state"),
        output.numbers(multipliers, "--multipliers"),
    )
    with output.waiting("Following the extremal"):
        result = mecp.extremal(problem, *ends)
    output.show(result, as_json)
