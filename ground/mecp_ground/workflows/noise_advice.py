"""What to do about each way in which a vehicle with a filter fails its check."""

from mecp_ground.model.estimation.endgame import TOLERANCE_SIGMAS
from mecp_ground.problems.problem import Problem
from mecp_ground.simulation.expressions import expressions_of
from mecp_ground.simulation.grading.acceptance import Criteria, attainable, criteria_of
from mecp_ground.simulation.outcomes import Outcomes


def advise_on_noise(problem: Problem, outcomes: Outcomes) -> list[str]:
    """A sentence for each, the gravest first."""
    solved = Outcomes(problem, [run for run in outcomes.runs if run.solved])
    asked, least, advice = criteria_of(problem), attainable(problem), []
    if stopped := sum(o.stopped and not v.passed for o, v in solved.judged(asked)):
        advice.append(
            f"{_runs(stopped)} failed where stop_when ended them. If the target lies on that "
            f"boundary, noise carries half of all runs into it early: aim {TOLERANCE_SIGMAS:g} of "
            "the filter's sigmas clear of it, or state the tolerances that an early contact meets."
        )
        solved = Outcomes(problem, [run for run in solved.runs if not run.stopped])
    verdicts = solved.verdicts(asked)
    if broken := [verdict.broken[0] for verdict in verdicts if verdict.broken]:
        most = max(set(broken), key=broken.count)
        text = expressions_of(problem).margin_texts[most]
        by = min(run.margins[most] for run in solved.runs)
        remedy = (
            "Tighten it by that much, and allow as much in constraint_tolerances under "
            "[acceptance]; or, if the controls were at their limits, set a larger reserve."
        )
        if (clear := least.margin_tolerances[most]) > asked.margin_tolerances[most]:
            remedy = (
                "The target is nearer to its boundary than the filter can tell: aim "
                f"{clear:.2g} further inside, or state constraint_tolerances under [acceptance]."
            )
        advice.append(
            f"{_runs(len(broken))} broke a constraint: {text}, by up to {-by:.2g}. {remedy}"
        )
    missed, beyond = (
        sum(bool(verdict.missed_terminal or verdict.over_norm) for verdict in solved.verdicts(own))
        for own in (asked, least)
    )
    if beyond:
        advice.append(
            f"{_runs(beyond)} missed the target by more than the filter expects. The controls may "
            "lack the room or the time to cancel the [disturbances]: set a reserve if they have "
            "limits, or set tolerances under [acceptance]."
        )
    if missed > beyond:
        advice.append(_beyond_the_sensors(problem, asked, least))
    if dear := [verdict.excess for verdict in verdicts if verdict.over_effort]:
        late = any((*problem.actuators.delay, *problem.actuators.lag))
        advice.append(
            f"{_runs(len(dear))} cost too much, by up to {max(dear):.2%} of the optimum, which "
            "knows its disturbances ahead and has no noise or delay to pay for. If that will do, "
            "state cost_excess under [acceptance] and build again; until then, give simulate and "
            "hil a larger --max-effort-excess."
            + " If the actuators begin in trim, give that as initial under [actuators]." * late
            + " A smaller reserve would cost less." * bool(problem.reserve)
        )
    return advice


def _runs(count: int) -> str:
    return f"{count} run" + "s" * (count != 1)


def _beyond_the_sensors(problem: Problem, asked: Criteria, least: Criteria) -> str:
    pairs = zip(asked.terminal_tolerances, least.terminal_tolerances, strict=True)
    needs = [
        f"{needed:.2g} in {text}"
        for text, (given, needed) in zip(expressions_of(problem).terminal_texts, pairs, strict=True)
        if needed > given
    ]
    need = " and ".join(needs) or f"a terminal_error of {least.terminal_error:.2g}"
    return (
        "The filter cannot know the final state as closely as [acceptance] asks, so no network can "
        f"mend those misses. Allow {need}, which is {TOLERANCE_SIGMAS:g} of its sigmas; or improve "
        "the figures under [sensors], [disturbances] or [actuators]."
    )
