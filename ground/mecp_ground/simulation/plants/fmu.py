"""A co-simulation FMU of FMI 2 or 3, as a plant. Its variables have the problem's names."""

import functools
import math
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import fmpy
import numpy as np

from mecp_ground.problems.expressions import suggestion
from mecp_ground.problems.problem import Problem
from mecp_ground.simulation.plants.communication import Communication, StepRules, fixed_spans
from mecp_ground.simulation.plants.fmu_calls import Instance
from mecp_ground.simulation.plants.simulator import PlantFailure
from mecp_onboard.errors import BadInput

_REALS = ("Real", "Float64")
_START = "{}_start"  # the parameter that starts a state, in an FMU whose outputs cannot be set
_START_TOLERANCE = 1e-6  # of a state's envelope: single precision passes, an ignored start does not


class Fmu:
    """Each run gets a new instance, as many FMUs cannot be reset."""

    def __init__(self, path: Path, problem: Problem):
        self._name, self._problem = path.name, problem
        self._instance: Instance | None = None
        self._description = description = _description(path)
        self._variables = {variable.name: variable for variable in description.modelVariables}
        for vector, (first, *others) in problem.vectors.items():
            if first not in self._variables and self._variables.keys() & others:
                raise BadInput(
                    f"The plant {path.name} has parts of {vector}, but not {first}. Name them from "
                    "0, as the problem does."
                )
        self._inputs = [self._input(name) for name in problem.controls]
        self._outputs = [self._real(name, "state").valueReference for name in problem.own_states]
        self._starts = [self._start(name) for name in problem.own_states]
        own = self._variables.get("has_actuators")
        self.has_actuators = own is not None and str(own.start).lower() in ("true", "1")
        self._rules = _step_rules(description, path.name)
        self._spans = fixed_spans(problem, self.has_actuators)
        if misfit := self._rules.misfit(problem.period, self._spans):
            raise BadInput(f"The plant {path.name} cannot be flown: {misfit}")
        self._folder = tempfile.TemporaryDirectory(prefix="mecp-fmu-", ignore_cleanup_errors=True)
        try:
            fmpy.extract(path, self._folder.name)
        except Exception as error:  # as in `_description`
            self._folder.cleanup()
            raise BadInput(
                f"The plant {path.name} could not be unpacked ({error!s:.200}). Export it again, "
                f"or free some space in {tempfile.gettempdir()}."
            ) from None

    def reset(
        self, state: np.ndarray, parameters: Mapping[str, float], start_time: float = 0.0
    ) -> None:
        self._free()
        problem, spans = self._problem, dict(self._spans)
        if not problem.free_time:
            spans["this run's time to go"] = problem.final_time - start_time
        if misfit := self._rules.misfit(problem.period, spans):
            raise PlantFailure(misfit)
        self._instance = instance = Instance(self._folder.name, self._description)
        for name, value in parameters.items():
            if _can_be_set(self._variables.get(name)):
                instance.set([self._variables[name].valueReference], [value])
            elif value != problem.parameters.get(name):
                raise PlantFailure(
                    f"it has no parameter {name}, which this run sets to {value:g}. Export one."
                )
        instance.set(self._starts, state.tolist())
        instance.initialise(start_time)
        read = functools.partial(instance.get, self._outputs)
        for name, given, taken in zip(problem.own_states, state, read(), strict=True):
            size = max(abs(given), *np.abs(problem.envelope[name])) or 1.0
            if not abs(taken - given) <= _START_TOLERANCE * size:
                raise PlantFailure(
                    f"it began with {name} = {taken:.7g}, not {given:.7g}. Make it start from the "
                    f"value given to {name} or to {_START.format(name)}."
                )
        stride, variable = self._rules.stride(problem.period, spans), self._rules.variable
        self._steps = Communication(
            instance.step, read, start_time, problem.period, stride, variable
        )

    def advance(self, control: np.ndarray, duration: float) -> np.ndarray:
        assert self._instance is not None
        self._instance.set(self._inputs, control.tolist())
        return self._steps.advance(duration)

    def close(self) -> None:
        try:
            self._free()
        finally:
            self._folder.cleanup()

    def _free(self) -> None:
        instance, self._instance = self._instance, None
        if instance is not None:
            instance.free()

    def _real(self, name: str, role: str) -> Any:
        variable, lead = self._variables.get(name), f"The plant {self._name} has no"
        if variable is None:
            hint = suggestion(name, list(self._variables))
            raise BadInput(f"{lead} variable for the {role} {name}. Name one exactly so. {hint}")
        if variable.type not in _REALS or variable.dimensions:
            raise BadInput(f"{lead} real scalar for the {role} {name}. Export it as one double.")
        return variable

    def _input(self, name: str) -> int:
        if (variable := self._real(name, "control")).causality != "input":
            raise BadInput(f"The plant {self._name} has {name}, but not as an input. Make it one.")
        return int(variable.valueReference)

    def _start(self, name: str) -> int:
        for candidate in (_START.format(name), name):
            if _can_be_set(variable := self._variables.get(candidate)):
                assert variable is not None
                return int(variable.valueReference)
        raise BadInput(
            f"The plant {self._name} has no way to set where {name} starts. Give that variable an "
            f"exact start value, or export a parameter {_START.format(name)}."
        )


def _can_be_set(variable: Any) -> bool:
    """Before initialisation, by the standard."""
    if variable is None or variable.type not in _REALS or variable.variability == "constant":
        return False
    return variable.start is not None and variable.initial != "calculated"


def _step_rules(description: Any, name: str) -> StepRules:
    """FMI 2 has no fixedInternalStepSize. An FMU that cannot vary its step gives its default."""
    declared = description.coSimulation
    variable = declared.canHandleVariableCommunicationStepSize
    source, written = "fixedInternalStepSize", getattr(declared, "fixedInternalStepSize", None)
    if written is None and not variable:
        source, written = "fixed stepSize", getattr(description.defaultExperiment, "stepSize", None)
    try:
        inner = float(written or 0)  # some exporters write 0 for none
    except ValueError:
        inner = math.nan
    if not 0 <= inner < math.inf:
        raise BadInput(f"The plant {name} has a {source} of {written!r:.40}. Export it again.")
    return StepRules(variable, inner or None, source)


def _description(path: Path) -> Any:
    try:
        description = fmpy.read_model_description(path, validate=False)
        platforms = fmpy.supported_platforms(path)
    except Exception as error:  # FMPy has no class of its own for a damaged file
        raise BadInput(
            f"The plant {path.name} is not an FMU that can be read ({error!s:.200}). Export it "
            "again."
        ) from None
    if description.coSimulation is None or description.fmiVersion.startswith("1"):
        raise BadInput(
            f"The plant {path.name} is not a co-simulation FMU of FMI 2 or 3. Export it as one."
        )
    if fmpy.platform not in platforms:
        raise BadInput(
            f"The plant {path.name} has no binary for {fmpy.platform}. Export it for this machine, "
            "or, if it holds its C source, run `fmpy compile` on it."
        )
    return description
