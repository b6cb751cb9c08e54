"""How near a trajectory comes to its limits, its constraints and the edge of its domain.

One search gives both the margin that is reported and the breach that is judged. A breach is the
part of their sizes by which the variables would have to move, there, to keep the condition. The
margin's own range would not do: a thin pillar's depth is nothing beside the distance from it.
"""

import enum
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy

from mecp_ground.problems.problem import Problem
from mecp_ground.solvers.checks.curve import Along, Curve, variables_of

KEPT = 1e-6  # the greatest breach of a condition that counts as kept
_ROUND_OFF = 1e-14  # of a variable's value, or of an expression's terms


class Kind(enum.Enum):
    LIMIT = enum.auto()
    CONSTRAINT = enum.auto()
    EQUALITY = enum.auto()
    DOMAIN = enum.auto()
    LIFTING = enum.auto()
    IDENTITY = enum.auto()  # of a lifting: it is always zero


class Condition(NamedTuple):
    """An expression that must stay at zero or more; or, for an equality, at zero."""

    kind: Kind
    owner: int  # the place of its control, or among those of its kind
    text: str
    value: sympy.Expr


class Approach(NamedTuple):
    """A trajectory's nearest to one condition."""

    condition: Condition
    least: float  # in the condition's own unit; minus infinity where it has no value
    time: float  # since the start
    breach: float  # the worst, from 0 to 1
    on_controls: bool  # whether the condition holds any

    def __str__(self) -> str:
        what = f"the {self.condition.kind.name.lower()} '{self.condition.text:.80}'"
        by = f"by {-self.least:.3g}" if np.isfinite(self.least) else "(it has no finite value)"
        return f"{what} {by} at a time of {self.time:.6g}"


def conditions_of(problem: Problem) -> list[Condition]:
    """Each finite limit, each constraint, each equality, then each condition of the domain."""
    found = []
    for name, (low, high) in problem.limits.items():
        u, place = sympy.Symbol(name), problem.controls.index(name)
        sides = (low, f"{name} >= {low:g}", u - low), (high, f"{name} <= {high:g}", high - u)
        found += [Condition(Kind.LIMIT, place, *side) for end, *side in sides if np.isfinite(end)]
    for kind, texts, values in (
        (Kind.CONSTRAINT, problem.constraint_texts, problem.constraints),
        (Kind.EQUALITY, problem.equality_texts, problem.equalities),
        (Kind.DOMAIN, problem.domain_texts, problem.domain),
    ):
        found += [Condition(kind, i, str(texts[i]), value) for i, value in enumerate(values)]
    return found


def changes(along: Along, row: int, points: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """In an expression, as each variable moves by `KEPT`: by point, direction and variable."""
    count, width = points.shape
    steps = np.vstack([np.zeros(width), np.eye(width), -np.eye(width)])
    moved = points[:, None] + steps * (KEPT * sizes + _ROUND_OFF * np.abs(points))[:, None]
    values = along.at(moved.reshape(-1, width), row)[0].reshape(count, len(steps))
    with np.errstate(all="ignore"):
        return (values[:, 1:] - values[:, :1]).reshape(count, 2, width)


def _breaches(
    margins: Along, row: int, least: np.ndarray, points: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """A variable counts only if it leads out one way and further in the other.

    At the bottom of a thin wall both ways lead out, and yet the wall is crossed.
    """
    ahead, behind = changes(margins, row, points, sizes).swapaxes(0, 1)
    with np.errstate(all="ignore"):
        slopes = np.where(ahead * behind >= 0, 0.0, np.fmin(np.abs(ahead), np.abs(behind)))
        depths = -least - _ROUND_OFF * margins.at(points, row)[1]
        shares = KEPT * depths / np.nan_to_num(slopes, posinf=0).sum(axis=1)
    return np.where(depths <= 0, 0.0, np.fmin(shares, 1.0))


def search(
    margins: Along, row: int, curve: Curve, sizes: np.ndarray, ceiling: float = np.inf
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each piece: the least margin or else `ceiling`, its time, and the breach there."""
    (least, parts), breaches = margins.least(curve, row, ceiling), np.zeros(len(curve))
    if len(broken := np.flatnonzero(least < 0)):
        points = curve.at(broken, parts[broken])
        breaches[broken] = _breaches(margins, row, least[broken], points, sizes)
    return least, curve.times(np.arange(len(curve)), parts), breaches


def approaches(problem: Problem, curve: Curve, sizes: np.ndarray) -> list[Approach]:
    """To each of `conditions_of`, for a curve and sizes of `variables_of`."""
    return [nearest(problem, each, curve, sizes) for each in conditions_of(problem)]


def nearest(problem: Problem, condition: Condition, curve: Curve, sizes: np.ndarray) -> Approach:
    """An equality's margin is minus its greatest miss, on either side."""
    sides = [condition.value, -condition.value][: 1 + (condition.kind is Kind.EQUALITY)]
    margins = Along(sides, variables_of(problem), problem.parameters)
    found = [search(margins, row, curve, sizes) for row in range(len(sides))]
    least, times, breaches = np.hstack(found)
    at, steered = least.argmin(), condition.value.has(*map(sympy.Symbol, problem.controls))
    return Approach(condition, float(least[at]), float(times[at]), float(breaches.max()), steered)


def cautions(problem: Problem, curve: Curve, sizes: np.ndarray, begun: float = 0.0) -> list[str]:
    """Warnings that a trajectory would be stopped before its end."""
    found = []
    for value in problem.stop_when:
        met = nearest(problem, Condition(Kind.CONSTRAINT, 0, "", value), curve, sizes)
        if met.breach > KEPT:
            found.append(
                f"The trajectory meets stop_when before its end, and is furthest past it at a time "
                f"of {begun + met.time:.4g}. A run would stop early: add a constraint against that."
            )
    return found


def verdicts(found: Sequence[Approach]) -> dict[str, bool]:
    """The checks `constraints` and `domain`, where the problem has any such condition."""
    checks: dict[str, bool] = {}
    for each in found:
        name = "domain" if each.condition.kind is Kind.DOMAIN else "constraints"
        checks[name] = checks.get(name, True) and each.breach <= KEPT
    return checks
