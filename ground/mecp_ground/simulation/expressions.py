"""A problem's expressions, as the user wrote them and as numbers along a flight."""

import functools
import math
from typing import NamedTuple

import numpy as np

from mecp_ground.equations import source
from mecp_ground.problems.problem import Problem


class Limit(NamedTuple):
    """One finite end of a control's limits. `sign` is 1 for the lower, and -1 for the upper."""

    control: int
    value: float
    sign: int


class Expressions:
    """Each method takes a `timed` state in each row, and by default the nominal parameters."""

    def __init__(self, problem: Problem):
        text = source.header(problem) + f"from numpy import {source.MATH}\n"
        names = ["plant", "gauges", "domain", "running_cost", "final_cost", "constraints"]
        self._module = source.import_source(text + source.definitions(problem, names))
        self._problem = problem
        self.terminal_texts = list(problem.terminal_texts)
        self.domain_texts = list(problem.domain_texts)
        self.limits = [
            Limit(problem.controls.index(name), value, sign)
            for name, ends in problem.limits.items()
            for value, sign in zip(ends, (1, -1), strict=True)
            if math.isfinite(value)
        ]
        self.margin_texts = list(problem.constraint_texts) + [
            f"{problem.controls[control]} {'>=' if sign > 0 else '<='} {value:.10g}"
            for control, value, sign in self.limits
        ]
        used = [{str(symbol) for symbol in each.free_symbols} for each in problem.constraints]
        # For each constraint, whether a command takes part in it.
        self.commanded = np.array([not each.isdisjoint(problem.controls) for each in used], bool)

    def timed(self, states: np.ndarray, clocks: np.ndarray) -> np.ndarray:
        """`states`, with the clock as a last column if the problem has one."""
        return states if self._problem.clock is None else np.column_stack([states, clocks])

    def along(self, times_to_go: np.ndarray, states: np.ndarray) -> np.ndarray:
        """The `timed` states of one whole run."""
        end = times_to_go[0] if self._problem.free_time else self._problem.final_time
        return self.timed(states, end - times_to_go)

    def terminal(self, states: np.ndarray, parameters: np.ndarray | None = None) -> np.ndarray:
        """The terminal expressions."""
        return self.terminal_and_monitors(states, parameters)[0]

    def misses(self, terminal: np.ndarray) -> np.ndarray:
        """Of values of the terminal expressions. An inequality misses by what it is broken."""
        return np.where(np.array(self._problem.one_sided, bool) & (terminal > 0), 0.0, terminal)

    def terminal_and_monitors(
        self, states: np.ndarray, parameters: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The terminal expressions, and the monitors."""
        count = len(self._problem.terminal)
        values = self._evaluate("gauges", count + len(self._problem.monitors), parameters, states)
        return values[:, :count], values[:, count:]

    def domain(self, states: np.ndarray, parameters: np.ndarray | None = None) -> np.ndarray:
        """How far inside each condition of the domain a state is."""
        return self._evaluate("domain", len(self._problem.domain), parameters, states)

    def constraints(
        self, states: np.ndarray, controls: np.ndarray, parameters: np.ndarray | None = None
    ) -> np.ndarray:
        """The margin of each constraint, which is negative where it is broken."""
        count = len(self._problem.constraints)
        return self._evaluate("constraints", count, parameters, states, controls)

    def limit_margins(self, controls: np.ndarray) -> np.ndarray:
        """How far inside each of `limits` a command is."""
        margins = [sign * controls[:, i] - sign * value for i, value, sign in self.limits]
        return np.reshape(margins, (len(margins), len(controls))).T

    def rates(
        self, states: np.ndarray, controls: np.ndarray, parameters: np.ndarray | None = None
    ) -> np.ndarray:
        """The dynamics."""
        return self._evaluate("plant", states.shape[1], parameters, states, controls)

    def cost_rates(
        self, states: np.ndarray, controls: np.ndarray, parameters: np.ndarray | None = None
    ) -> np.ndarray:
        """The rates of the cost and of the effort."""
        return self._evaluate("running_cost", 2, parameters, states, controls)

    def running_cost(self, states: np.ndarray, controls: np.ndarray) -> np.ndarray:
        """The rate of the cost."""
        return self.cost_rates(states, controls)[:, 0]

    def final_cost(self, states: np.ndarray, parameters: np.ndarray | None = None) -> np.ndarray:
        """What ending at a state adds to the cost."""
        return self._evaluate("final_cost", 1, parameters, states)[:, 0]

    def _evaluate(
        self, name: str, size: int, parameters: np.ndarray | None, *rows: np.ndarray
    ) -> np.ndarray:
        if parameters is None:
            parameters = np.array(list(self._problem.parameters.values()))
        out = np.empty((size, len(rows[0])))
        with np.errstate(all="ignore"):
            getattr(self._module, name)(*(values.T for values in rows), parameters.T, out)
        return out.T


@functools.lru_cache(maxsize=64)
def expressions_of(problem: Problem) -> Expressions:
    """Generate and import them, once."""
    return Expressions(problem)
