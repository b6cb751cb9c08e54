"""Interval arithmetic: bounds on each operation's value and derivative, from its arguments'.

Nothing is rounded outwards, so a bound holds to round-off. One that is NaN says nothing.
"""

import math

from mecp_onboard.jit.pointers import kernel

Interval = tuple[float, float]
Enclosure = tuple[Interval, Interval]
"""Of a function of one variable over an interval of that: its values, and its derivative's."""

ADD, MULTIPLY, POWER, MAX, ATAN2, ABS, SIGN, SIN, COS, EXP, LOG, ASIN, ATAN, SINH, TANH = range(15)
_ANY = (-math.inf, math.inf)


@kernel
def value(operation: int, a: float, b: float) -> float:
    """At a point. An operation of one argument ignores `b`."""
    if operation == ADD:
        return a + b
    if operation == MULTIPLY:
        return a * b
    if operation == POWER:
        return _raised(a, b)
    if operation == MAX:
        return max(a, b)
    if operation == ATAN2:
        return math.atan2(a + 0.0, b)  # a zero with a sign would be across the cut
    if operation == ABS:
        return abs(a)
    if operation == SIGN:
        return 1.0 if a > 0 else -1.0 if a < 0 else 0.0
    if operation in (SIN, COS):
        return math.sin(a) if operation == SIN else math.cos(a)
    if operation in (EXP, LOG):
        return math.exp(a) if operation == EXP else math.log(a)
    if operation in (ASIN, ATAN):
        return math.asin(a) if operation == ASIN else math.atan(a)
    return math.sinh(a) if operation == SINH else math.tanh(a)


@kernel
def is_defined(operation: int, a: Interval, b: Interval) -> bool:
    """Whether it has a value throughout."""
    if operation == POWER:
        return a[0] >= 0 or (b[0] == b[1] and b[0] % 1 == 0)
    if operation == ASIN:
        return a[0] >= -1 and a[1] <= 1
    return operation != LOG or a[0] >= 0


@kernel
def enclosure(operation: int, first: Enclosure, second: Enclosure) -> Enclosure:
    """Of an operation that `is_defined`. Across a jump the derivative has no bound."""
    (a, da), (b, db) = first, second
    if operation == ADD:
        return sum_of(a, b), sum_of(da, db)
    if operation == MULTIPLY:
        return product_of(a, b), sum_of(product_of(a, db), product_of(b, da))
    if operation == MAX:
        either = min(da[0], db[0]), max(da[1], db[1])
        return (max(a[0], b[0]), max(a[1], b[1])), (
            da if a[0] >= b[1] else db if b[0] >= a[1] else either
        )
    if operation == ATAN2:
        return _angle(a, da, b, db)
    values, slope = _power_rule(a, b[0]) if operation == POWER else _function(operation, a)
    return values, product_of(slope, da)


@kernel
def _raised(base: float, exponent: float) -> float:
    if exponent in (1.0, 2.0, -1.0):
        return base if exponent == 1 else base * base if exponent == 2 else 1 / base
    return math.sqrt(base) if exponent == 0.5 else math.pow(base, exponent)


@kernel
def sum_of(a: Interval, b: Interval) -> Interval:
    return a[0] + b[0], a[1] + b[1]


@kernel
def _hull(a: float, b: float, c: float, d: float) -> Interval:
    return min(min(a, b), min(c, d)), max(max(a, b), max(c, d))


@kernel
def _times(a: float, b: float) -> float:
    return 0.0 if a == 0 or b == 0 else a * b  # even if the other has no bound


@kernel
def product_of(a: Interval, b: Interval) -> Interval:
    return _hull(_times(a[0], b[0]), _times(a[0], b[1]), _times(a[1], b[0]), _times(a[1], b[1]))


@kernel
def _power(a: Interval, exponent: float) -> Interval:
    left, right = _raised(a[0], exponent), _raised(a[1], exponent)
    low, high = min(left, right), max(left, right)
    if a[0] > 0 or a[1] < 0 or exponent == 0:
        return low, high
    if exponent > 0:
        return min(low, 0.0), high
    return (low if a[0] == 0 or exponent % 2 == 0 else -math.inf), math.inf


@kernel
def _power_rule(a: Interval, exponent: float) -> Enclosure:
    if exponent < 0 and a[0] <= 0 <= a[1]:  # a pole, across which a falling function may rise
        return _power(a, exponent), _ANY
    return _power(a, exponent), product_of((exponent, exponent), _power(a, exponent - 1))


@kernel
def _wave(a: Interval, crest: float) -> Interval:
    """Of cos(a - crest)."""
    low, high, turn = a[0] - crest, a[1] - crest, 2 * math.pi
    if not high - low < turn:
        return -1.0, 1.0
    left, right = math.cos(low), math.cos(high)
    return (
        -1.0 if (math.pi - low) % turn <= high - low else min(left, right),
        1.0 if -low % turn <= high - low else max(left, right),
    )


@kernel
def _function(operation: int, a: Interval) -> Enclosure:
    if operation in (SIN, COS):
        crest = math.pi / 2 if operation == SIN else 0.0
        return _wave(a, crest), _wave(a, crest - math.pi / 2)
    if operation == ABS:
        values = max(0.0, max(a[0], -a[1])), max(-a[0], a[1])
        return values, (1.0 if a[0] >= 0 else -1.0, 1.0 if a[1] > 0 or a[0] >= 0 else -1.0)
    values = value(operation, a[0], 0.0), value(operation, a[1], 0.0)  # all the rest rise
    if operation == SIGN:
        return values, (0.0, 0.0 if values[0] == values[1] else math.inf)
    if operation in (EXP, LOG):
        return values, values if operation == EXP else _power(a, -1.0)
    low, high = _power(a if operation in (ASIN, ATAN) else values, 2.0)
    if operation in (ASIN, TANH):
        return values, _power((1 - high, 1 - low), -0.5 if operation == ASIN else 1.0)
    return values, _power((1 + low, 1 + high), -1.0 if operation == ATAN else 0.5)


@kernel
def _angle(y: Interval, dy: Interval, x: Interval, dx: Interval) -> Enclosure:
    if y[0] <= 0 <= y[1] and x[0] <= 0 and (y[0] < 0 or x[1] >= 0):  # on the cut, or at its end
        return (-math.pi, math.pi), _ANY
    low, high = y[0] + 0.0, y[1] + 0.0
    values = _hull(
        math.atan2(low, x[0]), math.atan2(low, x[1]), math.atan2(high, x[0]), math.atan2(high, x[1])
    )
    turning = sum_of(product_of(x, dy), product_of((-y[1], -y[0]), dx))
    return values, product_of(turning, _power(sum_of(_power(x, 2.0), _power(y, 2.0)), -1.0))
