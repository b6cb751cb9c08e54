"""Hamilton's quaternions: scalar first, and turning body axes into the world's."""

import sympy

from mecp_ground.problems import arrays
from mecp_ground.problems.arrays import Value

UNIT_TOLERANCE = 1e-2  # of a stated quaternion's length: two decimals of each part meet it


def _check(name: str, values: tuple[Value, ...], *lengths: int) -> None:
    if [arrays.shape_of(value) for value in values] != [(length,) for length in lengths]:
        wanted = " and ".join("a quaternion" if n == 4 else "a vector of 3" for n in lengths)
        raise arrays.misfit(name, values, f"Give {wanted}.")


def conjugate(q: Value) -> Value:
    """The opposite rotation."""
    _check("conjugate", (q,), 4)
    return arrays.stacked([q[0], *-q[1:]])


def product(p: Value, q: Value) -> Value:
    """The rotation by `q`, and then by `p`."""
    _check("product", (p, q), 4, 4)
    vector = q[1:] * p[0] + p[1:] * q[0] + arrays.cross(p[1:], q[1:])
    return arrays.stacked([p[0] * q[0] - arrays.matmul(p[1:], q[1:]), *vector])


def rotate(q: Value, v: Value) -> Value:
    """`v`, given in body axes, in the world's."""
    _check("rotate", (q, v), 4, 3)
    w, x, y, z = q
    matrix = [
        *(1 - 2 * (y**2 + z**2), 2 * (x * y - w * z), 2 * (x * z + w * y)),
        *(2 * (x * y + w * z), 1 - 2 * (x**2 + z**2), 2 * (y * z - w * x)),
        *(2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x**2 + y**2)),
    ]
    return arrays.matmul(arrays.shaped(matrix, (3, 3)), v)


def quaternion_rate(q: Value, w: Value) -> Value:
    """At the angular velocity `w`, in body axes."""
    _check("quaternion_rate", (q, w), 4, 3)
    return product(q, arrays.stacked([sympy.S.Zero, *w])) / 2


def error(q: Value, target: Value) -> Value:
    """The vector part of the rotation from `target` to `q`. It is zero at `-target` too."""
    return product(conjugate(target), q)[1:]
