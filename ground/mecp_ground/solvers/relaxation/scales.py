"""The sizes and rates of the motion near a path, and whether it can be integrated from one end.

`integrator.units` measures a state over the fastest time constant, which suits a gentle plant.
Here every time scale counts, so that a slow state behind a fast actuator keeps its own size.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mecp_ground.equations import corners, manifold
from mecp_ground.equations.system import System

# Errors grow by e^growth along an extremal, and Jacobi fields part by its square. At 7 that is a
# million, which leaves a tolerance of 1e-10 the few digits that Newton's method needs.
SHOOTABLE_GROWTH = 7.0
_FREQUENCIES = 8  # from the duration's to the fastest mode's; a unit need not be exact
_LAYER_ELEMENT = 1.5  # in the fastest time constant: the most that an element at either end spans
_SHORTEST_LAYER = 1e-10  # of the duration: nodes any closer are lost in its round-off
_UNSTABLE = 3.0  # time constants of growth, in fewer of which nothing falls and returns
_SPREADINGS = 5
_STARTS = 64  # that `growth` looks at


@dataclass(frozen=True)
class Scales:
    """One row for each path."""

    unit: np.ndarray  # about how far a control of unit effort moves each state
    fastest: np.ndarray  # the greatest rate of any mode
    lasting: np.ndarray  # the greatest rate of a mode that grows or swings, rather than decays

    def __getitem__(self, rows: np.ndarray) -> "Scales":
        return Scales(self.unit[rows], self.fastest[rows], self.lasting[rows])

    @property
    def both(self) -> np.ndarray:
        """The units of the state, then of the costate."""
        return np.hstack([self.unit, 1 / self.unit])

    def layer(self, durations: np.ndarray) -> np.ndarray:
        """The part of each duration that an element at its end may span."""
        return np.maximum(_LAYER_ELEMENT / (1 + self.fastest * durations), _SHORTEST_LAYER)


def _jacobians(system: System, points: np.ndarray) -> np.ndarray:
    """At points indexed by path and probe; zero where they are not finite."""
    size = 2 * system.n
    found = system.jacobian(points.reshape(-1, size)).reshape(*points.shape, size)
    return np.where((np.abs(found) < 1e50).all(axis=(2, 3), keepdims=True), found, 0.0)


def measure(system: System, points: np.ndarray, durations: np.ndarray) -> Scales:
    """The scales of paths that pass through `points`: path by probe by 2n.

    A unit is the root of the controllability Gramian's diagonal. That is summed over frequency,
    where it stays bounded for an unstable plant, with the dynamics frozen at each point.
    """
    n, jacobians = system.n, _jacobians(system, points)
    dynamics, authority = jacobians[..., :n, :n], jacobians[..., :n, n:]
    modes, own = np.linalg.eigvals(jacobians), np.linalg.eigvals(dynamics)
    fastest = np.abs(modes).max(axis=(1, 2))
    swinging = np.where(np.abs(modes.imag) > np.abs(modes.real), np.abs(modes), 0.0)
    lasting = np.maximum(swinging.max(axis=(1, 2)), np.where(own.real > 0, abs(own), 0).max((1, 2)))

    slowest = max(1, n / 3) / durations  # n integrations give T^n / n!, which is near (3 T / n)^n
    frequencies = np.geomspace(slowest, 3 * (slowest + fastest), _FREQUENCIES, axis=1)
    shifts = (slowest[:, None] + 1j * frequencies)[:, None, :, None, None] * np.eye(n)
    responses = np.linalg.inv(shifts - dynamics[:, :, None])
    power = np.abs(((responses @ authority[:, :, None]) * responses.conj()).sum(axis=-1))
    unit = np.sqrt((power.mean(axis=1) * frequencies[..., None]).max(axis=1))
    # A state that no control moves is measured by its effect on those that one does.
    coupling = np.abs(dynamics).max(axis=1) * durations[:, None, None]
    for _ in range(n):
        if unit.all():
            break
        moved = np.divide(1, unit, out=np.zeros_like(unit), where=unit > 0)
        effect = manifold.apply(coupling.swapaxes(1, 2), moved)
        unit = np.divide(1, effect, out=unit, where=(unit == 0) & (effect > 0))
    return Scales(np.where(unit > 0, unit, 1.0), fastest, lasting)


def straight_lines(system: System, states: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Points with no costate, from each state to the nearest that meets the terminal condition."""
    z = np.hstack([states, np.zeros_like(states)])
    ends = manifold.project(system, states, measure(system, z[:, None], times).unit)
    gaps = np.nan_to_num(np.hstack([ends - states, np.zeros_like(states)]))
    return z[:, None] + np.linspace(0, 1, 5)[:, None] * gaps[:, None]


class Manoeuvre(NamedTuple):
    """Rough sizes for a flight that is not solved yet."""

    scales: Scales
    size: float  # the root of its effort
    state_size: np.ndarray


def manoeuvre(system: System, start: np.ndarray, time: float) -> Manoeuvre:
    """Measured near the straight line from `start`.

    The line alone can hide a coupling, as when thrust must be on before tilting does anything. So
    its points are spread by a part of the manoeuvre, in state and costate, until the two agree.
    """
    n, times = system.n, np.array([time])
    line = points = straight_lines(system, start[None], times)[0].repeat(2, axis=0)
    gap = np.abs(line[-1] - line[0])[:n]
    drift = np.abs(np.nan_to_num(system.coast(line[:, :n]), posinf=0, neginf=0)).mean(axis=0)
    noise, size = np.random.default_rng(0).standard_normal(line.shape), 0.0
    for _ in range(_SPREADINGS):
        found = measure(system, points[None], times)
        span = time / (1 + time * found.fastest[0])
        needed = float(np.linalg.norm(np.maximum(gap, span * drift) / found.unit[0])) or 1.0
        size = np.sqrt(size * needed) if size else needed
        points = line + 0.1 * size * found.both * noise
    return Manoeuvre(found, size, np.maximum(gap, size * found.unit[0]))


def trimmed(system: System, x: np.ndarray, rates: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """Each state, with the costate whose control comes nearest to giving it these `rates`."""
    n, z = system.n, np.hstack([x, np.zeros_like(x)])
    authority = _jacobians(system, z[None])[0, :, :n, n:] / (unit[..., None] * unit[..., None, :])
    wanted = np.nan_to_num(rates - system.coast(x), posinf=0, neginf=0) / unit
    z[:, n:] = manifold.apply(np.linalg.pinv(authority, 1e-9), wanted) / unit
    return z


def growth(system: System, states: np.ndarray, times: np.ndarray) -> float:
    """How many time constants of its fastest growing or decaying mode a flight may last.

    The modes are those at the trim control: one that holds up a weight makes steering it stiff.
    """
    some = np.unique(np.linspace(0, len(states) - 1, _STARTS).astype(int))
    points = straight_lines(system, states[some], times[some])
    unit = manoeuvre(system, states[0], times.max()).scales.unit
    x = points[..., : system.n].reshape(-1, system.n)
    points = trimmed(system, x, np.zeros_like(x), unit).reshape(points.shape)
    rates = np.abs(np.linalg.eigvals(_jacobians(system, points)).real).max(axis=2)
    return float((rates.mean(axis=1) * times[some]).max())


def can_fall(system: System, start: np.ndarray, time: float) -> bool:
    """Whether the plant is unstable at `start`, for long enough to matter."""
    jacobian = _jacobians(system, np.append(start, 0 * start)[None, None])[0, 0]
    return bool(np.linalg.eigvals(jacobian[: system.n, : system.n]).real.max() * time > _UNSTABLE)


def shootable(
    system: System, states: np.ndarray | None = None, times: np.ndarray | None = None
) -> bool:
    """Whether single shooting and whole backward extremals are sound from these starts.

    They are not over many time constants, nor across a jump or a corner. By default the starts
    are spread over the envelope, with the whole final time to go.
    """
    problem = system.problem
    if corners.breaks(problem):
        return False
    if states is None:
        box = problem.envelope or problem.sampling.final_states
        if not box:
            return True
        low, high = np.array(list(box.values())).T
        states = np.random.default_rng(0).uniform(low, high, (_STARTS, system.n))
    times = np.full(len(states), problem.final_time) if times is None else times
    return growth(system, states, times) <= SHOOTABLE_GROWTH
