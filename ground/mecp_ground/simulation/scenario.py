"""The runs of a closed-loop test: their starts, and how the plant differs in each."""

import math
import numbers
import os
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mecp_ground.problems import fields
from mecp_ground.problems.loader import Location
from mecp_ground.problems.problem import Problem
from mecp_ground.simulation.expressions import expressions_of
from mecp_ground.simulation.plants.watched import watching
from mecp_ground.simulation.starts import MAX_STARTS, read_starts, starts_of
from mecp_onboard.errors import BadInput
from mecp_onboard.settings import checked_values

DEFAULT_RUNS = 100
NOISE = "noise"  # among a trial's draws it has no values, as it is drawn at every step
_STREAM = 6  # of random numbers; sampling and training use others, so no test start is trained on
_ROUNDING = 1e-9  # of a period: less than this left over is round-off, not one more step

Ranges = Mapping[str, Sequence[float] | float]


@dataclass(frozen=True)
class Trial:
    """One run. It depends on the seed and its index alone."""

    index: int
    start: np.ndarray
    time_to_go: float  # the most allowed, if the final time is free
    parameters: np.ndarray
    deviations: np.ndarray  # of each state's noise; NaN for one that is not measured
    seed: int
    gains: np.ndarray | float = 1.0  # of each control's actuator
    bias: np.ndarray | float = 0.0  # of each state's sensor
    disturbance: np.ndarray | float = 0.0  # rows of each rate's cosine and sine coefficients
    draws: Mapping[str, list[float]] = field(default_factory=dict)  # all that it drew, by cause

    def noise(self, steps: int) -> np.ndarray:
        """What is added to the measured state at each step."""
        if not self.deviations.any():
            return np.zeros((steps, len(self.start))) + self.bias
        rng = np.random.default_rng([self.seed, _STREAM, self.index, 1])
        return self.deviations * rng.standard_normal((steps, len(self.start))) + self.bias


@dataclass(frozen=True)
class Scenario:
    """What a user asked to fly, checked and in plain Python types, and the trials that it makes."""

    seed: int
    source: str | None  # of the starts, if they are not drawn: a file's name, or "an array"
    disperse: dict[str, fields.Range]
    noise: dict[str, float]
    trials: list[Trial]
    gain: dict[str, fields.Range] = field(default_factory=dict)
    bias: dict[str, float] = field(default_factory=dict)
    settings: dict[str, float] = field(default_factory=dict)
    warnings: Sequence[str] = ()


def plan_scenario(
    problem: Problem,
    runs: int | None,
    seed: int,
    starts: Location | np.ndarray | None = None,
    disperse: Ranges | None = None,
    noise: Mapping[str, float] | None = None,
    gain: Ranges | None = None,
    bias: Mapping[str, float] | None = None,
    settings: Mapping[str, float] | None = None,
    foreign: bool = False,
) -> Scenario:
    """`runs` trials from the envelope, or the first `runs` rows of `starts`.

    They have the problem's sensors, where `noise` gives no other figure, and its disturbances,
    unless the plant is a `foreign` one. Each draws the settings that are not given.
    """
    seed, listed = check_seed(seed), isinstance(starts, np.ndarray | list | tuple)
    file = None if starts is None or listed else _check_file(starts)
    ranges, bounds = _ranges(disperse, "disperse", {**problem.parameters, **problem.setting_values})
    if both := [name for name in problem.settings if name in ranges]:
        raise BadInput(
            f"disperse.{both[0]}: that is a setting, which each run draws already. To make the "
            "plant differ, multiply it by a parameter of 1 in the equations, and disperse that."
        )
    bounds = bounds[: len(problem.parameters)]
    gains, gain_bounds = _ranges(gain, "gain", dict.fromkeys(problem.controls, 1.0))
    sigmas, biases = _sigmas(noise, "noise", problem), _sigmas(bias, "bias", problem)
    fixed = checked_values(problem.settings, settings)
    disturbed = {} if foreign else problem.disturbances
    deviations, bias_sigmas, disturbances = (
        np.array([table.get(name, 0.0) for name in problem.states], float)
        for table in ({**problem.sensors, **sigmas}, biases, disturbed)
    )
    if starts is None:
        _check_not_all_stopped(problem)
    rows, source = None, None
    if file:
        rows, source = read_starts(file, problem), file.name
    elif listed:
        rows, source = starts_of(starts, problem), "an array"
    available = MAX_STARTS if rows is None else len(rows.states)
    default = DEFAULT_RUNS if rows is None else available
    envelope, trials = np.array(list(problem.envelope.values())), []
    for index in range(fields.whole(default if runs is None else runs, "runs", 1, available)):
        rng = np.random.default_rng([seed, _STREAM, index])
        start, time = rng.uniform(*envelope.T), problem.final_time
        if rows is not None:
            given, time = rows.states[index], float(rows.times[index])
            start = np.where(np.isnan(given), start, given)  # a setting need not have a column
        start[[problem.states.index(name) for name in fixed]] = list(fixed.values())
        parameters, own_gains = rng.uniform(*bounds.T), rng.uniform(*gain_bounds.T)
        offsets, *waves = rng.standard_normal((3, len(start)))
        flaws = own_gains, bias_sigmas * offsets, disturbances * np.array(waves)
        draws = _draws("parameter", problem.parameters, parameters, ranges)
        draws |= _draws("gain of", problem.controls, own_gains, gains)
        draws |= _draws("bias of", problem.states, flaws[1], biases)
        draws |= _draws("disturbance of", problem.states, flaws[2].T, disturbed)
        draws |= {NOISE: []} if (deviations > 0).any() else {}
        trials.append(Trial(index, start, time, parameters, deviations, seed, *flaws, draws))
    warnings = rows.warnings if rows else []
    return Scenario(seed, source, ranges, sigmas, trials, gains, biases, fixed, warnings)


def plan_trials(
    problem: Problem, runs: int | None, seed: int, *more: Any, **named: Any
) -> list[Trial]:
    """The trials alone of `plan_scenario`, which has the same arguments."""
    return plan_scenario(problem, runs, seed, *more, **named).trials


def _check_not_all_stopped(problem: Problem) -> None:
    if not problem.stop_when:
        return
    low, high = np.array(list(problem.envelope.values())).T
    starts = np.random.default_rng(0).uniform(low, high, (DEFAULT_RUNS, len(low)))
    watched = expressions_of(watching(problem))
    idle = np.zeros((len(starts), len(problem.controls)))
    margins = watched.constraints(watched.timed(starts, np.zeros(len(starts))), idle)
    if (margins[:, -len(problem.stop_when) :] < 0).any(axis=1).all():
        raise BadInput(
            "stop_when is true all over the envelope, so every run would end as it began. Write "
            'what ends a run, such as "h <= 0", and not what must hold during it.'
        )


def _ranges(
    given: Ranges | None, where: str, nominal: Mapping[str, float]
) -> tuple[dict[str, fields.Range], np.ndarray]:
    """Those given, and a row of bounds for every name."""
    ranges = dict(fields.box({} if given is None else given, where, nominal, False))
    return ranges, np.array([ranges.get(k, (v, v)) for k, v in nominal.items()]).reshape(-1, 2)


def _sigmas(given: Mapping[str, float] | None, where: str, problem: Problem) -> dict[str, float]:
    table = fields.by_part({} if given is None else given, where, problem.own_states)
    sigmas = {name: fields.number(*entry) for name, entry in table.items()}
    if min(sigmas.values(), default=0) < 0:
        raise BadInput(f"A standard deviation of {where} is negative. Give zero or more.")
    if blind := [name for name in sigmas if problem.sensors.get(name, 0.0) is None]:
        raise BadInput(
            f"{where}.{blind[0]}: [sensors] says that {blind[0]} is not measured. Leave it out."
        )
    return sigmas


def _draws(
    kind: str, names: Iterable[str], values: np.ndarray, chosen: Container[str]
) -> dict[str, list[float]]:
    pairs = zip(names, values, strict=True)
    return {f"{kind} {name}": np.ravel(value).tolist() for name, value in pairs if name in chosen}


def check_seed(seed: object) -> int:
    """A seed as a plain integer, with every digit kept."""
    if not isinstance(seed, numbers.Integral) or int(seed) < 0:
        raise BadInput(f"The seed must be a whole number from zero up, not {seed!r:.40}.")
    return int(seed)


def _check_file(starts: object) -> Path:
    if not isinstance(starts, str | os.PathLike) or Path(starts) == Path():
        raise BadInput(
            f"starts must name a CSV file, not {str(starts)!r:.40}. Leave it out to draw the "
            "starts from the envelope."
        )
    return Path(starts)


def schedule(time_to_go: float, period: float) -> np.ndarray:
    """The time to go at each step, and then zero. Only the first period may be a short one."""
    times = np.arange(max(math.ceil(time_to_go / period - _ROUNDING), 1), -1, -1) * period
    times[0] = time_to_go
    return times
