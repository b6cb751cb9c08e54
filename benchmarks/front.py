"""The Pareto front of a controller's cost against its instructions, over a grid of settings."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple


class Setting(NamedTuple):
    """An ADMM controller's. Each penalty, rho, is relative to its variables' weights."""

    horizon: int  # knots, a period apart
    iterations: int
    rho: float  # on the states that have a bound
    rho_controls: float
    rho_free: float  # on the other states
    back_off: float  # the share by which it is told that the states' bounds are tighter


class Grade(NamedTuple):
    cost: float  # the mean
    error: float  # the worst terminal error
    beyond: float  # the most that a bound was passed by, as a share of it


Graded = tuple[Setting, Grade]


def sweep(
    ladders: Iterable[Sequence[Setting]], keeps: Callable[[Setting], Grade | None]
) -> tuple[list[Graded], list[Setting]]:
    """The first setting of each ladder that `keeps` the bounds, and those that broke them.

    A ladder is one tuning with ever more back-off. No setting is left out for another's cost.
    """
    kept, broken = [], []
    for ladder in ladders:
        for setting in ladder:
            if grade := keeps(setting):
                kept.append((setting, grade))
                break
            broken.append(setting)
    return kept, broken


def front(graded: Iterable[Graded], count: Callable[[Setting], int]) -> list[Graded]:
    """Those that no other beats in both cost and `count`, from the fewest instructions up.

    The count grows with the horizon and with the iterations, and depends on nothing else. So a
    setting is not counted if one with no more of either costs no more.
    """
    contenders: list[Graded] = []
    finite = (each for each in graded if math.isfinite(each[1].cost))
    for setting, grade in sorted(finite, key=lambda each: (each[1].cost, each[0])):
        if not any(
            other.horizon <= setting.horizon and other.iterations <= setting.iterations
            for other, _ in contenders
        ):
            contenders.append((setting, grade))
    found: list[Graded] = []
    for setting, grade in sorted(contenders, key=lambda each: (count(each[0]), each[1].cost)):
        if not found or grade.cost < found[-1][1].cost:
            found.append((setting, grade))
    return found
