"""An extremal tested between the points that shooting or relaxation looked at."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mecp_ground.equations.system import System
from mecp_ground.integrator.sweep import Ending
from mecp_ground.problems.problem import Problem
from mecp_ground.solvers.checks import features
from mecp_ground.solvers.checks.conditions import (
    KEPT,
    Approach,
    Kind,
    approaches,
    cautions,
    changes,
)
from mecp_ground.solvers.checks.curve import Along, Curve, variables_of
from mecp_ground.solvers.conjugate import Cut, cut, retrace
from mecp_ground.solvers.extremal import Extremal
from mecp_ground.solvers.relaxation import mesh
from mecp_ground.solvers.relaxation.solve import OF_NATURAL

# A breach of a limit or a constraint that is only round-off, as at an end right on the boundary.
# Any more is worth solving with the condition active.
_GRAZE = 1e-9
_FLOWN = 1e-5  # of each state's size: the most that narrow features may move it unseen


def _broken(found: list[Approach], error: float = 0.0) -> list[Approach]:
    """Those that an extremal with this error does not keep. It may end on the domain's edge."""
    allowed = {Kind.DOMAIN: max(KEPT, error)}
    return [each for each in found if each.breach > allowed.get(each.condition.kind, _GRAZE)]


def _with_controls(system: System, z: np.ndarray) -> np.ndarray:
    return np.hstack([z[:, : system.n], system.control(z)])


def _sampled(system: System, at: Callable[[np.ndarray], np.ndarray], duration: float) -> Curve:
    return Curve.sampling(lambda passed: _with_controls(system, at(passed)), duration)


def _ranges(curve: Curve) -> np.ndarray:
    return np.ptp(curve.at(*curve.grid(mesh.LOBATTO)), axis=0)


class Examined:
    """An extremal of `problem`, or of that with its corners rounded. Each test is made once."""

    def __init__(self, problem: Problem, extremal: Extremal):
        self._problem, self._extremal = problem, extremal

    @functools.cached_property
    def _curve(self) -> Curve:
        extremal, system = self._extremal, self._extremal.system
        if extremal.path is None:
            return _sampled(system, extremal.at, extremal.time_to_go)
        values = mesh.by_element(_with_controls(system, extremal.path.z[0])[None])[0]
        return Curve.through(extremal.time_to_go * extremal.path.edges[0], mesh.LOBATTO, values)

    @functools.cached_property
    def _sizes(self) -> np.ndarray:
        extremal = self._extremal
        units = np.append(extremal.unit, np.full(extremal.system.m, extremal.time_to_go**-0.5))
        return _ranges(self._curve) + OF_NATURAL * np.sqrt(extremal.effort) * units

    @functools.cached_property
    def approaches(self) -> list[Approach]:
        problem = self._problem
        if not (problem.limits or problem.constraints or problem.domain):
            return []
        return approaches(problem, self._curve, self._sizes)

    @property
    def cautions(self) -> list[str]:
        return cautions(self._problem, self._curve, self._sizes) if self._problem.stop_when else []

    @property
    def broken(self) -> list[Approach]:
        return _broken(self.approaches, self._extremal.residual)

    @property
    def outside(self) -> Approach | None:
        """Where it leaves the domain, if it does."""
        found = self.broken if self._problem.domain else ()
        return next((each for each in found if each.condition.kind is Kind.DOMAIN), None)

    @functools.cached_property
    def missed(self) -> list[tuple[str, float]]:
        """The terminal conditions that its final state does not meet, with their values."""
        problem, end = self._problem, self._extremal.final_state[None]
        along = Along(problem.terminal, variables_of(problem), problem.parameters)
        sizes, found = self._sizes[: end.shape[1]], []
        for row, text in enumerate(problem.terminal_texts):
            value = float(along.at(end, row)[0, 0])
            allowed = np.fmax(*np.abs(changes(along, row, end, sizes)[0])).sum()
            if not abs(value) <= allowed:
                found.append((text, value))
        return found

    @functools.cached_property
    def skips(self) -> bool:
        """Whether it was found by stepping over some narrow feature of the dynamics."""
        if not features.can_be_narrow(self._problem):
            return False
        extremal, curve, n = self._extremal, self._curve, self._extremal.system.n
        unseen = np.abs(curve.coefficients[-1, :n].sum(axis=1) - extremal.final_state)
        for piece, stops in features.cuts(self._problem, curve).items():
            ends = np.array([0.0, 1.0])
            fine = self._change(piece, np.union1d(stops, ends))
            unseen += np.abs(fine - self._change(piece, ends))
        allowed = max(_FLOWN, extremal.residual) * self._sizes[:n]
        return not (unseen <= allowed + np.spacing(np.abs(extremal.final_state)) / KEPT).all()

    def _change(self, piece: int, edges: np.ndarray) -> np.ndarray:
        """The rates' integral over a piece, by Lobatto's rule between each two of `edges`."""
        system, parts = self._extremal.system, mesh.nodes_of(edges[None])[0]
        points = self._curve.at(np.full(len(parts), piece), parts)
        rates = mesh.by_element(system.dynamics(*np.hsplit(points, [system.n]))[None])[0]
        return np.diff(self._curve.edges)[piece] * np.diff(edges) @ (mesh.INTEGRALS[-1] @ rates)


def within_domain(problem: Problem, extremals: list[Extremal]) -> list[Extremal]:
    """The same, where each that leaves the domain between its points has that for its ending."""
    return [
        replace(each, ending=Ending.DOMAIN)
        if each.ending == Ending.COMPLETE and Examined(problem, each).outside
        else each
        for each in extremals
    ]


def stands(problem: Problem, extremal: Extremal) -> bool:
    """Whether it is an extremal of the problem with its limits, constraints and every feature."""
    examined = Examined(problem, extremal)
    kinds = {each.condition.kind for each in examined.broken}
    return not (kinds - {Kind.DOMAIN} or examined.skips)


def followed_back(
    system: System, final_state: np.ndarray, multipliers: np.ndarray
) -> tuple[Cut, list[Approach]]:
    """The earliest point that is kept of an extremal, and what it breaks from there on."""
    problem, horizon = system.problem, system.problem.final_time
    while True:
        found = cut(system, final_state, multipliers, horizon)
        if not found.time_to_go:
            return found, []
        at = functools.partial(retrace, system, final_state, multipliers, found)
        curve = _sampled(system, at, found.time_to_go)
        broken = _broken(approaches(problem, curve, _ranges(curve)))
        outside = [each.time for each in broken if each.condition.kind is Kind.DOMAIN]
        # Followed only as far as a point outside the domain, it cannot step over that part.
        if not outside or found.time_to_go - max(outside) >= horizon:
            return found, broken
        horizon = found.time_to_go - max(outside)
