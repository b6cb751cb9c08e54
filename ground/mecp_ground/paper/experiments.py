"""The paper's experiments, flown by the plain network, the default one and the refined one."""

import shutil
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mecp_ground.datasets.dataset import open_dataset
from mecp_ground.datasets.generate import generate_dataset, make_plan
from mecp_ground.io.progress import Progress
from mecp_ground.model.stored import Model, load_model
from mecp_ground.paper.nlp import Program, Solution
from mecp_ground.problems.problem import Problem
from mecp_ground.simulation.closed_loop import Flights, fly
from mecp_ground.simulation.expressions import expressions_of
from mecp_ground.simulation.plant import Plant
from mecp_ground.simulation.scenario import Trial, plan_trials
from mecp_ground.solvers.optima import solve_many
from mecp_ground.training.train import train_model

EXPERIMENTS = Path(__file__).parent / "assets" / "experiments.toml"
NLP_INTERVALS, NLP_GUESSES = 200, 12
OVERRUN = 0.1  # of the final time: how long a late vehicle may coast on to its crossing

Entry = Mapping[str, Any]  # a table of the experiments file
Policies = Mapping[str, tuple[Model, bool]]  # each model, and whether it is refined


@dataclass(frozen=True)
class Case:
    """One start, flown by each policy and solved by IPOPT from several guesses."""

    entry: Entry
    optimal_effort: float
    flights: Mapping[str, Flights]
    solutions: Sequence[Solution]  # those that converged, the cheapest first


@dataclass(frozen=True)
class Errors:
    """Of each run of a Monte Carlo test. A run that never crosses has infinite ones."""

    distance: np.ndarray
    time: np.ndarray
    terminal: np.ndarray
    paths: np.ndarray


@dataclass(frozen=True)
class MonteCarlo:
    """One Monte Carlo test, flown by each policy."""

    entry: Entry
    reachable: np.ndarray
    errors: Mapping[str, Errors]


@dataclass(frozen=True)
class Study:
    """Everything that the paper does with one problem."""

    entry: Entry
    policies: Policies
    cases: Sequence[Case]
    tests: Sequence[MonteCarlo]

    @property
    def problem(self) -> Problem:
        return self.policies["default"][0].problem


def published_studies() -> list[Entry]:
    """What the paper did, and what it found."""
    return tomllib.loads(EXPERIMENTS.read_text(encoding="utf-8"))["study"]


def run_study(entry: Entry, out: Path, seed: int, progress: Progress) -> Study:
    """Train the paper's plain network under `out`, and fly it beside the built-in model."""
    model = load_model(entry["model"])
    plain = _plain_model(model.problem, out / model.name, seed, progress)
    policies = {"plain": (plain, False), "default": (model, False), "refined": (model, True)}
    progress(f"Flying and solving the cases of {model.name}", 0, 0)
    cases = [_case(case, policies, seed) for case in entry["cases"]]
    progress(f"Flying the Monte Carlo tests of {model.name}", 0, 0)
    tests = [_monte_carlo(entry, test, policies, seed) for test in entry["tests"]]
    return Study(entry, policies, cases, tests)


def _plain_model(problem: Problem, folder: Path, seed: int, progress: Progress) -> Model:
    dataset, out = folder / f"dataset-{seed}", folder / f"plain-{seed}"
    generate_dataset(
        problem, make_plan(problem, None, None, None, seed), dataset, progress=progress
    )
    train_model(
        open_dataset(dataset), replace(problem.training, inputs="plain"), out, seed, progress
    )
    shutil.rmtree(dataset)
    return load_model(out)


def _case(entry: Entry, policies: Policies, seed: int) -> Case:
    model = policies["default"][0]
    problem, start = model.problem, np.array(entry["start"])
    trials = [replace(plan_trials(problem, 1, seed)[0], start=start)]
    optimal = solve_many(problem, start[None], np.array([problem.final_time]), seed)[0]
    sizes = np.abs([model.ranges.state_low, model.ranges.state_high]).max(axis=0)
    typical, rng = model.shooting.typical_control, np.random.default_rng([seed, 8])
    program = Program(problem, NLP_INTERVALS, sizes, typical)
    # IPOPT knows nothing of the extremal: its guesses are random ramps of the control.
    ramps = typical * rng.standard_normal((NLP_GUESSES, 2, len(problem.controls)))
    found = [
        program.solve(start, problem.final_time, np.linspace(first, last, NLP_INTERVALS))
        for first, last in ramps
    ]
    return Case(
        entry,
        optimal.effort if optimal else np.nan,
        {name: fly(own, trials, refine) for name, (own, refine) in policies.items()},
        sorted((solution for solution in found if solution.converged), key=lambda s: s.effort),
    )


def _monte_carlo(study: Entry, entry: Entry, policies: Policies, seed: int) -> MonteCarlo:
    problem = policies["default"][0].problem
    trials = plan_trials(problem, entry["runs"], seed, disperse=entry.get("disperse"))
    if "start" in entry:
        trials = [replace(trial, start=np.array(entry["start"])) for trial in trials]
    starts = np.array([trial.start for trial in trials])
    optimal = solve_many(problem, starts, np.full(len(starts), problem.final_time), seed)
    errors = {
        name: _errors(study, problem, trials, fly(model, trials, refine))
        for name, (model, refine) in policies.items()
    }
    return MonteCarlo(entry, np.array([extremal is not None for extremal in optimal]), errors)


def _errors(study: Entry, problem: Problem, trials: Sequence[Trial], flights: Flights) -> Errors:
    plant, period, ends = Plant(problem), problem.period, flights.states[:, -1]
    plant.reset([replace(trial, start=end) for trial, end in zip(trials, ends, strict=True)])
    steps = int(OVERRUN * problem.final_time / period)
    coasting = np.zeros((len(trials), len(problem.controls)))
    states = list(flights.states[:, -steps - 1 :].swapaxes(0, 1))
    for _ in range(steps):
        plant.advance(coasting, np.full(len(trials), period))
        states.append(plant.state.copy())
    zero, other = (
        np.array(states)[..., problem.states.index(study[k])] for k in ("crossing", "distance")
    )
    distance, time = at_crossing(np.arange(-steps, steps + 1) * period, zero.T, other.T)
    parameters = np.array([trial.parameters for trial in trials])
    terminal = np.linalg.norm(expressions_of(problem).terminal(ends, parameters), axis=1)
    paths = flights.states[:, ::10, [problem.states.index(name) for name in study["path"]]]
    return Errors(distance, time, np.where(np.isnan(terminal), np.inf, terminal), paths)


def at_crossing(
    times: np.ndarray, zero: np.ndarray, other: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`other` and the time where each row of `zero` changes sign, nearest to time zero."""
    with np.errstate(all="ignore"):
        share = zero[:, :-1] / (zero[:, :-1] - zero[:, 1:])
        crosses = (share >= 0) & (share <= 1)
        when = np.where(crosses, times[:-1] + share * np.diff(times), np.inf)
        value = np.where(crosses, other[:, :-1] + share * np.diff(other), np.inf)
    nearest = np.arange(len(zero)), np.abs(when).argmin(axis=1)
    return value[nearest], when[nearest]
