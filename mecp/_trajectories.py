"""The functions behind `mecp solve` and `extremal`."""

from collections.abc import Mapping
from pathlib import Path

from mecp._arguments import checked
from mecp._results import ExtremalResult, SolveResult
from mecp_ground.problems.loader import Location, load_problem
from mecp_ground.problems.problem import Problem
from mecp_ground.workflows import queries
from mecp_ground.workflows.answer_files import checked_name, write_table
from mecp_ground.workflows.queries import State, Vector


@checked
def solve(
    problem: Location | Problem,
    state: State,
    time_to_go: float | None = None,
    *,
    settings: Mapping[str, float] | None = None,
    seed: int = 0,
    allow_falls: bool = False,
    guess: Location | SolveResult | None = None,
    out: Location | None = None,
    plot: Location | None = None,
) -> SolveResult:
    """The cheapest locally optimal trajectory from `state`, and how far to trust it.

    Args:
        problem: A built-in name, a problem file, a model or dataset folder, or a `Problem`.
        state: The start, in the order of the problem's states, or by their names.
        time_to_go: How long the trajectory lasts. By default, the problem's final time; if that
            is free, this fixes it.
        settings: Values for the problem's `[settings]`. The others keep those of `[parameters]`.
        seed: Of the random guesses. The same seed repeats a search exactly.
        allow_falls: Whether an unstable plant may fall far away, and be caught as it swings back.
            If not, and that would be cheaper, a warning says so.
        guess: A trajectory to start from, in place of the search: an earlier result, or a CSV file
            such as `out` writes. Columns may be left out.
        out: A CSV file to write, with the columns `time`, then each state and control by name.
        plot: A PNG file in which to draw the states, controls, limits and constraints.

    Raises:
        BadInput: If the start breaks a constraint, or the conditions contradict each other.
        NoSolution: If none is found. The message says which condition is in the way and by how
            much, or that the cost is unbounded, or else what was tried.
    """
    table, picture = checked_name(out, "--out", ".csv"), checked_name(plot, "--plot", ".png")
    loaded = load_problem(problem).fixed(settings)
    given = (
        guess._solved if isinstance(guess, SolveResult) else None if guess is None else Path(guess)
    )
    summary, solved = queries.solve(loaded, state, time_to_go, seed, allow_falls, given)
    result = SolveResult(summary)._of(loaded, solved)
    if table:
        write_table(solved, table)
    if picture:
        result.plot(picture)
    return result


@checked
def extremal(
    problem: Location | Problem, final_state: State, multipliers: Vector
) -> ExtremalResult:
    """One extremal, followed back from its terminal data to its conjugate time or `final_time`.

    It takes a problem of least effort in a fixed time, where no limit or constraint is active.

    Args:
        problem: A built-in name, a problem file, a model or dataset folder, or a `Problem`.
        final_state: A state that meets the terminal condition.
        multipliers: One for each terminal expression; 0 for one that is redundant.
    """
    loaded = load_problem(problem).fixed()
    summary, followed = queries.extremal(loaded, final_state, multipliers)
    return ExtremalResult(summary)._of(loaded, followed)
