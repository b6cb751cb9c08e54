"""A linear problem's one extremal, from its transition matrix in as many digits as it needs.

Doubles are not enough where a plant is barely controllable, or where the optimum leaves an unstable
mode free to grow, and the terminal condition is a difference of huge numbers.
"""

import mpmath
import numpy as np

from mecp_ground.equations.symbolic import derive
from mecp_ground.equations.system import System
from mecp_ground.integrator.sweep import Ending
from mecp_ground.solvers.relaxation import mesh
from mecp_ground.solvers.relaxation.paths import Paths
from mecp_ground.solvers.relaxation.solve import MAX_ELEMENTS, Relaxed

_MOST_GROWTH = 150  # time constants: the square of a state must still fit a double
_LEAST_ELEMENTS = 8  # each spans at most a radian of the fastest mode
_SPARE_DIGITS = 60  # for a Gramian that is nearly singular


def exact_path(system: System, start: np.ndarray, time: float) -> Relaxed | None:
    """None if the Gramian is singular, or the flight lasts too many time constants."""
    e, n = derive(system.problem), system.n
    slopes = np.array(e.dynamics.jacobian(e.x + e.u).xreplace(e.parameters), float)
    modes = np.linalg.eigvals(slopes[:, :n]) * time
    growth, elements = np.abs(modes.real).max(), max(int(np.abs(modes).max()) + 1, _LEAST_ELEMENTS)
    if growth > _MOST_GROWTH or elements > MAX_ELEMENTS:
        return None
    origin, mp = np.zeros((1, n)), mpmath.mp.clone()
    mp.dps = _SPARE_DIGITS + int(2 * growth)  # products of four exponentials cancel
    a, b = (mp.matrix(part.tolist()) for part in np.hsplit(slopes, [n]))
    normals = mp.matrix(system.gradient(origin)[0].tolist())
    rates = mp.zeros(2 * n + 1)  # of the state, the costate, and a constant 1
    rates[:n, :n], rates[:n, n : 2 * n], rates[n : 2 * n, n : 2 * n] = a, b * b.T / 2, -a.T
    rates[:n, 2 * n] = mp.matrix(system.coast(origin)[0].tolist())
    hops = [mp.expm(rates * time * point / elements) for point in mesh.LOBATTO[1:-1]]
    across = mp.expm(rates * time / elements)
    whole, z = across**elements, mp.matrix([*start, *origin[0], 1])

    pull = whole[:n, :n].T * normals.T  # the first costate, for each unit of a multiplier
    gramian = normals * whole[:n, n : 2 * n] * pull
    misses = normals * (whole * z)[:n, 0] + mp.matrix(system.terminal(origin)[0].tolist())
    try:
        multipliers = mp.lu_solve(gramian, -misses)
    except (ZeroDivisionError, TypeError):  # mpmath's two ways of meeting a zero pivot
        return None
    z[n : 2 * n, 0] = pull * multipliers
    nodes = [z]
    for _ in range(elements):
        nodes += [hop * nodes[-1] for hop in (*hops, across)]
    passed = mesh.nodes_of(np.linspace(0, 1, elements + 1)[None])
    path = Paths(time * (1 - passed), np.array([list(z)[:-1] for z in nodes], float)[None])
    return Relaxed(
        path,
        converged=np.array([True]),
        efforts=np.array([float(-(multipliers.T * misses)[0] / 2)]),
        endings=np.array([Ending.COMPLETE]),
        residuals=np.array([np.finfo(float).eps]),
        unit=path.scales(system).unit,
    )
