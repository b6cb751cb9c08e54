"""What a verdict leaves unsaid: how it is qualified, and what passing runs did that may matter."""

import math
from collections.abc import Iterator, Sequence

from mecp_ground.equations.sampled import ON_THE_EDGE
from mecp_ground.model.estimation.endgame import TOLERANCE_SIGMAS
from mecp_ground.problems.problem import Problem
from mecp_ground.simulation.expressions import expressions_of
from mecp_ground.simulation.grading.acceptance import Criteria
from mecp_ground.simulation.grading.outcome import Basis
from mecp_ground.simulation.grading.verdict import WELL_BELOW, cost_excess
from mecp_ground.simulation.runs import Judged
from mecp_onboard.status import Status

_BASES = {
    Basis.NOMINAL: "costs are compared with the nominal optimum, and not with this plant's own",
    Basis.CHARGED: "some runs were recorded by an earlier release, which left their disturbances "
    "out of their cost: fly them again for the cost that they had",
}


def caveats_of(runs: Sequence[Judged], criteria: Criteria) -> list[str]:
    """What belongs in the same line as `passed`."""
    bases = {outcome.optimal.basis for outcome, _ in runs}
    unstated = (
        f"no terminal tolerance was stated, so the filter set its own, at {TOLERANCE_SIGMAS:g} of "
        "its sigmas (state tolerances under [acceptance])"
    )
    return [unstated] * criteria.from_filter + [_BASES[key] for key in _BASES if key in bases]


def warnings_of(problem: Problem, runs: Sequence[Judged], criteria: Criteria) -> Iterator[str]:
    """Each is of the runs together."""
    if unsafe := sum(Status.UNSAFE in outcome.statuses for outcome, _ in runs):
        yield (
            f"in {unsafe} of the runs some steps were UNSAFE: the controller saw a constraint "
            "about to break, and may have used all of its control to turn away"
        )
    if stopped := [outcome.final_time for outcome, _ in runs if outcome.stopped]:
        yield (
            f"stop_when ended {len(stopped)} of the runs, the earliest at {min(stopped):.6g}, and "
            "they were judged there"
        )
    yield from _crossings(problem, runs, criteria)
    yield from _breaches(problem, runs, criteria)
    yield from _too_cheap(problem, runs)
    yield from _beyond_tables(problem, runs)


def _beyond_tables(problem: Problem, runs: Sequence[Judged]) -> Iterator[str]:
    for i, label in enumerate(problem.monitors):
        if label not in problem.table_inputs:
            continue
        low, high = problem.table_inputs[label][1]
        beyond = [(max(low - o.lowest[i], o.highest[i] - high), o.index) for o, _ in runs]
        if left := [pair for pair in beyond if pair[0] > ON_THE_EDGE * (high - low)]:
            yield (
                f"in {len(left)} of the runs the {label} left the table's range, {low:.6g} to "
                f"{high:.6g}, run {max(left)[1]} by {max(left)[0]:.3g}. There the table goes on "
                "in a straight line: extend it"
            )


def _crossings(problem: Problem, runs: Sequence[Judged], criteria: Criteria) -> Iterator[str]:
    texts = expressions_of(problem).domain_texts
    for i, (text, allowed) in enumerate(zip(texts, criteria.domain_tolerances, strict=True)):
        if crossed := [outcome for outcome, _ in runs if 0 < outcome.violations[i] <= allowed]:
            worst = max(crossed, key=lambda outcome: outcome.violations[i])
            yield (
                f"{len(crossed)} of the runs left the domain {text} within its tolerance, run "
                f"{worst.index} by {worst.violations[i]:.3g} with {worst.violation_times[i]:.4g} "
                "to go. If a run would really end there, say so with stop_when"
            )


def _breaches(problem: Problem, runs: Sequence[Judged], criteria: Criteria) -> Iterator[str]:
    """Of constraints that only the terminal tolerances let pass."""
    for i in criteria.widened:
        allowed = criteria.margin_tolerances[i]
        if broke := [-o.margins[i] for o, _ in runs if 0 < -o.margins[i] <= allowed]:
            yield (
                f"{len(broke)} of the runs broke {problem.constraint_texts[i]}, by up to "
                f"{max(broke):.3g}. The target is on its boundary, so the terminal tolerances "
                "allow that: state constraint_tolerances under [acceptance] if they should not"
            )


def _too_cheap(problem: Problem, runs: Sequence[Judged]) -> Iterator[str]:
    own = [(outcome, verdict) for outcome, verdict in runs if outcome.optimal.basis == Basis.OWN]
    if replaced := [outcome for outcome, _ in own if not math.isnan(outcome.optimal.replaced)]:
        most = max(cost_excess(problem, o.optimal.replaced, o.optimal.cost) for o in replaced)
        yield (
            f"{len(replaced)} of the runs, first run {replaced[0].index}, cost less than the "
            f"optimum that was first found, which was up to {most:.2%} too dear. It was solved "
            "again from each flight; the optima of other runs may be too dear as well"
        )
    if cheap := [(v.excess, o.index) for o, v in own if v.passed and v.excess < WELL_BELOW]:
        least, index = min(cheap)
        yield (
            f"{len(cheap)} of the runs that passed cost less than their optimum, run {index} by "
            f"{-least:.2%}. Each optimum was solved again, and stands: it must end exactly on the "
            "target, whereas a run saves what its miss would have cost"
        )
