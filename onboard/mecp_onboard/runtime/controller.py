"""A flight program, driven from Python."""

import functools
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from mecp_onboard import layout
from mecp_onboard.errors import BadInput
from mecp_onboard.layout import CONTROL, LOCALLY_OPTIMAL, RESIDUAL, STATE, STATUS, TIME_TO_GO
from mecp_onboard.runtime.disk import compiling
from mecp_onboard.runtime.estimate import Estimate, read_estimate
from mecp_onboard.runtime.program import load_program
from mecp_onboard.settings import checked_values
from mecp_onboard.status import Status

BACKENDS = ("numba", "tflite")
_STATUSES = {float(status): status for status in Status}


class _Unpacked(NamedTuple):
    control: np.ndarray
    status: Status
    residual: float
    locally_optimal: bool


class Command(_Unpacked):
    """The answer to one step. Without refinement `residual` is NaN and `locally_optimal` false.

    `time_to_go` is the controller's own if the final time is free, and otherwise the request's.
    It is read by name: a command unpacks as the other four.
    """

    time_to_go: float = math.nan


class Controller:
    """The flight core with its buffers, compiled and warm.

    `advance` answers `requests` into `replies`, a row for each of `runs` flown side by side.
    `request` and `reply` are the first rows, and `memory` is what the first run remembers.
    A request ends with the settings, whose `setting_ranges` are in the same order.
    """

    def __init__(
        self, folder: Path | str, refine: bool = False, backend: str = "numba", runs: int = 1
    ):
        if backend not in BACKENDS:
            raise BadInput(f"The back end {backend!r} is not known. Choose numba or tflite.")
        model = load_program(folder, "model")
        if refine and not model.CAN_REFINE:
            raise BadInput(
                "This model is a plain network, with no costate to refine. Run it without "
                'refinement, or train it with inputs = "scaled".'
            )
        self.refine, self.backend, self.model_hash = refine, backend, model.MODEL_HASH
        self.n_states, self.n_controls = model.STATES - model.SETTINGS, model.CONTROLS
        ranges = zip(model.SETTING_LOW.tolist(), model.SETTING_HIGH.tolist(), strict=True)
        self.setting_ranges: dict[str, tuple[float, float]] = dict(
            zip(model.SETTING_NAMES, ranges, strict=True)
        )
        self.free_time: bool = model.FREE_TIME
        self._memories = np.zeros((runs, model.MEMORY))
        self.requests, self.replies = (
            np.zeros((runs, layout.size(fields, model.STATES, model.CONTROLS)))
            for fields in (layout.REQUEST, layout.reply_fields(self.free_time))
        )
        self.request, self.reply, self.memory = self.requests[0], self.replies[0], self._memories[0]
        self._state = self.request[STATE : STATE + self.n_states]
        self._settings = self.requests[:, STATE + self.n_states :]
        self._settings[...] = model.SETTING_VALUES
        self._control = self.reply[CONTROL : CONTROL + model.CONTROLS]
        filtered = (Path(folder) / "vehicle.py").is_file()
        self._vehicle = load_program(folder, "vehicle") if filtered else None
        entries = load_program(folder, "entries")
        self.advance: Callable[[], None]
        if backend == "tflite":
            self.advance = self._interpreted(Path(folder) / "policy.tflite", model, entries)
        else:
            step = entries.refined_step if refine else entries.step
            self.advance = functools.partial(step, self.requests, self.replies, self._memories)
        with compiling(entries.step):
            self.advance()
        self.reset()

    def _interpreted(
        self, policy: Path, model: ModuleType, entries: ModuleType
    ) -> Callable[[], None]:
        interpreter = open_interpreter(policy.read_bytes())
        source = interpreter.get_input_details()[0]["index"]
        target = interpreter.get_output_details()[0]["index"]
        inputs = np.zeros((len(self.requests), model.INPUTS), np.float32)
        outputs = np.zeros((len(self.requests), model.OUTPUTS), np.float32)
        rows = [(inputs[i : i + 1], outputs[i : i + 1]) for i in range(len(inputs))]
        finish = entries.finish_refined if self.refine else entries.finish

        def advance() -> None:
            entries.prepare(self.requests, self.replies, self._memories, inputs)
            for given, taken in rows:  # copies, as `invoke` refuses to run while a view is held
                interpreter.set_tensor(source, given)
                interpreter.invoke()
                taken[...] = interpreter.get_tensor(target)
            finish(self.requests, self.replies, self._memories, outputs)

        return advance

    def reset(self) -> None:
        """Start a run. The settings stay as they are."""
        self._memories[...] = 0.0

    @property
    def estimate(self) -> Estimate | None:
        """What the filter made of this run's measurements. None without a filter, or a step."""
        return read_estimate(self._vehicle, self.memory) if self._vehicle else None

    @property
    def settings(self) -> dict[str, float]:
        """A copy of the values with which the next step will be flown."""
        return dict(zip(self.setting_ranges, self._settings[0].tolist(), strict=True))

    def set(self, /, **values: float) -> None:
        """Change the named settings, from the next step on.

        Raises:
            BadInput: If one is not a setting, or is outside its range. None is changed then.
        """
        changed = self.settings | checked_values(self.setting_ranges, values)
        self._settings[...] = list(changed.values())

    def step(self, time_to_go: float | None, state: Sequence[float] | np.ndarray) -> Command:
        """The command to hold for the next control period.

        If the final time is free, `time_to_go` is ignored: give None. The run then ends with the
        command whose own `time_to_go` is a period or less, held for that long.
        """
        if self.free_time:
            time_to_go = math.nan
        elif time_to_go is None:
            raise BadInput(
                "This model's final time is fixed, so the time to go cannot be None. Give the time "
                "that is left until the final time."
            )
        try:
            if len(state) != self.n_states:
                raise ValueError
            self.request[TIME_TO_GO], self._state[...] = time_to_go, state
        except (TypeError, ValueError, OverflowError):
            raise BadInput(f"Give a time to go, and a state of {self.n_states} numbers.") from None
        self.advance()
        reply = self.reply.tolist()
        status, optimal = _STATUSES[reply[STATUS]], reply[LOCALLY_OPTIMAL] > 0.0
        # A named tuple's own constructor is written in Python, and would slow the step.
        command = tuple.__new__(Command, (self._control.copy(), status, reply[RESIDUAL], optimal))
        command.time_to_go = reply[-1] if self.free_time else self.request.item(TIME_TO_GO)
        return command


def open_interpreter(policy: bytes) -> Any:
    """The stock interpreter: LiteRT on workstations, tflite-runtime on boards."""
    try:
        from ai_edge_litert import interpreter as runtime
    except ImportError:
        try:
            from tflite_runtime import interpreter as runtime  # type: ignore[no-redef]
        except ImportError:
            raise BadInput(
                "No TFLite interpreter is installed. On a workstation, install ai-edge-litert. On "
                "a board, run: pip install --no-deps --target /opt/mecp/python "
                "tflite-runtime==2.14.0 (with your own --folder). Or use the numba back end."
            ) from None
    # A delegate gains nothing on so small a network, and differs between the runtimes.
    kernels = runtime.OpResolverType.BUILTIN_WITHOUT_DEFAULT_DELEGATES
    interpreter = runtime.Interpreter(
        model_content=policy, num_threads=1, experimental_op_resolver_type=kernels
    )
    interpreter.allocate_tensors()
    return interpreter
