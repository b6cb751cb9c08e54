"""One instance of an FMU, with the same calls for FMI 2 and FMI 3."""

import contextlib
import math
from pathlib import Path
from typing import Any

import fmpy
from fmpy.fmi1 import FMICallException
from fmpy.fmi2 import fmi2Discard, fmi2LastSuccessfulTime, fmi2Terminated

from mecp_ground.simulation.plants.simulator import PlantFailure

_ROUNDING = 1e-6  # of a step


class Instance:
    """Of the FMU that is unpacked in `folder`."""

    def __init__(self, folder: str, description: Any):
        try:
            # FMPy loads a library from within its folder, and stays there if that fails.
            with contextlib.chdir(Path.cwd()):
                self._fmu = fmu = fmpy.instantiate_fmu(folder, description, "CoSimulation")
        except Exception as error:  # FMPy raises no class of its own
            said = str(error).replace(folder, "").rstrip(".")
            raise PlantFailure(
                f"its library could not be loaded and instantiated ({said:.500}). Install what it "
                "needs, or export it again for this machine."
            ) from None
        self._third, self._ended = description.fmiVersion.startswith("3"), ""
        self.set = fmu.setFloat64 if self._third else fmu.setReal
        self.get = fmu.getFloat64 if self._third else fmu.getReal
        variables = description.modelVariables
        self._clock = [each.valueReference for each in variables if each.causality == "independent"]

    def initialise(self, start_time: float) -> None:
        """End the setting of start values, with its clock at `start_time`."""
        if self._third:
            self._fmu.enterInitializationMode(startTime=start_time)
        else:
            self._fmu.setupExperiment(startTime=start_time)
            self._fmu.enterInitializationMode()
        self._fmu.exitInitializationMode()

    def step(self, point: float, size: float) -> float | None:
        """One communication step. Returns the time that it says it reached, if it has a way to."""
        if self._ended:
            raise PlantFailure(self._ended)
        try:
            return self._step_3(point, size) if self._third else self._step_2(point, size)
        except FMICallException as error:
            if error.status != fmi2Discard:  # the same number in both versions
                raise
        reached = math.nan
        if not self._third:
            with contextlib.suppress(FMICallException):  # it need not answer either question
                reached = self._fmu.getRealStatus(fmi2LastSuccessfulTime)
            with contextlib.suppress(FMICallException):
                if self._fmu.getBooleanStatus(fmi2Terminated):
                    return self._end(reached, point, size)
        stop = "" if math.isnan(reached) else f", and got as far as {reached:.9g}"
        raise PlantFailure(
            f"it discarded the step of {size:.9g} from its time {point:.9g}{stop}. Its log may say "
            "why; try a shorter inner step, or a variable-step solver."
        )

    def free(self) -> None:
        """Unload it."""
        with contextlib.suppress(Exception):  # one that has failed refuses this
            self._fmu.terminate()
        self._fmu.freeInstance()

    def _step_2(self, point: float, size: float) -> float | None:
        """Here lastSuccessfulTime is defined only after a discard, so its `time` is read."""
        self._fmu.doStep(point, size)
        return self.get(self._clock)[0] if self._clock else None

    def _step_3(self, point: float, size: float) -> float:
        """An early return, though we allow none, is taken up from where it was."""
        now, left = point, size
        while True:
            *_, ending, early, reached = self._fmu.doStep(now, left)
            if ending:
                return self._end(reached, point, size)
            if not early or reached >= point + size * (1 - _ROUNDING):
                return float(reached)
            if not reached > now + size * _ROUNDING:
                raise PlantFailure(
                    f"it returned early from its time {now:.9g}, without moving on. Export it to "
                    "handle its events itself."
                )
            now, left = reached, point + size - reached

    def _end(self, reached: float, point: float, size: float) -> float:
        """It may end the simulation with a run's last step, but no sooner."""
        when = "" if math.isnan(reached) else f" at its time {reached:.9g}"
        self._ended = f"it ended the simulation{when}. Let it run to the final time."
        if not reached >= point + size * (1 - _ROUNDING):
            raise PlantFailure(self._ended)
        return reached
