"""One extremal, followed back from its terminal data to where it stops being locally optimal."""

from dataclasses import dataclass

import numpy as np

from mecp_ground.equations import manifold
from mecp_ground.equations.system import System
from mecp_ground.integrator import flow
from mecp_ground.integrator.sweep import Ending
from mecp_ground.integrator.units import units_from_ends
from mecp_ground.solvers.extremal import Extremal
from mecp_ground.solvers.regularity import check_terminal
from mecp_ground.solvers.relaxation import accessory
from mecp_onboard.errors import BadInput

_TOLERANCE = 1e-13
_GRID = np.arange(1, 65) / 64  # where the domain is checked, besides each step's end
_SECTIONS, _TAILS = 4, 9  # each section finds one more digit of a whole path's conjugate time


@dataclass(frozen=True)
class Cut:
    """The earliest point of an extremal that is kept."""

    ending: Ending
    time_to_go: float
    state: np.ndarray
    costate: np.ndarray
    effort: float

    @property
    def conjugate_time(self) -> float | None:
        """None if the extremal has no conjugate point before it ends."""
        return self.time_to_go if self.ending == Ending.CONJUGATE else None


def check_final_state(system: System, final_state: np.ndarray, multipliers: np.ndarray) -> None:
    """Refuse a final state that is off the terminal manifold, or where that is not regular."""
    x, horizon = final_state[None], np.array([system.problem.final_time])
    unit = units_from_ends(system, x, multipliers[None], horizon).at(horizon)
    check_terminal(system, x, unit)
    nearest = manifold.project(system, x, unit)[0]
    # Generous enough for a point of a curved manifold typed to four digits, and for round-off in
    # a final state at the origin, which has no size but the manoeuvre's.
    costate = manifold.final_costate(system, x, multipliers[None])
    slack = 1e-3 * np.abs(x / unit).max() + 1e-6 * np.abs(costate * unit).max()
    if not (np.abs(nearest - final_state) <= slack * unit[0]).all():
        raise BadInput(
            f"The final state does not meet the terminal condition: its expressions are "
            f"{system.terminal(x)[0].tolist()}, not zero. The nearest state that does is "
            f"{nearest.tolist()}."
        )


def cut(system: System, final_state: np.ndarray, multipliers: np.ndarray, horizon: float) -> Cut:
    """Follow an extremal back for `horizon`, and locate its ending if it has one.

    The index counts every conjugate point up to a given time, so bisection finds the first. Each
    trial is made in the units of its own duration, which keeps a very early one as sharp as any.
    """

    def follow(duration: float) -> flow.Flow:
        ends = final_state[None], multipliers[None], np.array([duration])
        unit = units_from_ends(system, *ends).at(ends[2])
        return flow.backward(system, *ends, unit, _GRID, tolerance=_TOLERANCE)

    best = follow(horizon)
    ending, low, high = Ending(best.endings[0]), horizon if best.complete[0] else 0.0, horizon
    while high - low > 1e-11 * high and high > 1e-30 * horizon:
        middle = np.sqrt(low * high) if low else high / 16
        trial = follow(middle)
        if trial.complete[0]:
            low, best = middle, trial
        else:
            high, ending = middle, Ending(trial.endings[0])
    if not low:
        costate = manifold.final_costate(system, final_state[None], multipliers[None])[0]
        return Cut(ending, 0.0, final_state, costate, 0.0)
    state, costate = np.split(best.z[0], 2)
    return Cut(ending, float(low), state, costate, float(best.effort[0]))


def retrace(
    system: System, final_state: np.ndarray, multipliers: np.ndarray, found: Cut, passed: np.ndarray
) -> np.ndarray:
    """The state and costate from `found` on, at fractions of the flight that rise from 0."""
    z = np.append(found.state, found.costate)[None]
    if not found.time_to_go:
        return z
    ends = final_state[None], multipliers[None], np.array([found.time_to_go])
    unit = units_from_ends(system, *ends).at(ends[2])
    arc = flow.backward(system, *ends, unit, 1 - passed[:0:-1], conjugate_test=False)
    back = np.where(arc.valid()[0, :, None], arc.samples()[0, :, : system.layout.cost], np.nan)
    return np.vstack([z, back[::-1]])


def conjugate_time(extremal: Extremal) -> float | None:
    """The time to go of the first conjugate point, if there is one.

    An extremal from shooting is followed back to the problem's final time, if that is longer. A
    whole path cannot be extended, so its tails are tested instead.
    """
    system, path = extremal.system, extremal.path
    if path is None:
        horizon = max(extremal.time_to_go, system.problem.final_time)
        return cut(system, extremal.final_state, extremal.multipliers, horizon).conjugate_time
    if extremal.ending != Ending.CONJUGATE:
        return None
    low, high = 0.0, extremal.time_to_go
    for _ in range(_SECTIONS):
        times = np.linspace(low, high, _TAILS + 2)
        tails = path[[0] * _TAILS].tail(system, times[1:-1])
        passed = accessory.endings(system, tails, tails.scales(system)) == Ending.COMPLETE
        low, high = times[np.append(passed, False).argmin() :][:2]
    return float(low + high) / 2
