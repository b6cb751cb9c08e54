"""Extremals across a jump or a corner: collocation's rounding of it, narrowed to the limit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy

from mecp_ground.equations.system import System, compile_system
from mecp_ground.integrator.sweep import Ending
from mecp_ground.solvers.collocation.transcription import kinks
from mecp_ground.solvers.collocation.transcription.task import NARROWEST, WIDEST
from mecp_ground.solvers.extremal import Extremal, extremals_of
from mecp_ground.solvers.multistart import Multistart, collocating, seeds_of
from mecp_ground.solvers.relaxation import TOLERANCE, relax, stack

_STARTS = 8  # at which what switches is measured
_NARROWING = 0.5  # at each stage; the effort's error is then about its last change
_DESCENTS = 8  # at each stage, for branches that end in a fold; each takes about a second
_TOLERANCE = 1e-5  # of each stage's path
# Across a jump the second variation is a difference of terms that grow as the width shrinks. Below
# this width the path's own error decides its sign, so the last wider stage's test stands.
_NARROWEST_TESTED = 100 * _TOLERANCE


def rounded_system(system: System, states: np.ndarray, times: np.ndarray) -> System:
    """The system with its corners rounded widely, for a manoeuvre from these starts."""
    problem, widths = system.problem, dict[sympy.Expr, sympy.Symbol]()
    dynamics = tuple(kinks.rounded(rate, widths, convex=False) for rate in problem.dynamics)
    parameters = {**problem.parameters, **{width.name: 1.0 for width in widths.values()}}
    smooth = compile_system(problem.variant("rounded", dynamics=dynamics, parameters=parameters))
    some = np.unique(np.linspace(0, len(states) - 1, _STARTS).astype(int))
    with collocating():
        lines = [next(iter(seeds_of(system, states[i], times[i], 0))) for i in some]
    widest = np.mean([task.widths[: len(widths)] for task, _ in lines], axis=0)
    return smooth.with_parameters(np.append(system.parameters, widest))


def sharpen(exact: System, extremals: Sequence[Extremal]) -> list[Extremal]:
    """Narrow the rounding of extremals of one `rounded_system`, until their efforts settle.

    Each one's residual becomes at least the last change in its effort.
    """
    found = [replace(extremal, residual=WIDEST) for extremal in extremals]
    rows, own, rounding = np.arange(len(found)), len(exact.parameters), WIDEST
    while len(rows) and rounding > NARROWEST:
        rounding *= _NARROWING
        wide = found[rows[0]].system
        system = wide.with_parameters(
            np.append(exact.parameters, _NARROWING * wide.parameters[own:])
        )
        going = []
        for row, new in zip(
            rows, _narrowed(system, [found[r] for r in rows], rounding), strict=True
        ):
            if new is not None:
                change = abs(new.effort - found[row].effort) / (new.effort + 1e-300)
                found[row] = replace(new, residual=max(change, _NARROWING**2 * found[row].residual))
            going.append(new is not None and found[row].residual > TOLERANCE)
        rows = rows[np.array(going, bool)]
    return found


def _narrowed(system: System, wider: list[Extremal], rounding: float) -> list[Extremal | None]:
    """What each extremal becomes under the rounding of `system`, or None if it is lost."""
    testable = rounding >= _NARROWEST_TESTED
    tolerance = _TOLERANCE * min(rounding / _NARROWEST_TESTED, 1)  # or the path misses the corner
    guesses = stack([old.path for old in wider if old.path is not None])
    relaxed = relax(system, guesses.z[:, 0, : system.n], guesses, tolerance)
    solved = iter(extremals_of(system, relaxed[relaxed.converged]))
    found = [next(solved) if converged else None for converged in relaxed.converged]
    descents = 0
    for row, (old, new) in enumerate(zip(wider, found, strict=True)):
        if new and new.ending == Ending.CONJUGATE and not testable:
            found[row] = replace(new, ending=old.ending)
        elif testable and not relaxed.optimal[row] and descents < _DESCENTS:
            descents += 1
            search = Multistart(system, old.state, old.time_to_go, 0, tolerance, allow_falls=True)
            found[row] = search.descend(guesses[row]) or new
    return found
