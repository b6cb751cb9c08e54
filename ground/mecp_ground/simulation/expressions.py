"""A problem's expressions of the state, as the user wrote them and as numbers along a flight."""

import functools
import tomllib

import numpy as np

from mecp_ground.equations import source
from mecp_ground.problems.problem import Problem


class Expressions:
    """Each method takes a state in each row, and by default the nominal parameters."""

    def __init__(self, problem: Problem):
        text = source.header(problem) + f"from numpy import {source.MATH}\n"
        names = ["plant", "gauges", "domain"]
        self._module = source.import_source(text + source.definitions(problem, names))
        self._problem = problem
        keys = tomllib.loads(problem.toml)
        self.terminal_texts = [str(value) for value in keys["terminal"]]
        self.domain_texts = [str(value) for value in keys.get("domain", ())]

    def terminal(self, states: np.ndarray, parameters: np.ndarray | None = None) -> np.ndarray:
        """The terminal expressions."""
        return self.terminal_and_monitors(states, parameters)[0]

    def terminal_and_monitors(
        self, states: np.ndarray, parameters: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The terminal expressions, and the monitors."""
        count = len(self._problem.terminal)
        values = self._evaluate("gauges", count + len(self._problem.monitors), parameters, states)
        return values[:, :count], values[:, count:]

    def margins(self, states: np.ndarray, parameters: np.ndarray | None = None) -> np.ndarray:
        """How far inside each condition of the domain a state is."""
        return self._evaluate("domain", len(self._problem.domain), parameters, states)

    def rates(self, states: np.ndarray, controls: np.ndarray) -> np.ndarray:
        """The dynamics."""
        return self._evaluate("plant", len(self._problem.states), None, states, controls)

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
