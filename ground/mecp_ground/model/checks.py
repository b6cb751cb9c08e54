"""Checks of a stored model. Its numbers end up in generated source, and flight code trusts them."""

import math
import types
import typing
from dataclasses import asdict
from typing import Any

import numpy as np

from mecp_ground.equations.symbolic import derive
from mecp_ground.model.features import Features
from mecp_ground.model.last_steps import MOST_PERIODS
from mecp_ground.model.scaling import Ranges, Shooting
from mecp_ground.model.weights.network import Network
from mecp_ground.model.whitening import CLOCKS, TERMS, rows_for
from mecp_ground.problems import settings
from mecp_ground.problems.problem import Problem


def typed(kind: Any, value: Any) -> Any:
    """`value` as `kind`, down to plain finite numbers."""
    if isinstance(kind, types.UnionType):
        return None if value is None else typed(typing.get_args(kind)[0], value)
    if typing.get_origin(kind) is tuple:
        return tuple(typed(typing.get_args(kind)[0], item) for item in value)
    if kind not in (bool, int, float):
        return kind(**{k: typed(t, value[k]) for k, t in typing.get_type_hints(kind).items()})
    if not math.isfinite(value):
        raise ValueError
    return kind(value)


def consistent(
    problem: Problem, network: Network, features: Features, ranges: Ranges, shooting: Shooting
) -> bool:
    """Whether every size and index fits."""
    n, m, s = len(problem.states), len(problem.controls), len(features.terminal_degrees)
    inputs, outputs = features.input_count, m if features.plain else m + n
    *bounds, surge = asdict(ranges).values()
    return (
        problem.period > 0
        and [len(bound) for bound in bounds] == [n, n, inputs, inputs, outputs, outputs]
        and all(a < b for i in (0, 2, 4) for a, b in zip(bounds[i], bounds[i + 1], strict=True))
        and (network.widths[0], network.widths[-1]) == (inputs, features.output_count(outputs))
        and (len(features.state_degrees), s) == (n, len(derive(problem).independent))
        and all(0 <= degree <= n for degree in features.state_degrees + features.terminal_degrees)
        and all(0 <= index < n for index in features.free_states)
        and all(0 <= index < s and not features.plain for index in features.weak_misses)
        and all(len(pair) == 2 and 0 <= pair[1] < m for pair in features.steering)
        and min(features.weak_time, features.horizon, shooting.longest) >= 0
        and _whitening_fits(features)
        and _last_steps_fit(features)
        and _trend_fits(features, m)
        and min(surge, features.branches) >= 1
        and len(shooting.units) == n
        and not (shooting.always and features.plain)
        and 0 <= features.coast_steps <= settings.MAX_RK4_STEPS
        and 1 <= shooting.rk4_steps <= settings.MAX_RK4_STEPS
        and 1 <= shooting.newton_steps <= settings.MAX_NEWTON_STEPS
    )


def _whitening_fits(features: Features) -> bool:
    s, free = len(features.terminal_degrees), len(features.free_states)
    return features.whitening is None or (
        not (features.plain or features.weak_misses)
        and 0 < features.whitening.shortest < features.whitening.longest
        and sorted(features.whitening.order) == list(range(s))
        and np.shape(features.whitening.series) == (s, rows_for(s, free), TERMS)
        and np.shape(features.whitening.costates) == (len(features.state_degrees), TERMS)
    )


def _trend_fits(features: Features, m: int) -> bool:
    trend, rows = features.trend, features.input_count - CLOCKS
    return trend is None or (
        features.whitening is not None
        and (np.shape(trend.series), len(trend.remainders)) == ((m, rows, TERMS), m)
    )


def _last_steps_fit(features: Features) -> bool:
    n, s, last = len(features.state_degrees), len(features.terminal_degrees), features.last_steps
    return last is None or (
        (np.shape(last.jacobian), len(last.sizes)) == ((n, n), s)
        and min(last.sizes) > 0
        and 1 <= last.periods <= MOST_PERIODS
    )
