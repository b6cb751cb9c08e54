"""The paper's figures, drawn from our flights."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from mecp_ground.io.files import replacing
from mecp_ground.paper.experiments import Case, MonteCarlo, Study

_STYLES = {"plain": "C1:", "default": "C0-", "refined": "C2-.", "ipopt": "k--"}


def draw_study(study: Study, out: Path) -> list[Path]:
    """Write a picture of each case and of each Monte Carlo test."""
    figures = {case.entry["name"]: _case(study, case) for case in study.cases}
    figures |= {test.entry["name"]: _monte_carlo(study, test) for test in study.tests}
    paths = []
    for name, figure in figures.items():
        figure.suptitle(f"{study.problem.name}: {name} (simulated on this workstation)")
        paths.append(out / f"{study.problem.name}-{name.replace(' ', '-')}.png")
        with replacing(paths[-1]) as scratch:
            figure.savefig(scratch, format="png", dpi=110)
    return paths


def _case(study: Study, case: Case) -> Figure:
    problem, path = study.problem, study.entry["path"]
    others = [name for name in problem.states if name not in path]
    curves = {name: (flown.states[0], flown.controls[0]) for name, flown in case.flights.items()}
    if case.solutions:
        curves["ipopt"] = case.solutions[0].states, case.solutions[0].controls
    figure = Figure(figsize=(13, 7), layout="constrained")
    names = ["effort", *problem.controls, *others]
    plane, *panels = figure.subplots(2, (len(names) + 2) // 2).flat
    for policy, (states, controls) in curves.items():
        times = np.linspace(0, problem.final_time, len(states))
        series = dict(zip(problem.states, states.T, strict=True))
        series |= dict(zip(problem.controls, np.vstack([controls, controls[-1]]).T, strict=True))
        series["effort"] = np.append(0, np.cumsum(np.sum(controls**2, axis=1) * np.diff(times)))
        plane.plot(series[path[0]], series[path[1]], _STYLES[policy], label=policy)
        for panel, name in zip(panels, names, strict=False):
            panel.plot(times, series[name], _STYLES[policy])
            panel.set(xlabel="time", ylabel=name)
    plane.set(xlabel=path[0], ylabel=path[1])
    plane.legend()
    for spare in panels[len(names) :]:
        spare.remove()
    return figure


def _monte_carlo(study: Study, test: MonteCarlo) -> Figure:
    figure, path = Figure(figsize=(13, 9), layout="constrained"), study.entry["path"]
    rows = figure.subplots(len(test.errors), 3)
    for (plane, *panels), (policy, errors) in zip(rows, test.errors.items(), strict=True):
        for chosen, colour in ((test.reachable, "C0"), (~test.reachable, "C3")):
            plane.plot(*errors.paths[chosen].T, colour, linewidth=0.5)
        plane.set(xlabel=path[0], ylabel=path[1], title=f"{policy}; unreachable starts in red")
        for panel, kind in zip(panels, ("distance", "time"), strict=True):
            values = getattr(errors, kind)
            crossed = np.isfinite(values)
            panel.hist(values[crossed], bins=25)
            title = f"{crossed.sum()} of {len(values)} runs cross {study.entry['crossing']} = 0"
            panel.set(xlabel=f"{kind} error", ylabel="runs", title=title)
    return figure
