"""Acceptance limits, and the statistics that are held against them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from mecp_ground.equations.system import compile_system
from mecp_ground.model.prediction import rk4
from mecp_ground.problems import fields
from mecp_ground.problems.problem import Problem

DEFAULT_EFFORT_EXCESS = 1e-2


@dataclass(frozen=True)
class Limits:
    """The worst terminal error and effort excess that pass."""

    terminal_error: float
    effort_excess: float


def limits_of(
    problem: Problem, terminal_error: float | None = None, effort_excess: float | None = None
) -> Limits:
    """The problem's acceptance limits, but for those given."""
    given = {"terminal_error": terminal_error, "effort_excess": effort_excess}
    checked = {k: fields.number(v, k, positive=True) for k, v in given.items() if v is not None}
    return replace(problem_limits(problem), **checked)


def problem_limits(problem: Problem) -> Limits:
    """Those of [acceptance]. The default error is 1e-4 of the terminal expressions' typical norm.

    That norm is taken at the envelope's starts or after coasting from them, whichever is larger.
    A control held for more than a hundredth of the run is allowed (period / final_time)^2 of it.
    """
    error = problem.acceptance.terminal_error
    if error is None:
        system, fraction = (
            compile_system(problem),
            max(1e-4, (problem.period / problem.final_time) ** 2),
        )
        low, high = np.array(list(problem.envelope.values())).T
        starts = np.random.default_rng(0).uniform(low, high, (256, system.n))
        coasted = rk4(system.coast, starts, np.full(256, problem.final_time), 32)
        sizes = [np.median(np.linalg.norm(system.terminal(x), axis=1)) for x in (starts, coasted)]
        error = float(f"{fraction * np.nanmax(sizes):.1e}")
    return Limits(error, problem.acceptance.effort_excess or DEFAULT_EFFORT_EXCESS)


def summary(values: Iterable[float]) -> dict[str, float]:
    """The median, the 99th percentile and the maximum. NaN counts as infinitely bad."""
    found = np.nan_to_num(np.fromiter(values, float), nan=np.inf, posinf=np.inf)
    if not len(found):
        return dict.fromkeys(("p50", "p99", "max"), np.nan)
    figures = np.quantile(found, [0.5, 0.99, 1], method="inverted_cdf").tolist()
    return dict(zip(("p50", "p99", "max"), figures, strict=True))
