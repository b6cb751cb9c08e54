"""The notable runs, step by step: states, commands, and how near they came to the constraints."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mecp_ground.pictures import forbidden
from mecp_ground.pictures.drawing import BLUE, DOT, INK, LARGEST, ORANGE, RED, drawable, key, thin
from mecp_ground.pictures.sheet import Legend, Section
from mecp_ground.problems.problem import Problem
from mecp_ground.simulation.expressions import expressions_of
from mecp_ground.simulation.runs import Runs, Track

_FAR = 10.0  # times the range of the runs that passed
_COMMANDS_SHOWN = 6  # runs: noisy commands soon fill a panel


def states(runs: Runs) -> Section:
    """Each state against the time to go."""
    problem = runs.problem

    def draw(panels: list[Axes]) -> Legend:
        legend, pen = _legend(runs), _Pen(runs)
        for column, (axes, name) in enumerate(zip(panels, problem.own_states, strict=True)):
            for track in runs.tracks:
                pen.draw(axes, track, *thin(track.flown.times, track.flown.states[:, column]))
            legend |= _against_time(axes, problem, name)
        return legend

    return Section(len(problem.own_states), draw)


def commands(runs: Runs) -> Section:
    """Each command against the time to go, beside the optimal one where that is known."""
    problem = runs.problem

    def draw(panels: list[Axes]) -> Legend:
        legend, pen = _legend(runs), _Pen(runs)
        for column, (axes, name) in enumerate(zip(panels, problem.controls, strict=True)):
            for track in runs.tracks[:_COMMANDS_SHOWN]:
                steps = thin(track.flown.times, track.held[:, column])
                pen.draw(axes, track, *steps).set_drawstyle("steps-post")
                if track.optimal is not None:
                    optimal = track.optimal[:, [0, 1 + column]].T
                    lines = axes.plot(*optimal, "--", color=INK, linewidth=0.8, zorder=4)
                    (legend["optimal"],) = lines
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
        pen = _Pen(runs)
        for axes, pair in zip(panels, pairs, strict=True):
            columns = [names.index(name) for name in pair]
            for track in runs.tracks:
                rows = drawable(np.hstack([track.flown.states, track.held])[:, columns])
                pen.draw(axes, track, *rows.T)
                axes.plot(*rows[0], color=INK, zorder=4, **DOT)
            forbidden.shade_plane(axes, problem, pair, alone=len(pairs) == 1)
        return _legend(runs) | {"start": key(color=INK, **DOT)} | forbidden.KEY

    return Section(len(pairs), draw, height=forbidden.PLANE_HEIGHT)


def margins(runs: Runs) -> Section:
    """Each constraint's margin at the steps, and a mark where it was least."""
    texts, expressions = runs.problem.constraint_texts, expressions_of(runs.problem)

    def draw(panels: list[Axes]) -> Legend:
        pen = _Pen(runs)
        for track in runs.tracks:
            timed = expressions.along(track.flown.times, track.flown.states)
            kept = expressions.constraints(timed, track.held, track.parameters)
            for axes, margin in zip(panels, kept.T, strict=True):
                pen.draw(axes, track, *thin(track.flown.times, margin))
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
    first, *others = (runs.verdicts[track.index] for track in runs.tracks)
    measure = "terminal error" if runs.problem.terminal else "cost excess"
    why = f"the largest {measure}" if first.passed else "the worst that failed"
    legend: Legend = {f"run {runs.tracks[0].index}, {why}": key(color=ORANGE)}
    for words, colour, passed in (("others that failed", RED, False), ("other runs", BLUE, True)):
        if any(verdict.passed == passed for verdict in others):
            legend[words] = key(color=colour)
    return legend


class _Pen:
    """The first run stands out. One that ran away leaves its panel, and so flattens no other."""

    def __init__(self, runs: Runs):
        self.runs, self.runaways = runs, _runaways(runs)

    def draw(self, axes: Axes, track: Track, across: np.ndarray, up: np.ndarray) -> Line2D:
        if track is self.runs.tracks[0]:
            line = Line2D(across, up, color=ORANGE, linewidth=1.6, zorder=3)
        else:
            colour = BLUE if self.runs.verdicts[track.index].passed else RED
            line = Line2D(across, up, color=colour, linewidth=0.7, alpha=0.5)
        (axes.add_artist if track.index in self.runaways else axes.add_line)(line)
        axes.autoscale_view()
        return line


def _runaways(runs: Runs) -> set[int]:
    passed = [each.flown.states for each in runs.tracks if runs.verdicts[each.index].passed]
    if len(passed) in (0, len(runs.tracks)):
        return set()
    low, high = (f([f(own, axis=0) for own in passed], axis=0) for f in (np.min, np.max))
    reach = np.where(high > low, _FAR * (high - low), np.inf)
    return {
        each.index
        for each in runs.tracks
        if not (np.abs(each.flown.states - (low + high) / 2) <= reach).all()
    }


def _against_time(axes: Axes, problem: Problem, name: str) -> Legend:
    """Finish a panel whose runs end on the right."""
    # With a free final time, the clock is no function of the time to go.
    clock = None if problem.free_time else lambda times: problem.final_time - times
    shaded = forbidden.shade_over_time(axes, problem, name, clock)
    axes.set(xlabel="time to go", ylabel=name)
    axes.invert_xaxis()
    return forbidden.KEY if shaded else {}
