"""The optional tables of a problem file. `None` leaves a choice to `build`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from mecp_ground.problems import fields
from mecp_ground.problems.fields import Box, FieldError, Range

MAX_EXTREMALS = 10**8
MAX_TRAINING_STEPS = 10**8
MAX_LAYERS, MAX_WIDTH = 6, 256
MAX_NEWTON_STEPS, MAX_RK4_STEPS = 8, 64
MAX_LISTED = 1000
DEFAULT_EXCESS = 1e-2  # of the optimal cost


@dataclass(frozen=True)
class Sampling:
    """`[sampling]`: which extremals make the dataset."""

    method: str = "envelope"
    extremals: int | None = None
    step: float | None = None
    margin: float = 0.05
    extra: tuple[Box, ...] = ()
    final_states: Box | None = None
    multipliers: tuple[Range, ...] | None = None


@dataclass(frozen=True)
class Training:
    """`[training]`: the network and how long it is trained."""

    inputs: str = "scaled"
    hidden: tuple[int, ...] | None = None
    steps: int = 20_000
    recovery: float = 0.25


@dataclass(frozen=True)
class Refinement:
    """`[refinement]`: the work done by one refined step."""

    newton_steps: int | None = None
    rk4_steps: int | None = None


@dataclass(frozen=True)
class Acceptance:
    """`[acceptance]`: the worst closed-loop figures that pass."""

    terminal_error: float | None = None
    effort_excess: float | None = None  # of the problem's cost; a file may call it cost_excess
    tolerances: tuple[float, ...] | None = None  # one for each terminal expression
    constraint_tolerances: tuple[float, ...] | None = None
    duration: float | None = None  # of a check's flight, where there is no end


def _read(value: Any, where: str, readers: Mapping[str, Callable[..., Any]]) -> dict[str, Any]:
    found = fields.table(value, where, readers)
    return {key: readers[key](item, f"{where}.{key}") for key, item in found.items()}


def _each(reader: Callable[..., Any], most: int, least: int = 0) -> Callable[..., Any]:
    return lambda value, where: tuple(
        reader(item, where) for item in fields.items(value, where, most, least)
    )


def _fraction(value: Any, where: str) -> float:
    if not 0 <= fields.number(value, where) <= 1:
        raise FieldError(where, f"write a fraction from 0 to 1, not {value}.")
    return float(value)


_positive = partial(fields.number, positive=True)


def read_sampling(value: Any, states: Sequence[str], conditions: int) -> Sampling:
    """Check `[sampling]`."""
    box = partial(fields.box, keys=states)
    readers: dict[str, Callable[..., Any]] = {
        "method": partial(fields.choice, choices=("envelope", "uniform")),
        "extremals": partial(fields.whole, low=1, high=MAX_EXTREMALS),
        "step": _positive,
        "margin": _fraction,
        "extra": _each(box, 16),
        "final_states": box,
        "multipliers": _each(fields.interval, conditions, conditions),
    }
    found = _read(value, "sampling", readers)
    if ("final_states" in found) != ("multipliers" in found):
        raise FieldError("sampling", "give both final_states and multipliers, or neither.")
    if "multipliers" in found:
        found.setdefault("method", "uniform")
    return Sampling(**found)


def read_training(value: Any) -> Training:
    """Check `[training]`."""
    readers: dict[str, Callable[..., Any]] = {
        "inputs": partial(fields.choice, choices=("scaled", "whitened", "plain")),
        "hidden": _each(partial(fields.whole, low=1, high=MAX_WIDTH), MAX_LAYERS, 1),
        "steps": partial(fields.whole, low=1, high=MAX_TRAINING_STEPS),
        "recovery": _fraction,
    }
    return Training(**_read(value, "training", readers))


def read_refinement(value: Any) -> Refinement:
    """Check `[refinement]`."""
    readers = {
        "newton_steps": partial(fields.whole, low=1, high=MAX_NEWTON_STEPS),
        "rk4_steps": partial(fields.whole, low=1, high=MAX_RK4_STEPS),
    }
    return Refinement(**_read(value, "refinement", readers))


def read_acceptance(
    value: Any, conditions: Sequence[int], constraints: Sequence[int]
) -> Acceptance:
    """Check `[acceptance]`, given the parts of each terminal expression and of each constraint."""
    readers: dict[str, Callable[..., Any]] = {
        **dict.fromkeys(("terminal_error", "effort_excess", "cost_excess", "duration"), _positive),
        "tolerances": partial(read_tolerances, conditions=conditions),
        "constraint_tolerances": _one_each(_from_zero, constraints, "constraint"),
    }
    found = _read(value, "acceptance", readers)
    if "cost_excess" in found:
        if "effort_excess" in found:
            raise FieldError("acceptance", "cost_excess and effort_excess are one limit. Keep one.")
        found["effort_excess"] = found.pop("cost_excess")
    return Acceptance(**found)


def _from_zero(value: Any, where: str) -> float:
    if fields.number(value, where) < 0:
        raise FieldError(where, f"write zero or more, not {value}.")
    return float(value)


def read_tolerances(value: Any, where: str, conditions: Sequence[int]) -> tuple[float, ...]:
    """One for each part, given how many parts each terminal expression has."""
    return _one_each(_positive, conditions, "terminal expression")(value, where)


def _one_each(
    reader: Callable[..., float], counts: Sequence[int], what: str
) -> Callable[[Any, str], tuple[float, ...]]:
    def read(value: Any, where: str) -> tuple[float, ...]:
        entries = fields.items(value, where, MAX_LISTED)
        if len(entries) != len(counts):
            cause = f"write one number for each {what}: {len(counts)}, not {len(entries)}"
            vectors = ", and a vector as one" * (sum(counts) > len(counts))
            raise FieldError(where, f"{cause}. A range such as a <= x <= b counts as two{vectors}.")
        return tuple(
            reader(item, where)
            for entry, count in zip(entries, counts, strict=True)
            for item in fields.for_each(entry, where, count)
        )

    return read
