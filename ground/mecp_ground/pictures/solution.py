"""One solved trajectory: its states, controls, limits and constraints."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from mecp_ground.pictures import forbidden
from mecp_ground.pictures.drawing import BLUE, INK, ORANGE, drawable, key
from mecp_ground.pictures.sheet import Legend, Section
from mecp_ground.problems.problem import Problem
from mecp_ground.simulation.expressions import expressions_of
from mecp_ground.simulation.trajectory import Trajectory

_FLAT = 1e-5  # of a curve's size: a range under this is the solver's error, and is not magnified


def sections(problem: Problem, solved: Trajectory, switches: Sequence[float]) -> list[Section]:
    """The histories, then each constraint's margin, then each plane that a constraint ties."""
    names, pairs = problem.states + problem.controls, forbidden.tied_pairs(problem)
    columns = dict(zip(names, drawable(np.hstack([solved.states, solved.controls])).T, strict=True))
    began = 0.0 if problem.free_time else problem.final_time - solved.time[-1]

    def over_time(axes: Axes, values: np.ndarray, colour: str) -> Legend:
        axes.plot(solved.time, values, color=colour, linewidth=1.6, zorder=3)
        axes.set_xlabel("time")
        if 0 < np.ptp(values) < _FLAT * (size := np.abs(values).max()):
            axes.set_ylim(values[0] - 0.05 * size, values[0] + 0.05 * size)
        for time in switches:
            axes.axvline(time, color="0.4", linestyle=":", linewidth=1)
        return {"switch": key(color="0.4", linestyle=":", linewidth=1)} if switches else {}

    def histories(panels: list[Axes]) -> Legend:
        legend: Legend = {"state": key(color=BLUE), "control": key(color=ORANGE)}
        for axes, (name, values) in zip(panels, columns.items(), strict=True):
            legend |= over_time(axes, values, ORANGE if name in problem.controls else BLUE)
            axes.set_ylabel(name)
            if forbidden.shade_over_time(axes, problem, name, lambda times: began + times):
                legend |= forbidden.KEY
        return legend

    def margins(panels: list[Axes]) -> Legend:
        expressions = expressions_of(problem)
        timed = expressions.timed(solved.states, began + solved.time)
        kept = drawable(expressions.constraints(timed, solved.controls))
        for axes, text, values in zip(panels, problem.constraint_texts, kept.T, strict=True):
            over_time(axes, values, INK)
            forbidden.shade_margin(axes, text)
        return forbidden.KEY

    def planes(panels: list[Axes]) -> Legend:
        for axes, pair in zip(panels, pairs, strict=True):
            across, up = (columns[name] for name in pair)
            colour = ORANGE if set(pair) <= set(problem.controls) else BLUE
            axes.plot(across, up, color=colour, linewidth=1.6, zorder=3)
            axes.plot(across[0], up[0], "o", color=INK, markersize=4, zorder=4)
            forbidden.shade_plane(axes, problem, pair, alone=len(pairs) == 1)
        return {"start": key(color=INK, marker="o", markersize=4, linestyle="")}

    return [
        Section(len(names), histories, most_across=4 if len(names) in (7, 8) else 3),
        Section(len(problem.constraints), margins),
        Section(len(pairs), planes, height=forbidden.PLANE_HEIGHT),
    ]
