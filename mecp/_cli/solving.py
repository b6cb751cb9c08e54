"""The commands that find single trajectories."""

from typing import Annotated

import typer

import mecp
from mecp._cli import output
from mecp._cli.output import AsJson, ProblemName, Seed

commands = typer.Typer()


@commands.command()
def solve(
    problem: ProblemName,
    state: Annotated[str, typer.Option(help="The start, as a,b,..")],
    time_to_go: Annotated[float | None, typer.Option(help="[default: the final time]")] = None,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Find the cheapest locally optimal trajectory from a state."""
    output.show(
        mecp.solve(problem, output.numbers(state, "--state"), time_to_go, seed=seed), as_json
    )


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
    output.show(mecp.extremal(problem, *ends), as_json)
