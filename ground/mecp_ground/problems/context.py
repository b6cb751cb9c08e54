"""What a problem declares, which the rest of its keys are read against."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy

from mecp_ground.problems import arrays, fields
from mecp_ground.problems.arrays import Shape
from mecp_ground.problems.conditions import Turns
from mecp_ground.problems.expressions import normalise, suggestion
from mecp_ground.problems.fields import FieldError
from mecp_ground.problems.scope import Scope, constants
from mecp_ground.problems.spelling import as_declaration

MAX_NAMES = 500  # parameters, and definitions
MAX_PARAMETERS = 4_000  # counting each part


@dataclass(frozen=True)
class Context:
    """Names are flat, but for those of `shapes`. A phase has its own `parameters`."""

    scope: Scope
    shapes: Mapping[str, Shape]  # of the states, controls and parameters, as they are declared
    states: tuple[str, ...]
    controls: tuple[str, ...]
    parameters: Mapping[str, float]
    turns: Turns
    settings: fields.Box = field(default_factory=dict)

    @property
    def fixed(self) -> dict[str, float]:
        """The parameters that are not settings."""
        return {name: value for name, value in self.parameters.items() if name not in self.settings}

    def numbers(self, value: Any, where: str, words: Collection[str] = ()) -> Any:
        """`value` with numbers for its constant expressions, but for those at the keys `words`."""
        return constants(value, where, self.scope, self.fixed, words)

    def signs(self) -> dict[sympy.Symbol, sympy.Expr]:
        """Enough of the parameters to tell the sign of an expression in them."""
        known = {name: sympy.Float(value) for name, value in self.fixed.items()}
        known |= {k: sympy.Dummy(positive=True) for k, (low, _) in self.settings.items() if low > 0}
        return {sympy.Symbol(name): value for name, value in known.items()}


def flat_names(shapes: Mapping[str, Shape]) -> tuple[str, ...]:
    """Every part, in the order declared."""
    return tuple(part for name, shape in shapes.items() for part in arrays.part_names(name, shape))


def read_variables(value: Any, where: str, most: int) -> dict[str, Shape]:
    """The states or the controls: `x`, or `r[3]` for a vector."""
    shapes: dict[str, Shape] = {}
    for item in fields.items(value, where, most, 1):
        vector = fields.PART.fullmatch(normalise(as_declaration(item)).replace(" [", "["))
        shape = tuple(map(int, vector[2][1:-1].split("]["))) if vector else ()
        if len(shape) > 1 or shape == (0,):
            remedy = 'Write a name and its number of parts, as "r[3]".'
            raise FieldError(where, f"{item!s:.70} is not a vector. {remedy}")
        written = item if isinstance(item, bool) else as_declaration(item)
        if (name := fields.name(vector[1] if vector else written, where)) in shapes:
            raise FieldError(where, f"'{name}' is already declared in {where}. Rename one.")
        shapes[name] = shape
    if (count := sum(map(math.prod, shapes.values()))) > most:
        raise FieldError(where, f"it has {count:,} parts in all; the limit is {most}.")
    return shapes


def read_parameters(value: Any, where: str) -> tuple[dict[str, Shape], dict[str, float]]:
    """The shape of each, and the value of each part."""
    table = fields.table(value, where)
    fields.items(list(table), where, MAX_NAMES)
    shapes: dict[str, Shape] = {}
    values: dict[str, float] = {}
    for name, written in table.items():
        path = f"{where}.{name}"
        try:
            entry = constants(written, path)
        except FieldError as error:
            hint = " One that depends on other names belongs under [definitions]."
            raise FieldError(path, error.cause + hint * ("declared" in error.cause)) from None
        found = _array(entry, path, 2)
        shapes[name] = found.shape
        values |= zip(arrays.part_names(name, found.shape), found.ravel().tolist(), strict=True)
        if len(values) > MAX_PARAMETERS:
            raise FieldError(path, f"the parameters pass the limit of {MAX_PARAMETERS:,} numbers.")
    return shapes, values


def _array(value: Any, where: str, axes: int) -> np.ndarray:
    if not (axes and fields.is_list(value)):
        return np.array(fields.number(value, where))
    rows = [
        _array(row, where, axes - 1) for row in fields.items(value, where, arrays.MAX_LENGTH, 1)
    ]
    for row in rows:
        if row.shape != rows[0].shape:
            both = f"{arrays.described(rows[0].shape)} and {arrays.described(row.shape)}"
            raise FieldError(where, f"it lists {both}. Give numbers, or rows of one length.")
    return np.array(rows)


def read_turns(keys: Mapping[str, Any], shapes: Mapping[str, Shape]) -> Turns:
    """`quaternions` and `angles`, among the states of these `shapes`."""
    states, seen = flat_names(shapes), set[str]()
    found: dict[str, list[tuple[str, ...]]] = {"quaternions": [], "angles": []}
    for key, chosen in found.items():
        for item in fields.items(keys.get(key, ()), key, len(states)):
            if (name := normalise(str(item))) not in (*shapes, *states):
                raise FieldError(key, f"'{name:.70}' is not a state. {suggestion(name, shapes)}")
            shape = shapes.get(name, ())
            if key == "quaternions" and shape != (4,):
                cause = f"{name} is {arrays.described(shape)}, and a quaternion is a vector of 4"
                raise FieldError(key, f'{cause}. Declare one among the states, as "q[4]".')
            chosen.append(tuple(arrays.part_names(name, shape)))
            if seen & {*chosen[-1]}:
                raise FieldError(key, f"{name} is given twice. Remove one.")
            seen |= {*chosen[-1]}
    return Turns(found["quaternions"], [part for parts in found["angles"] for part in parts])
