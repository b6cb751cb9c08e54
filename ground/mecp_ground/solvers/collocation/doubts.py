"""What is said of collocation's answer: the grounds for doubting it, or for giving none."""

import numpy as np

from mecp_ground.solvers.checks import features
from mecp_ground.solvers.checks.conditions import KEPT, Approach, Kind
from mecp_ground.solvers.collocation.descents import Descents, is_shrinking
from mecp_ground.solvers.collocation.polishing.refinement import errors
from mecp_ground.solvers.collocation.seeds import LEAST_ELEMENTS
from mecp_ground.solvers.collocation.transcription.collocation import Solution
from mecp_onboard.errors import NoSolution


def unbounded(solution: Solution, impulse: bool = False) -> NoSolution:
    """The error for a descent that ran away, or whose control grows with each finer mesh."""
    task, problem = solution.task, solution.task.form.problem
    reach = np.abs(solution.flight.z).max(axis=0)[task.form.n :][: len(problem.controls)]
    free = [i for i in range(len(reach)) if np.isinf(task.form.box[:, task.form.n + i]).any()]
    if not free:
        return NoSolution(
            f"The cost is unbounded: it was still falling at {solution.cost:.3g}, as the state ran "
            "away. Add constraints, or check the signs in [cost]."
        )
    i = max(free, key=lambda i: reach[i])
    name = problem.controls[i]
    if impulse:
        return NoSolution(
            f"The control is unbounded: {name} had reached {reach[i]:.3g} at a cost of "
            f"{solution.cost:.3g}, and was still growing. The optimum is an impulse, or only one "
            f"can keep the constraints. Give {name} [limits], or add its square to the running "
            "cost."
        )
    return NoSolution(
        f"The cost is unbounded: it was still falling at {solution.cost:.3g}, with {name} at "
        f"{reach[i]:.3g} and growing. Check the signs in [cost], or give {name} [limits]."
    )


def needless(solution: Solution, names: list[str]) -> NoSolution:
    """The error for a phase whose free duration falls towards zero."""
    name = next(name for name, s in zip(names, solution.phases, strict=True) if is_shrinking(s))
    return NoSolution(
        f"The phase '{name}' shrinks to no time at all, at a cost of about {solution.cost:.4g}. "
        "Remove it, or give its final_time a least duration above zero."
    )


def _worst_miss(solution: Solution) -> str:
    task, worst = solution.task, solution.misses.argmax()
    value = task.form.end.at(solution.flight.z[-1:, : task.form.n], task.widths)[0, 1 + worst]
    return f"misses '{task.form.problem.terminal_texts[worst]:.80}' by {abs(value):.3g}"


def unsettled(solution: Solution) -> NoSolution:
    """The error for a flight with no end that is not at its target by the longest horizon."""
    last = solution.phases[-1]
    return NoSolution(
        f"The cheapest trajectory found does not settle at the target: after a time of "
        f"{last.flight.duration:.4g} it still {_worst_miss(last)}. Check that the limits let it "
        "get there from this state, and that the running cost is zero nowhere else."
    )


def unsteerable(solution: Solution) -> NoSolution:
    """The error for a terminal condition that was left to follow from the others, and did not."""
    return NoSolution(
        f"The trajectory that meets the other terminal conditions {_worst_miss(solution)}, and no "
        "control can change that, as the dynamics conserve it. Correct the start or that condition."
    )


def _narrow_feature(best: Solution) -> float | None:
    """The time of one that the first mesh would have missed, where the error is now greatest."""
    flight, edges = best.flight, np.linspace(0, best.flight.duration, LEAST_ELEMENTS + 1)
    coarse = flight.on(edges, np.zeros(LEAST_ELEMENTS, int)).curve
    piece = int(edges[1:-1].searchsorted(flight.edges[errors(best).argmax()], "right"))
    stops = features.cuts(best.task.form.problem, coarse).get(piece, ())
    return float(coarse.times(np.array(piece), np.median(stops))) if len(stops) else None


def unusable(best: Solution, broken: list[Approach], obstacle: object) -> NoSolution:
    """The error for a trajectory that could not be refined. An `obstacle` in words is the cause."""
    if isinstance(obstacle, str):
        return NoSolution(f"The problem is infeasible from this state: {obstacle}.")
    lead = f"Collocation found a trajectory at a cost of about {best.cost:.4g}, which"
    if broken:
        return NoSolution(
            f"{lead} breaks {max(broken, key=lambda each: each.breach)}, and a finer mesh did not "
            "cure that. Check that there is a way past it, and ease it a little. If what it "
            "forbids is narrow, widen that, or solve the stretches on each side of it apart."
        )
    if not best.parts and (time := _narrow_feature(best)) is not None:
        return NoSolution(
            f"{lead} does not resolve a narrow feature of the dynamics or the cost at a time "
            f"of {time:.4g}, and a finer mesh did not cure that. Widen the feature, or solve the "
            "stretches on each side of it apart."
        )
    return NoSolution(
        f"{lead} did not survive a finer mesh. The start may be just out of reach: ease a limit or "
        "a constraint a little. Or else the optimum needs one that is missing."
    )


def about_checks(
    best: Solution, error: float, checks: dict[str, bool], nearest: list[Approach]
) -> list[str]:
    """The warnings for whatever the trajectory itself falls short in."""
    doubts = []
    if failed := [name for name, passed in checks.items() if not passed]:
        doubts.append(
            f"These checks were not passed: {', '.join(failed)}. The trajectory may not be "
            "optimal, or not the only optimum: compare with another --seed."
        )
    doubts += [f"The trajectory breaks {each}." for each in nearest if each.breach > KEPT]
    if error > KEPT:
        doubts.append(f"The mesh could be refined only to an error of {error:.1g}.")
    if not best.flight.arcs:
        doubts.append("The arcs could not be told apart, so the switches are not placed exactly.")
    return doubts


def about_search(best: Solution, others: int, descents: Descents) -> list[str]:
    """The warnings that there may be a better trajectory, or that the problem is ill put."""
    doubts = []
    if others:
        doubts.append(
            f"{1 + others} local optima were met. This is the cheapest, but no search can rule "
            "out others: compare with another --seed."
        )
    held = [s.task.form.rows[i] for s in best.phases for arc in s.flight.arcs for i in arc.held]
    if any(row.kind is Kind.DOMAIN for row in held):
        doubts.append("The trajectory runs along the edge of the domain. Make that a constraint.")
    if any(runaway.cost < best.cost for runaway in descents.unbounded):
        doubts.append("One descent ran away to a lower cost, so the cost may be unbounded.")
    return doubts
