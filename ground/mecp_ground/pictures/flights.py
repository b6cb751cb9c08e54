"""The notable runs, step by step: states, commands, and how near they came to the constraints."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes

from mecp_ground.pictures import forbidden
from mecp_ground.pictures.drawing import BLUE, DOT, INK, LARGEST, ORANGE, drawable, key, thin
from mecp_ground.pictures.sheet import Legend, Section
from mecp_ground.problems.problem import Problem
from mecp_ground.simulation.expressions import expressions_of
from mecp_ground.simulation.runs import Runs

_COMMANDS_SHOWN = 6  # runs: noisy commands soon fill a panel


def states(runs: Runs) -> Section:
    """Each state against the time to go."""
    problem = runs.problem

    def draw(panels: list[Axes]) -> Legend:
        legend = _legend(runs)
        for column, (axes, name) in enumerate(zip(panels, problem.own_states, strict=True)):
            for rank, track in enumerate(runs.tracks):
                _draw_run(axes, rank, *thin(track.flown.times, track.flown.states[:, column]))
            legend |= _against_time(axes, problem, name)
        return legend

    return Section(len(problem.own_states), draw)


def commands(runs: Runs) -> Section:
    """Each command against the time to go, beside the optimal one where that is known."""
    problem, dashed = runs.problem, key(color=INK, linewidth=0.8, linestyle="--")

    def draw(panels: list[Axes]) -> Legend:
        legend = _legend(runs)
        for column, (axes, name) in enumerate(zip(panels, problem.controls, strict=True)):
            for rank, track in enumerate(runs.tracks[:_COMMANDS_SHOWN]):
                steps = thin(track.flown.times, track.held[:, column])
                _draw_run(axes, rank, *steps, drawstyle="steps-post")
                if track.optimal is not None:
                    (line,) = axes.plot(*track.optimal[:, [0, 1 + column]].T, zorder=4)
                    line.set(color=INK, linewidth=0.8, linestyle="--")
                    legend["optimal"] = dashed
            legend |= _against_time(axes, problem, name)
        return legend

    return Section(len(problem.controls), draw)


def states_and_commands(runs: Runs) -> Section:
    """Both, in one grid."""
    first, second = states(runs), commands(runs)

    def draw(panels: list[Axes]) -> Legend:
        return first.draw(panels[: first.panels]) | second.draw(panels[first.panels :])

    count = first.panels + second.panels
    return Section(count, draw, most_across=4 if count in (7, 8) else 3)


def planes(runs: Runs) -> Section:
    """The runs in the plane of each pair of states or controls that a constraint ties."""
    problem, pairs = runs.problem, forbidden.tied_pairs(runs.problem)
    names = problem.states + problem.controls

    def draw(panels: list[Axes]) -> Legend:
        for axes, pair in zip(panels, pairs, strict=True):
            columns = [names.index(name) for name in pair]
            for rank, track in enumerate(runs.tracks):
                rows = drawable(np.hstack([track.flown.states, track.held])[:, columns])
                _draw_run(axes, rank, *rows.T)
                axes.plot(*rows[0], color=INK, zorder=4, **DOT)
            forbidden.shade_plane(axes, problem, pair, alone=len(pairs) == 1)
        return _legend(runs) | {"start": key(color=INK, **DOT)} | forbidden.KEY

    return Section(len(pairs), draw, height=forbidden.PLANE_HEIGHT)


def margins(runs: Runs) -> Section:
    """Each constraint's margin at the steps, and a mark where it was least."""
    texts, expressions = runs.problem.constraint_texts, expressions_of(runs.problem)

    def draw(panels: list[Axes]) -> Legend:
        for rank, track in enumerate(runs.tracks):
            timed = expressions.along(track.flown.times, track.flown.states)
            kept = expressions.constraints(timed, track.held, track.parameters)
            for axes, margin in zip(panels, kept.T, strict=True):
                _draw_run(axes, rank, *thin(track.flown.times, margin))
        for i, (axes, text) in enumerate(zip(panels, texts, strict=True)):
            nearest = min((each.flown for each in runs.tracks), key=lambda run: run.margins[i])
            if abs(nearest.margins[i]) < LARGEST:
                time = nearest.times[0] - nearest.margin_times[i]
                axes.plot(time, nearest.margins[i], "o", color=INK, markersize=4, zorder=4)
            forbidden.shade_margin(axes, text)
            axes.set_xlabel("time to go")
            axes.invert_xaxis()
        dot = key(color=INK, marker="o", markersize=4, linestyle="")
        return _legend(runs) | {"least margin": dot} | forbidden.KEY

    return Section(len(texts), draw)


def _legend(runs: Runs) -> Legend:
    measure = "terminal error" if runs.problem.terminal else "cost excess"
    among = " of a failed run" if runs.failed.any() else ""
    first = {f"run {runs.tracks[0].index}, the largest {measure}{among}": key(color=ORANGE)}
    return {**first, **({"other runs": key(color=BLUE)} if len(runs.tracks) > 1 else {})}


def _draw_run(
    axes: Axes, rank: int, across: np.ndarray, up: np.ndarray, drawstyle: str = "default"
) -> None:
    """The first run stands out from the others."""
    if rank:
        axes.plot(across, up, color=BLUE, linewidth=0.7, alpha=0.5, drawstyle=drawstyle)
    else:
        axes.plot(across, up, color=ORANGE, linewidth=1.6, zorder=3, drawstyle=drawstyle)


def _against_time(axes: Axes, problem: Problem, name: str) -> Legend:
    """Finish a panel whose runs end on the right."""
    clock: Callable[[np.ndarray], np.ndarray] | None = None
    if not problem.free_time:  # or else the clock is no function of the time to go
        clock = lambda times: problem.final_time - times  # noqa: E731
    shaded = forbidden.shade_over_time(axes, problem, name, clock)
    axes.set(xlabel="time to go", ylabel=name)
    axes.invert_xaxis()
    return forbidden.KEY if shaded else {}
