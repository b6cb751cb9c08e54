"""An optimal control problem."""

import copy
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import sympy
import tomli_w

from mecp_ground.problems import adjustable, hidden, settings, vehicle
from mecp_ground.problems.envelope import Attitudes
from mecp_ground.problems.fields import Box, FieldError, Range
from mecp_ground.problems.reading import read_problem
from mecp_ground.problems.sensors import Sensor
from mecp_ground.problems.spelling import plain
from mecp_ground.problems.tables import Table
from mecp_onboard.errors import BadInput


@dataclass(frozen=True)
class Phase:
    """One leg of a mission. The `final_time` of its problem is its duration."""

    name: str
    problem: "Problem"
    jump: tuple[sympy.Expr, ...] | None  # each state's new value, in the states at its end


@dataclass(frozen=True, init=False)
class Problem:
    """Steer `states` by `dynamics` to the `terminal` conditions, at the least `cost`.

    The keywords are the keys of a problem file. Names may be strings or sympy symbols, and
    expressions strings or sympy expressions. `dynamics` maps each state to its rate, or lists
    the rates in the order of `states`. A vector or a matrix may be a list, a numpy array or a
    sympy matrix. The attributes are flat: the state `"r[3]"` is `r[0]`, `r[1]` and `r[2]`.
    """

    toml: str = field(
        repr=False
    )  # the problem as a file: which, with `states`, is what is compared
    name: str = field(compare=False)
    states: tuple[str, ...]  # `extended()` adds the settings
    own_states: tuple[str, ...] = field(compare=False, repr=False)
    controls: tuple[str, ...] = field(compare=False)
    vectors: Mapping[str, tuple[str, ...]] = field(compare=False)  # the parts of each; matrices too
    quaternions: tuple[tuple[int, ...], ...] = field(compare=False)  # places among the states
    angles: tuple[int, ...] = field(compare=False)
    final_time: float = field(compare=False)  # the latest, if it is free
    endless: bool = field(compare=False)  # and then `final_time` is infinite
    hold: bool = field(compare=False)
    phases: tuple[Phase, ...] = field(compare=False, repr=False)
    free_time: Range | None = field(compare=False)
    clock: sympy.Symbol | None = field(compare=False)  # if an expression uses it
    control_period: float | None = field(compare=False)
    parameters: Mapping[str, float] = field(compare=False)
    tables: Mapping[str, Table] = field(compare=False)
    table_inputs: Mapping[str, tuple[sympy.Expr, Range]] = field(compare=False, repr=False)
    integrals: Mapping[str, sympy.Expr] = field(compare=False)  # each symbol's rate
    differentiated: tuple[str, ...] = field(compare=False)  # the controls that stand in a `der`
    hidden_starts: tuple[float | None, ...] = field(compare=False)  # None: the optimiser's choice
    dynamics: tuple[sympy.Expr, ...] = field(compare=False)
    terminal: tuple[sympy.Expr, ...] = field(compare=False)
    terminal_texts: tuple[str, ...] = field(compare=False)
    one_sided: tuple[bool, ...] = field(compare=False)  # whether each need only be zero or more
    constraints: tuple[sympy.Expr, ...] = field(compare=False)  # each must stay zero or more
    constraint_texts: tuple[str, ...] = field(compare=False)
    smoothed: Mapping[sympy.Expr, sympy.Expr] = field(compare=False, repr=False)  # of norms' bounds
    equalities: tuple[sympy.Expr, ...] = field(compare=False)  # each must stay zero
    equality_texts: tuple[str, ...] = field(compare=False)
    running_cost: sympy.Expr = field(compare=False)
    final_cost: sympy.Expr = field(compare=False)
    has_cost: bool = field(compare=False)  # if not, the cost is the effort
    domain: tuple[sympy.Expr, ...] = field(compare=False)  # each is positive inside
    domain_texts: tuple[str, ...] = field(compare=False)
    stop_when: tuple[sympy.Expr, ...] = field(compare=False)  # a run ends as one turns negative
    monitors: Mapping[str, sympy.Expr] = field(compare=False)
    envelope: Box = field(compare=False)
    attitudes: Mapping[str, Attitudes] = field(compare=False)  # each quaternion's envelope
    limits: Box = field(compare=False)
    reserve: float | None = field(compare=False)
    sensors: Mapping[str, float | None] = field(compare=False)  # None: not measured; absent: exact
    named_sensors: Mapping[str, Sensor] = field(compare=False)
    disturbances: Mapping[str, float] = field(compare=False)
    correlation_times: Mapping[str, float] = field(compare=False)  # of Gauss-Markov disturbances
    doubts: list[FieldError] = field(compare=False, repr=False)  # warnings about its tables' files
    actuators: vehicle.Actuators = field(compare=False)
    sampling: settings.Sampling = field(compare=False)
    training: settings.Training = field(compare=False)
    refinement: settings.Refinement = field(compare=False)
    acceptance: settings.Acceptance = field(compare=False)
    settings: Box = field(compare=False)  # last, as it hides the module from here on
    setting_values: Mapping[str, float] = field(compare=False)  # until they are set

    def __init__(self, /, **keys: Any):
        keys = {key: value for key, value in keys.items() if value is not None}
        found, legs = read_problem(keys)
        self.__dict__.update(found, phases=())
        self.__dict__["phases"] = tuple(
            Phase(
                leg.name,
                self._changed({**leg.fields, "hold": self.hold and leg is legs[-1]}),
                leg.jump,
            )
            for leg in legs
        )
        self.keep_text(tomli_w.dumps(plain(keys)))

    def keep_text(self, toml: str) -> None:
        """While it is being read: the file that states it, by which its phases are told apart."""
        self.__dict__["toml"] = toml
        for index, phase in enumerate(self.phases):
            phase.problem.keep_text(f"{toml}\n# phase {index}\n")

    @property
    def hash(self) -> str:
        """Of the problem's text, whatever encoding and line ends its file has."""
        return hashlib.sha256(self.toml.encode()).hexdigest()

    @property
    def has_estimator(self) -> bool:
        """Whether a sensor, a disturbance or an actuator is less than ideal."""
        noisy = any(sigma != 0 for sigma in self.sensors.values())
        return noisy or any((*self.disturbances, *self.actuators.delay, *self.actuators.lag))

    @property
    def needs_collocation(self) -> bool:
        """Whether it states what the solvers of extremals know nothing of."""
        added = self.integrals or self.differentiated or self.hidden_starts
        stays = self.endless or self.hold
        return bool(added or stays or self.equalities or self.phases or self.tables)

    @property
    def smooth_constraints(self) -> tuple[sympy.Expr, ...]:
        """For an optimiser: `constraints`, with each `norm(v) <= c` in a form that has no corner.

        Each has the sign of its constraint, and the same value and slope where that is active.
        """
        return tuple(self.smoothed.get(margin, margin) for margin in self.constraints)

    @property
    def period(self) -> float:
        """The control period of a problem that has what a controller needs."""
        if self.control_period is None or not self.envelope:
            key = "control_period" if self.control_period is None else "an [envelope] of starts"
            raise BadInput(f"A controller for '{self.name}' needs {key}. Add it to the problem.")
        return self.control_period

    def extended(self) -> "Problem":
        """The problem as mecp solves it: its settings are its last states, and not parameters."""
        return self._changed(adjustable.as_states(self)) if self.settings else self

    def fixed(self, values: Mapping[str, float] | None = None) -> "Problem":
        """The problem with no settings: each is a parameter, at its first value or as given."""
        changes = adjustable.as_parameters(self, values)
        return self._changed(changes) if self.settings else self

    def written_out(self) -> "Problem":
        """With a hidden state, after the others, for each integral and each control in a `der`."""
        if not (self.integrals or self.differentiated):
            return self
        return self.variant("written out", **hidden.as_states(self))

    def variant(self, label: str, **changes: Any) -> "Problem":
        """With other fields, for mecp's own use. Variants with the same `label` compare equal."""
        return self._changed({**changes, "toml": f"{self.toml}\n# {label!a}\n"})

    def _changed(self, changes: Mapping[str, Any]) -> "Problem":
        changed = copy.copy(self)
        changed.__dict__.update(changes)
        return changed
