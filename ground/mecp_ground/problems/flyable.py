"""What a problem may state, and `solve` takes, but no controller flies."""

from mecp_ground.problems.fields import Range
from mecp_ground.problems.problem import Problem
from mecp_onboard.errors import BadInput

MAX_STATES, MAX_CONTROLS = 16, 8  # the flight code's stack is sized for these


def check_flyable(problem: Problem) -> None:
    """Refuse by name whatever a dataset, a controller or a simulated plant would pass over."""
    states, actuators = len(problem.own_states) + len(problem.settings), problem.actuators
    stated = {
        "[[phases]]": problem.phases,
        "final_time = inf": problem.endless,
        "hold": problem.hold,
        "quaternions": problem.quaternions,
        "angles": problem.angles,
        "a linear table": any(table.kind == "linear" for table in problem.tables.values()),
        "a table of a control, unless its [limits] are within the table's range": any(
            not _is_within(problem.limits.get(str(value)), ends)
            for label, (value, ends) in problem.table_inputs.items()
            if label not in problem.monitors
        ),
        "integral(...)": problem.integrals,
        "der(...)": problem.differentiated,
        "an equality among the constraints": problem.equalities,
        "named sensors": problem.named_sensors,
        "a disturbance's correlation time": problem.correlation_times,
        "actuators.minimum_pulse": actuators.minimum_pulse,
        "actuators.rate_limit": actuators.rate_limit,
        f"more than {MAX_STATES} states and settings": states > MAX_STATES,
        f"more than {MAX_CONTROLS} controls": len(problem.controls) > MAX_CONTROLS,
    }
    if found := [words for words, present in stated.items() if present]:
        raise BadInput(
            f"A controller is not yet offered for what '{problem.name}' has: {'; '.join(found)}. "
            "`mecp solve` works on it as it is. For a controller, state it without."
        )


def _is_within(limits: Range | None, ends: Range) -> bool:
    return limits is not None and ends[0] <= limits[0] and limits[1] <= ends[1]
