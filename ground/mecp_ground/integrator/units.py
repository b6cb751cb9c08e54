"""Natural units, which make every test and tolerance independent of the user's.

A state's unit is about how far a control of unit effort can move it in the time available, and its
costate's unit is the reciprocal. The canonical equations then have coefficients of order one.
"""

from dataclasses import dataclass

import numpy as np

from mecp_ground.equations.manifold import final_costate, geometry
from mecp_ground.equations.system import System
from mecp_ground.integrator import flow

# Uneven, so that the points cannot all fall on the zeros of a periodic coefficient.
_GRID = np.linspace(0.1, 1, 8) ** 1.3


@dataclass(frozen=True)
class Units:
    """The typical size of each entry in the canonical equations' Jacobian."""

    coupling: np.ndarray
    fastest: float  # a bound on the system's rates, which no change of units alters

    def reach(self, durations: np.ndarray) -> np.ndarray:
        """How far each state can be moved in each duration: zero if not at all."""
        n = len(self.coupling) // 2
        time = np.minimum(np.abs(durations), 2 / self.fastest)[:, None]
        term = total = np.sqrt(time * np.diag(self.coupling[:n, n:]))
        for order in range(1, n):
            term = time / (order + 1) * (term @ self.coupling[:n, :n].T)
            total = total + term
        return total

    def at(self, durations: np.ndarray) -> np.ndarray:
        """The states' units for each duration."""
        units = self.reach(durations)
        n = units.shape[1]
        time = np.minimum(np.abs(durations), 2 / self.fastest)[:, None]
        # A state that no control moves is measured by its effect on those that one does.
        for _ in range(n):
            if units.all():
                break
            moved = np.divide(1, units, out=np.zeros_like(units), where=units > 0)
            effect = time * (moved @ self.coupling[:n, :n])
            units = np.divide(1, effect, out=units.copy(), where=(units == 0) & (effect > 0))
        return np.where(units > 0, units, 1.0)


def measure_units(system: System, z: np.ndarray) -> Units:
    """The units for extremals that pass through the points `z`."""
    sizes = np.abs(system.jacobian(z))
    sizes = sizes[np.isfinite(sizes).all(axis=(1, 2))]
    # An upper quantile ignores both the zeros of a coefficient and a few points near a singularity.
    coupling = np.quantile(sizes, 0.7, axis=0) if len(sizes) else np.zeros(sizes.shape[1:])
    return Units(coupling, max(float(np.abs(np.linalg.eigvals(coupling)).max()), 1e-300))


def units_from_starts(
    system: System, states: np.ndarray, times: np.ndarray, rng: np.random.Generator
) -> tuple[Units, np.ndarray]:
    """Units for starts whose extremals are still unknown, and points that those may pass near.

    Coasting alone can hide a coupling (a straight path cannot be shortened, to first order), so
    the coasting points are spread by a fraction of the manoeuvre that they call for.
    """
    chosen = rng.integers(len(states), size=32)
    z, times = np.hstack([states[chosen], np.zeros((32, system.n))]), times[chosen]
    units = measure_units(system, z)
    coast = flow.forward(system, z, times, units.at(times), _GRID, tolerance=1e-6, max_steps=500)
    paths = np.where(coast.valid()[..., None], coast.samples()[..., : 2 * system.n], z[:, None])
    points, size = paths, 0.0
    for _ in range(6):
        units = measure_units(system, points.reshape(-1, 2 * system.n))
        unit = units.at(times)
        misses = np.linalg.norm(geometry(system, points[:, -1, : system.n], unit).offset, axis=1)
        misses = misses[misses > 0]
        miss = float(np.median(misses)) if len(misses) else 1.0
        size = np.sqrt(size * miss) if size else miss
        points = paths.copy()
        spread = 0.1 * size * units.reach(times)[:, None, :]
        points[..., : system.n] += spread * rng.standard_normal((*paths.shape[:2], system.n))
    return units, points[:, -1, : system.n]


def units_from_ends(
    system: System, final_states: np.ndarray, multipliers: np.ndarray, durations: np.ndarray
) -> Units:
    """Units for the extremals with this terminal data, from a rough integration of some."""
    final_states, multipliers, durations = final_states[:256], multipliers[:256], durations[:256]
    z = np.hstack([final_states, final_costate(system, final_states, multipliers)])
    unit = measure_units(system, z).at(durations)
    rough = flow.backward(
        system,
        final_states,
        multipliers,
        durations,
        unit,
        _GRID,
        tolerance=1e-6,
        conjugate_test=False,
    )
    return measure_units(system, np.vstack([z, rough.samples()[rough.valid()][:, : 2 * system.n]]))
