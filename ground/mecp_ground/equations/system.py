"""A problem's compiled equations, and their evaluation on many points at once."""

import copy
import functools
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from mecp_ground.equations import redundancy, source
from mecp_ground.equations.symbolic import derive
from mecp_ground.problems.problem import Problem
from mecp_ground.problems.switches import Sign
from mecp_onboard.layout import Augmented, augmented


@dataclass(frozen=True)
class System:
    """The Hamiltonian system of a problem with n states, m controls and s terminal conditions.

    The s conditions are the independent ones; `stated` has every terminal expression.
    Arrays have one point in each row; `z` is the state followed by the costate.
    """

    problem: Problem
    n: int
    m: int
    s: int
    _numpy: ModuleType

    @functools.cached_property
    def curved(self) -> bool:
        """Whether any terminal expression is nonlinear."""
        equations = derive(self.problem)
        return bool(equations.terminal.jacobian(equations.x).has(*equations.x))

    @functools.cached_property
    def linear(self) -> bool:
        """Whether the dynamics and the terminal expressions are all affine."""
        variables = (equations := derive(self.problem)).x + equations.u
        switches = equations.dynamics.has(Sign) or equations.terminal.has(Sign)
        bends = equations.dynamics.jacobian(variables).has(*variables)
        return not (self.curved or switches or bends)

    @functools.cached_property
    def parameters(self) -> np.ndarray:
        """The argument `k` of the generated functions."""
        return np.array(list(self.problem.parameters.values()), float)

    @functools.cached_property
    def stated(self) -> redundancy.Linearised:
        """Gives the value and the gradient of every terminal expression, redundant or not."""
        equations = derive(self.problem)
        return redundancy.linearised(equations.stated, equations.x, equations.parameters)

    @property
    def redundant(self) -> bool:
        """Whether some terminal expressions follow from the others, and have no multiplier."""
        return self.s < len(self.problem.terminal)

    def with_parameters(self, values: np.ndarray) -> "System":
        """The same compiled dynamics, with other values for `parameters`."""
        other = copy.copy(self)
        other.__dict__["parameters"] = np.array(values, float)
        return other

    @property
    def layout(self) -> Augmented:
        return augmented(self.n)

    def _evaluate(self, name: str, size: int, *arguments: np.ndarray) -> np.ndarray:
        out = np.empty((size, len(arguments[0])))
        with np.errstate(all="ignore"):
            getattr(self._numpy, name)(
                *(argument.T for argument in arguments), self.parameters, out
            )
        return out.T

    def control(self, z: np.ndarray) -> np.ndarray:
        """The control that maximises the Hamiltonian."""
        return self._evaluate("control", self.m, z)

    def canonical(self, z: np.ndarray) -> np.ndarray:
        """The rates of the state and the costate."""
        return self._evaluate("canonical", self.layout.fields, z)[:, : self.layout.cost]

    def margins(self, z: np.ndarray) -> np.ndarray:
        """Legendre's m margins, then the domain's. All are positive on an optimal extremal."""
        first = self.m + 2  # after the control, the Hamiltonian and its size
        return self._evaluate("observe", first + self.m + len(self.problem.domain), z)[:, first:]

    def dynamics(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The state's rate."""
        return self._evaluate("plant", self.n, x, u)

    def coast(self, x: np.ndarray) -> np.ndarray:
        """The state's rate at zero control."""
        return self._evaluate("coast", self.n, x)

    def terminal(self, x: np.ndarray) -> np.ndarray:
        """The terminal expressions."""
        return self._evaluate("terminal", self.s, x)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        """The terminal expressions' gradients: s by n at each point."""
        return self._evaluate("gradient", self.s * self.n, x).reshape(-1, self.s, self.n)

    def curvature(self, x: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        """The Hessian of multipliers . terminal: n by n at each point."""
        return self._evaluate("curvature", self.n**2, x, multipliers).reshape(-1, self.n, self.n)

    def steering(self, x: np.ndarray) -> np.ndarray:
        """The controls' first effect on terminal expressions of equal degree: s by m at each."""
        return self._evaluate("steering", self.s * self.m, x).reshape(-1, self.s, self.m)

    def jacobian(self, z: np.ndarray) -> np.ndarray:
        """The Jacobian of the canonical equations: 2n by 2n at each point."""
        size, halves = 2 * self.n, []
        for fields in np.split(np.eye(size), 2):
            rest = np.broadcast_to(np.append(0.0, fields), (len(z), 1 + fields.size))
            rates = self._evaluate("variational", self.layout.size, np.hstack([z, rest]))
            halves.append(rates[:, self.layout.fields :].reshape(-1, self.n, size))
        return np.concatenate(halves, axis=1).swapaxes(1, 2)


def _numpy_source(problem: Problem) -> str:
    text = source.header(problem) + f"from numpy import {source.MATH}\n"
    return text + source.definitions(problem, (*source.EQUATIONS, "observe", "plant"))


def system_source(problem: Problem) -> str:
    """The problem's equations, as a module that needs numpy alone. `k` may be left out."""
    own = f"\nPARAMETERS = {list(problem.parameters.values())}\n\n\ndef "
    text = _numpy_source(problem).replace("\n\n\ndef ", "\n" + own, 1)
    return text.replace(", k, out):\n", ", out, k=PARAMETERS):\n")


@functools.lru_cache(maxsize=64)
def compile_system(problem: Problem) -> System:
    """Derive and compile a problem's equations."""
    sizes = len(problem.states), len(problem.controls), len(derive(problem).terminal)
    return System(problem, *sizes, source.import_source(_numpy_source(problem)))
