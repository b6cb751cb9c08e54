"""Another's simulator, behind checks that name it in whatever it does wrong."""

import contextlib
import inspect
import sys
import traceback
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mecp_ground.problems.problem import Problem
from mecp_ground.simulation.scenario import Trial
from mecp_onboard.errors import BadInput

_MECP = Path(__file__).parent
_START_TIME = "start_time"


class PlantFailure(BadInput):
    """Another's simulator failed in a run. `result` is that of the runs finished before it."""

    result: Any = None


class Simulator:
    """Wraps an object with `reset(state, parameters)` and `advance(control, duration)`.

    A `reset` with an argument `start_time` is also told the clock. `digest` is of its file, if it
    has one.
    """

    def __init__(self, model: Any, name: str, problem: Problem, digest: str = ""):
        for method in ("reset(state, parameters)", "advance(control, duration)"):
            if not callable(getattr(model, method.partition("(")[0], None)):
                raise BadInput(f"The plant {name} has no method {method}. Add it.")
        self.name, self.digest = name, digest
        self.has_actuators = bool(getattr(model, "has_actuators", False))
        self._model, self._problem, self._run = model, problem, 0
        self._wants_clock = _has_argument(model.reset, _START_TIME)

    def reset(self, trial: Trial) -> None:
        """Put it at a trial's start. The settings go to it among the parameters."""
        problem, n, self._run = self._problem, len(self._problem.own_states), trial.index
        values = [*trial.parameters.tolist(), *trial.start[n:].tolist()]
        parameters = dict(zip([*problem.parameters, *problem.settings], values, strict=True))
        clock = {_START_TIME: problem.final_time - trial.time_to_go} if self._wants_clock else {}
        with self._blamed(f"at the start of run {trial.index}"):
            self._model.reset(trial.start[:n].copy(), parameters, **clock)

    def advance(self, control: np.ndarray, began: float, duration: float) -> np.ndarray:
        """Its state after `control` has been held for `duration`."""
        with self._blamed(f"in run {self._run}, at time {began:.6g}"):
            return _checked(self._model.advance(control.copy(), duration), self._problem)

    def close(self) -> None:
        """Let it free what it holds. By now the runs are flown, and a failure here costs none."""
        try:
            with self._blamed("on closing"):
                getattr(self._model, "close", lambda: None)()
        except PlantFailure as failure:
            print(failure, file=sys.stderr)

    @contextlib.contextmanager
    def _blamed(self, when: str) -> Iterator[None]:
        try:
            with contextlib.redirect_stdout(sys.stderr):  # which keeps --json's output one object
                yield
        except PlantFailure as fault:
            raise PlantFailure(f"The plant {self.name} failed {when}: {fault}") from None
        except (Exception, SystemExit) as error:
            words = f"The plant {self.name} failed {when}: it raised {described(error)}. Mend it."
            raise PlantFailure(words) from error


def _has_argument(method: Any, name: str) -> bool:
    """By name, and after the two that every `reset` has. `**kwargs` may only be passed on."""
    try:
        return name in list(inspect.signature(method).parameters)[2:]
    except (TypeError, ValueError):  # a compiled method may have no signature
        return False


def described(error: BaseException) -> str:
    """An exception of the plant's own code, with the line of its file that led to it."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if Path(frame.filename).parent != _MECP and frame.filename != contextlib.__file__
    ]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    where = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    said = f": {str(error).rstrip('.'):.500}" if str(error) else ""
    return f"{type(error).__name__}{said}{where}"


def _checked(returned: Any, problem: Problem) -> np.ndarray:
    names = problem.own_states
    wanted = f"Return one real number for each of {', '.join(names)}."
    if isinstance(returned, Mapping):
        if lacking := [name for name in names if name not in returned]:
            raise PlantFailure(f"it returned no value for the state {lacking[0]}. {wanted}")
        returned = [returned[name] for name in names]
    try:
        state = np.asarray(returned)
    except ValueError:  # rows of unequal length
        state = np.asarray(None)
    if state.dtype.kind not in "fiu":
        raise PlantFailure(f"it returned {returned!r:.80}. {wanted}")
    if state.shape != (len(names),):
        raise PlantFailure(f"it returned the shape {state.shape}, not ({len(names)},). {wanted}")
    if not (finite := np.isfinite(state)).all():
        place = int(finite.argmin())
        raise PlantFailure(
            f"it returned {'NaN' if np.isnan(state[place]) else 'infinity'} for the state "
            f"{names[place]}. Check its equations and its step size."
        )
    return state
