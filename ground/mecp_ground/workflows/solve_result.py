"""What `solve` returns."""

from typing import TypedDict

from mecp_ground.solvers.checks.conditions import Approach, Kind

LISTED = 10  # other extremals; some problems have infinitely many


class FoundExtremal(TypedDict):
    """An extremal through the state that was asked for."""

    cost: float
    effort: float  # the integral of the squared control
    control: list[float]  # at the start
    costate: list[float]  # at the start
    final_state: list[float]
    multipliers: list[float]  # one for each terminal expression; 0 for a redundant one
    conjugate_time: float | None  # the time to go of its first conjugate point, if it has one
    ending: str  # "complete", or the test that it failed
    residual: float  # the error left in its equations, as a part of the manoeuvre's size


class FoundArc(TypedDict):
    """A stretch of the trajectory, in times since its start."""

    start: float
    end: float
    active: list[str]  # the limits and constraints that it runs along
    singular: bool  # whether the maximum condition leaves some control undecided


class Margin(TypedDict):
    """How near the trajectory comes to a limit or a constraint."""

    condition: str
    least: float  # in the condition's own unit
    time: float  # since the start


def margins_of(approaches: list[Approach]) -> list[Margin]:
    """Of each limit, then of each constraint. One that holds in several phases has its least."""
    found: dict[tuple[Kind, str], Margin] = {}
    for condition, least, time, *_ in sorted(
        approaches, key=lambda each: each.condition.kind.value
    ):
        key = condition.kind, condition.text
        if condition.kind is not Kind.DOMAIN and (key not in found or least < found[key]["least"]):
            found[key] = {"condition": condition.text, "least": least, "time": time}
    return list(found.values())


class FoundPhase(TypedDict):
    """One phase of a mission, in times since the mission's start."""

    name: str
    start: float
    end: float
    final_state: list[float]  # before its jump
    terminal: list[float]
    cost: float


class SolveSummary(FoundExtremal):
    """The cheapest trajectory found, and how far to trust it."""

    final_time: float  # how long it lasts; with no end, how long it was followed
    terminal: list[float]  # the value of each terminal expression at its end
    switches: list[float]  # the times since the start at which one arc gives way to the next
    arcs: list[FoundArc]
    phases: list[FoundPhase]  # none if the problem has none
    holding_control: list[float] | None  # that keeps the target, with no end or `hold`
    margins: list[Margin]
    conjugate_test: str  # "passed", "not passed" or "not made"
    checks: list[str]  # those that it passed
    local_optima: list[float]  # the cost of each one met, the least first
    tried: list[str]  # the methods, in order
    warnings: list[str]
    extremals_found: int
    others: list[FoundExtremal]  # the cheapest ten
