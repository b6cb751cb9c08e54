"""What is said of the extremals through one start: the grounds for doubt, or why none will do."""

from typing import TYPE_CHECKING

import numpy as np

from mecp_ground.equations.system import System
from mecp_ground.integrator.sweep import Ending
from mecp_ground.solvers.checks.extremals import Examined
from mecp_ground.solvers.extremal import SAME, Extremal
from mecp_ground.solvers.relaxation import scales

if TYPE_CHECKING:
    from mecp_ground.solvers.multistart import Multistart

_RUNAWAY = 1e6  # times its expected size: a state that goes so far is worth a warning
ROUGHEST = 0.01  # the most error with which a trajectory that is no extremal still counts


def local_optima(extremals: list[Extremal]) -> list[float]:
    """The distinct efforts of those that are locally optimal, the least first."""
    efforts = sorted(found.effort for found in extremals if found.ending == Ending.COMPLETE)
    return [b for a, b in zip([-1.0, *efforts], efforts, strict=False) if b > a * (1 + SAME)]


def undercut(extremals: list[Extremal], best: Extremal) -> list[Extremal]:
    """Cheaper extremals with a conjugate point. Downhill of each lies a cheaper optimum still."""
    limit = best.effort * (1 - SAME)
    return [e for e in extremals if e.ending == Ending.CONJUGATE and e.effort < limit]


def about_optimum(extremals: list[Extremal], best: Extremal) -> list[str]:
    """The warnings that `best` is rough, or may not be the cheapest."""
    doubts = []
    if best.residual > SAME:
        doubts.append(f"The necessary conditions are met only to {best.residual:.1g}.")
    if cheaper := undercut(extremals, best):
        doubts.append(
            f"An extremal with a conjugate point costs only {min(e.effort for e in cheaper):.6g}, "
            "so a cheaper optimum exists and was not found. Try another --seed."
        )
    if (count := len(local_optima(extremals))) > 1:
        doubts.append(
            f"{count} local optima were met. This is the cheapest, but no search can rule out "
            "others: compare with another --seed."
        )
    return doubts


def about_search(search: "Multistart", best: Extremal) -> list[str]:
    """The warnings that collocation met something cheaper than `best`."""
    doubts, limit = [], best.effort * (1 - ROUGHEST)
    if rough := search.cheaper_unpolished(best):
        on_edge = rough.ending == Ending.DOMAIN
        how = "along the edge of the domain" if on_edge else "that it could not confirm"
        doubts.append(f"Collocation met a trajectory {how}, at only {rough.effort:.6g}.")
    if search.cheapest_unfinished < limit:
        doubts.append(
            f"One descent was cut short at a cost of {search.cheapest_unfinished:.3g}, so "
            "there may be a cheaper optimum. Compare with another --seed."
        )
    if search.cheapest_fall < limit:
        doubts.append(
            "This trajectory keeps the plant from falling. One that lets it fall far away, and "
            f"catches it as it swings back, costs about {search.cheapest_fall:.3g}: see "
            "--allow-falls."
        )
    return doubts


def runaways(best: Extremal) -> list[str]:
    """The warning that it lets an unstable mode run, if it does."""
    sizes = scales.manoeuvre(best.system, best.state, best.time_to_go).state_size
    i = int(np.argmax(np.abs(best.final_state - best.state) / sizes))
    if abs(best.final_state[i] - best.state[i]) <= _RUNAWAY * sizes[i]:
        return []
    return [
        f"The optimum lets an unstable mode run: {best.system.problem.states[i]} ends at "
        f"{best.final_state[i]:.3g}, and round-off may show in the terminal values. Add a terminal "
        "condition on it."
    ]


def failure(
    system: System, time: float, tried: list[str], extremals: list[Extremal], search: "Multistart"
) -> str:
    """The message for a search that found no optimum."""
    lead = f"No optimal trajectory was found. Tried: {'; '.join(tried)}."
    cheapest = min(extremals, key=lambda each: each.effort, default=None)
    outside = Examined(system.problem, cheapest).outside if cheapest else None
    if outside:
        lead += f" The cheapest extremal breaks {outside}."
    if any(rough.ending == Ending.DOMAIN for rough in search.unpolished):
        return (
            f"{lead} The cheapest trajectory runs along the edge of the domain, where no extremal "
            "can. Widen the domain, or try another time or state."
        )
    if outside:
        return f"{lead} Widen the domain; or make that a constraint, which is planned around."
    if extremals:
        endings = ", ".join(sorted({extremal.ending.name.lower() for extremal in extremals}))
        lead += f" Each of the {len(extremals)} extremals found ends early ({endings})."
    if not search.descents.converged and (nearest := search.nearest_final_state()) is not None:
        misses = zip(system.problem.terminal, system.stated(nearest[None])[0][0], strict=True)
        left = ", ".join(f"{name} = {miss:.4g}" for name, miss in misses)
        return (
            f"{lead} The state appears to be out of reach in a time to go of {time:g}: however "
            f"much effort is allowed, the nearest approach leaves {left:.300}. Try another time, "
            "or a nearer state."
        )
    return (
        f"{lead} That is no evidence that the state cannot be reached. Try another --seed, or a "
        "shorter time; and check that the dynamics are finite on the way."
    )
