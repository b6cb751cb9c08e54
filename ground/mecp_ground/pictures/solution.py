"""One solved trajectory: its states, controls, limits and constraints."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from mecp_ground.equations import sampled
from mecp_ground.pictures import forbidden
from mecp_ground.pictures.drawing import BLUE, GREEN, INK, ORANGE, drawable, key
from mecp_ground.pictures.sheet import Legend, Section
from mecp_ground.problems.problem import Problem
from mecp_ground.simulation.trajectory import Trajectory

_FLAT = 1e-5  # of a curve's size: a range under this is the solver's error, and is not magnified
_PARTS = (BLUE, ORANGE, GREEN, "#7b4fa3", "#8c564b", "#17a2b8")  # a vector's colours, in turn
_DASHES = ("-", "--", ":", "-.")  # for each round of those
_MOST_NAMED = 12  # parts in a panel's legend


def sections(problem: Problem, solved: Trajectory, switches: Sequence[float]) -> list[Section]:
    """The histories, then each constraint's margin, then each plane that a constraint ties."""
    rows = np.column_stack([solved.time, drawable(np.hstack([solved.states, solved.controls]))])
    columns, pairs = sampled.columns_of(problem, rows, solved.phase), forbidden.tied_pairs(problem)
    began, legs = sampled.clock_at_start(problem, solved.time[-1]), sampled.legs_of(problem)
    phase = np.zeros(len(rows), int) if solved.phase is None else solved.phase
    starts = solved.time[np.unique(phase, return_index=True)[1]]
    declared: dict[str, list[str]] = {}
    for name in problem.states + problem.controls:
        declared.setdefault(name.partition("[")[0], []).append(name)
    kept: dict[str, np.ndarray] = {}  # each margin, with none in a phase that lacks it
    for index, leg in enumerate(legs):
        for text, margin in zip(leg.constraint_texts, leg.constraints, strict=True):
            others = kept.get(text, np.nan)
            kept[text] = np.where(phase == index, sampled.value_at(margin, columns), others)

    def over_time(axes: Axes, curves: Sequence[np.ndarray], colours: Sequence[str]) -> Legend:
        for i, values in enumerate(curves):
            dashes = _DASHES[i // len(colours) % len(_DASHES)]
            colour = colours[i % len(colours)]
            axes.plot(solved.time, values, dashes, color=colour, linewidth=1.6, zorder=3)
        axes.set_xlabel("time")
        if 0 < np.ptp(curves) < _FLAT * (size := np.abs(curves).max()):
            axes.set_ylim(curves[0][0] - 0.05 * size, curves[0][0] + 0.05 * size)
        for time in switches:
            axes.axvline(time, color="0.4", linestyle=":", linewidth=1)
        legend: Legend = (
            {"switch": key(color="0.4", linestyle=":", linewidth=1)} if switches else {}
        )
        return legend | _mark_phases(axes, solved, starts)

    def histories(panels: list[Axes]) -> Legend:
        legend: Legend = {}
        for axes, (name, parts) in zip(panels, declared.items(), strict=True):
            kind, colour = ("control", ORANGE) if parts[0] in problem.controls else ("state", BLUE)
            legend |= {} if parts[1:] else {kind: key(color=colour)}
            marks = over_time(
                axes, [columns[part] for part in parts], _PARTS if parts[1:] else [colour]
            )
            axes.set_ylabel(name)
            if 1 < len(parts) <= _MOST_NAMED:
                across = -(-len(parts) // 4)
                axes.legend(axes.lines[: len(parts)], parts, fontsize="x-small", ncols=across)
            if forbidden.shade_over_time(axes, problem, name, lambda times: began + times, starts):
                marks |= forbidden.KEY
            legend |= marks
        return {k: legend[k] for k in ("state", "control") if k in legend} | legend

    def margins(panels: list[Axes]) -> Legend:
        for axes, (text, values) in zip(panels, kept.items(), strict=True):
            over_time(axes, [drawable(values)], [INK])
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
        Section(len(declared), histories, most_across=4 if len(declared) in (7, 8) else 3),
        Section(len(kept), margins),
        Section(len(pairs), planes, height=forbidden.PLANE_HEIGHT),
    ]


def _mark_phases(axes: Axes, solved: Trajectory, starts: np.ndarray) -> Legend:
    """A line and a number where each begins, which the legend names."""
    legend: Legend = {}
    for index, (name, start) in enumerate(zip(solved.phase_names, starts, strict=False)):
        axes.axvline(start, color=INK, linewidth=0.8)
        place = axes.get_xaxis_transform()
        axes.text(start, 0.99, f" {index}", transform=place, va="top", fontsize="small")
        legend[f"phase {index}: {name:.24}"] = key(color=INK, marker="|", linestyle="")
    return legend
