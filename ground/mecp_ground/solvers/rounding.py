"""Problems whose dynamics jump or have a corner, solved as the limit of smooth ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy

from mecp_ground.equations import corners, redundancy
from mecp_ground.equations.system import System, compile_system
from mecp_ground.integrator.sweep import Ending
from mecp_ground.solvers.extremal import Extremal, extremals_of
from mecp_ground.solvers.relaxation import relax, scales, stack

_FIRST_WIDTH = 0.05  # of the range of what switches: collocation's mesh can follow that
_NARROWING = 0.5  # at each stage; the effort's error is then about its last change
_STAGES = 24
_DESCENTS = 8  # at each stage, for branches that end in a fold; each takes about a second
_SETTLED = 1e-6  # the change in effort at which to stop
_TOLERANCE = 1e-5  # of each stage's path
# Across a jump the second variation is a difference of terms that grow as the width shrinks. Below
# this width the path's own error decides its sign, so the last wider stage's test stands.
_NARROWEST_TESTED = 100 * _TOLERANCE


def rounded_system(system: System, states: np.ndarray, times: np.ndarray) -> System:
    """The system with its corners rounded widely, for a manoeuvre from these starts."""
    problem, rng = system.problem, np.random.default_rng(0)
    some = rng.integers(len(states), size=8)
    lines = scales.straight_lines(system, states[some], times[some])[..., : system.n]
    sizes = np.array([scales.manoeuvre(system, states[i], times[i]).state_size for i in some])
    points = lines + 0.3 * sizes[:, None] * rng.standard_normal(lines.shape)
    switching = redundancy.evaluator(
        [sign.args[0] for sign in corners.breaks(problem)],
        list(map(sympy.Symbol, problem.states)),
        {sympy.Symbol(name): value for name, value in problem.parameters.items()},
    )
    ranges = np.ma.masked_invalid(switching(np.vstack(points))).std(0)
    widths = _FIRST_WIDTH * np.where(ranges.filled(0) > 0, ranges.filled(0), 1.0)
    smooth = compile_system(corners.rounded(problem))
    return smooth.with_parameters(np.append(system.parameters, widths))


def sharpen(exact: System, extremals: Sequence[Extremal]) -> list[Extremal]:
    """Narrow the rounding of extremals of one `rounded_system`, until their efforts settle.

    Each one's residual becomes at least the last change in its effort.
    """
    found = [replace(extremal, residual=_FIRST_WIDTH) for extremal in extremals]
    rows, own = np.arange(len(found)), len(exact.parameters)
    for stage in range(1, _STAGES + 1):
        if not len(rows):
            break
        testable = _FIRST_WIDTH * _NARROWING**stage >= _NARROWEST_TESTED
        wide = found[rows[0]].system
        system = wide.with_parameters(
            np.append(exact.parameters, _NARROWING * wide.parameters[own:])
        )
        going = []
        for row, new in zip(
            rows, _narrowed(system, [found[r] for r in rows], testable), strict=True
        ):
            if new is not None:
                change = abs(new.effort - found[row].effort) / (new.effort + 1e-300)
                found[row] = replace(new, residual=max(change, _NARROWING**2 * found[row].residual))
            going.append(new is not None and found[row].residual > _SETTLED)
        rows = rows[np.array(going, bool)]
    return found


def _narrowed(system: System, wider: list[Extremal], testable: bool) -> list[Extremal | None]:
    """What each extremal becomes under the rounding of `system`, or None if it is lost."""
    from mecp_ground.solvers.direct.search import descend  # casadi loads only when it is needed

    guesses = stack([old.path for old in wider if old.path is not None])
    relaxed = relax(system, guesses.z[:, 0, : system.n], guesses, _TOLERANCE)
    solved = iter(extremals_of(system, relaxed[relaxed.converged]))
    found = [next(solved) if converged else None for converged in relaxed.converged]
    descents = 0
    for row, (old, new) in enumerate(zip(wider, found, strict=True)):
        if new and new.ending == Ending.CONJUGATE and not testable:
            found[row] = replace(new, ending=old.ending)
        elif testable and not relaxed.optimal[row] and descents < _DESCENTS:
            descents += 1
            found[row] = descend(system, guesses[np.array([row])], _TOLERANCE) or new
    return found
