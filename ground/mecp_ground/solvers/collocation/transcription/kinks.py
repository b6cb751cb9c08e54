"""Corners and jumps in a problem's expressions: lifted into extra controls, or else rounded.

Rounding always works, in the limit. Lifting is exact and shows the arcs: `abs(u)` in a cost becomes
a control that is at least `u` and `-u`, and a thrust's norm a size beside a unit direction.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import sympy

from mecp_ground.problems.switches import Greater, Lesser, Magnitude, Sign, Switch
from mecp_ground.problems.tables import Lookup, Table

_TINY = 1e-100  # keeps the direction of a zero vector finite


@dataclass
class Lifting:
    """The extra controls, and what ties them to the expressions that they replace."""

    replaced: dict[sympy.Expr, sympy.Symbol] = field(default_factory=dict)
    values: dict[sympy.Symbol, sympy.Expr] = field(default_factory=dict)  # of each extra control
    inequalities: list[sympy.Expr] = field(default_factory=list)
    identities: list[sympy.Expr] = field(default_factory=list)
    # For the size of each norm: its direction, and the identity that keeps that a unit vector.
    directions: dict[sympy.Expr, tuple[list[sympy.Symbol], sympy.Expr]] = field(
        default_factory=dict
    )

    def control(self, value: sympy.Expr) -> sympy.Symbol:
        """One more, which stands for `value`."""
        symbol = sympy.Symbol(f"lifted {len(self.values)}")
        self.values[symbol] = value
        return symbol


def _legs(node: sympy.Expr) -> list[sympy.Expr]:
    """The parts of the vector, if `node` is the root of a sum of squares."""
    if not (node.is_Pow and node.exp in (sympy.S.Half, sympy.Float(0.5))):
        return []
    legs = []
    for term in sympy.Add.make_args(node.base):
        number, rest = term.as_coeff_Mul()
        factors = sympy.Mul.make_args(rest)
        if number < 0 or not all(f.is_Pow and f.exp.is_even for f in factors):
            return []
        legs.append(sympy.sqrt(number) * sympy.Mul(*(f.base ** (f.exp // 2) for f in factors)))
    return legs


def _pushed_tight(
    node: Switch, cost: sympy.Expr, rates: Sequence[sympy.Expr], parameters: dict
) -> bool:
    """Whether an optimum may be expected to take the least upper bound, or the greatest lower.

    That is only an expectation. The answer is checked against the expressions as written.
    """
    stand_in = sympy.Dummy(positive=True)
    slopes = [value.xreplace({node: stand_in}).diff(stand_in) for value in (cost, *rates)]
    if any(slope.free_symbols & node.free_symbols - parameters.keys() for slope in slopes):
        return False
    wanted = slopes[0].xreplace(parameters) * (-1 if isinstance(node, Lesser) else 1)
    branches = (wanted.xreplace(dict.fromkeys(wanted.atoms(Sign), side)) for side in (1, -1))
    return not any(sympy.sympify(branch).is_negative for branch in branches)


def lift(
    cost: sympy.Expr,
    rates: Sequence[sympy.Expr],
    margins: Sequence[sympy.Expr],
    controls: Sequence[sympy.Symbol],
    parameters: dict[sympy.Symbol, float],
) -> Lifting:
    """Lift the corners that a control passes through, and those of the running cost."""
    found = Lifting()
    nodes = sympy.Tuple(cost, *rates, *margins).atoms(sympy.Pow, Magnitude, Greater, Lesser)
    for node in sorted(nodes, key=sympy.default_sort_key):
        legs, steered = _legs(node), node.has(*controls)
        if any(part.has(Switch) for part in node.args):
            continue
        if len(legs) > 1 and all(leg.has(*controls) for leg in legs):
            size = found.replaced[node] = found.control(node)
            direction = [found.control(leg / (node + _TINY)) for leg in legs]
            found.inequalities.append(size)
            found.identities += [leg - size * d for leg, d in zip(legs, direction, strict=True)]
            found.identities.append(sum(d**2 for d in direction) - 1)
            found.directions[size] = direction, found.identities[-1]
        elif isinstance(node, Switch) and (steered or cost.has(node)):
            if not _pushed_tight(node, cost, rates, parameters):
                continue
            bound = found.replaced[node] = found.control(node)
            sides = node.args if len(node.args) == 2 else (node.args[0], -node.args[0])
            sense = -1 if isinstance(node, Lesser) else 1
            found.inequalities += [sense * (bound - side) for side in sides]
    return found


def width_name(place: int) -> str:
    """Of a rounded corner's symbol. No user's name has a space."""
    return f"width {place}"


def _between_knots(knots: np.ndarray, value: sympy.Expr) -> sympy.Expr:
    """Zero at each knot, and by turns 1 and -1 halfway to the next."""
    halves = np.arange(2 * len(knots) - 1)
    places = np.interp(halves, halves[::2], knots)
    return Table("corners", "linear", (places,), np.sin(np.pi / 2 * halves).round())(value)


def rounded(
    value: sympy.Expr, widths: dict[sympy.Expr, sympy.Symbol], convex: bool = True
) -> sympy.Expr:
    """`value` made smooth. `widths` gains a symbol for each expression whose zero is rounded.

    A `convex` rounding suits a cost. The other still passes through the corner, as a condition
    must if a flight is to end at the tip of a cone.
    """
    if value.is_Atom:
        return value
    parts = [rounded(part, widths, convex) for part in value.args]
    if isinstance(value, Lookup) and value.table.kind == "linear":
        first, *others = map(_between_knots, value.table.knots, value.args)
        spacing = float(np.diff(value.table.knots[0]).min())
        key = sympy.Mul(spacing, first, *others)
        width = widths.setdefault(key, sympy.Symbol(width_name(len(widths))))
        # A flight passes through such a corner, so the error is of the order of the width's square.
        return value.func(*parts).rounded(sympy.sqrt(spacing * width))
    is_norm = bool(_legs(value))
    if not (is_norm or isinstance(value, Switch)):
        return value.func(*parts)
    key = value if is_norm else value.switching
    width = widths.setdefault(key, sympy.Symbol(width_name(len(widths))))
    gap = parts[0] - parts[1] if len(parts) == 2 else parts[0]
    if isinstance(value, Sign):
        return sympy.tanh(gap / width)
    square = parts[0] if is_norm else gap**2
    size = sympy.sqrt(square + width**2) if convex else square / sympy.sqrt(square + width**2)
    if is_norm or isinstance(value, Magnitude):
        return size
    return (parts[0] + parts[1] + (size if isinstance(value, Greater) else -size)) / 2
