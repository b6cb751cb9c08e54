"""What other optimal control tools state and mecp does not, so that each is refused by its name."""

from collections.abc import Iterable, Mapping

from mecp_ground.problems.arrays import Refusal
from mecp_ground.problems.expressions import ARRAY_FUNCTIONS, SCALAR_FUNCTIONS, suggestion

_PERIODIC = "Periodic ends are not offered: the start is given, so state the end in numbers."
_FREE_START = "A free or stated start is not offered: give the start to `solve`, as --state."
_DELAYS = "Delays in the dynamics are not offered: use a lag as a state, or actuators.delay."
_INTEGERS = "Integer controls are not offered: give [limits], or state each mode as a phase."
_DESIGN = "Optimised parameters are not offered: make it one of the [settings], and compare solves."
_ALGEBRAIC = "Algebraic variables are not offered: make it a control, with an equality constraint."
_BRANCHES = "Conditionals are not offered: use min, max, abs or sign, a table, or phases."
_RANDOM = "Random terms and chance constraints are not offered: state them as [disturbances]."
_EVENTS = "Events in no fixed order are not offered: state the order as [[phases]], with a jump."


def _each(words: str, names: str) -> dict[str, str]:
    return dict.fromkeys(names.split(), words)


KEYS = {
    **_each(_PERIODIC, "periodic periodicity cyclic"),
    **_each(_FREE_START, "initial initial_state initial_conditions free_start"),
    **_each(_DELAYS, "delays"),
    **_each(_INTEGERS, "integer integers binary discrete"),
    **_each(_DESIGN, "variables free_parameters design"),
    **_each(_ALGEBRAIC, "algebraic algebraics"),
    **_each(_RANDOM, "chance_constraints stochastic"),
    **_each(_EVENTS, "events"),
}
_FUNCTIONS = {
    **_each(_PERIODIC, "initial start periodic at_t0"),
    **_each(_DELAYS, "delay delayed"),
    **_each(_BRANCHES, "if if_else ifelse where Piecewise piecewise"),
    **_each(_RANDOM, "rand randn random"),
}


def unknown_name(name: str, declared: Mapping[str, str]) -> Refusal:
    """Of a name that has no value."""
    if declared.get(name) == "tables":
        return Refusal(f"the table '{name}' has no input", f"Write {name}(...).")
    return Refusal(f"'{name}' is not declared", suggestion(name, declared))


def unknown_function(name: str, declared: Mapping[str, str], more: Iterable[str]) -> Refusal:
    """Of a name before a bracket."""
    if name in declared:
        remedy = f"It is declared in {declared[name]}. A product needs a *; a part is {name}[0]."
        if declared[name] in ("states", "controls"):
            remedy += f" It has no value at another time. {_PERIODIC} {_DELAYS}"
    else:
        known = ", ".join([*SCALAR_FUNCTIONS, *ARRAY_FUNCTIONS, *more])
        remedy = _FUNCTIONS.get(name, f"Use {known}.")
    return Refusal(f"'{name}' is not a function", remedy)
