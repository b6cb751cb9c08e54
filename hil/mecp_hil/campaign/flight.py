"""One run of the plant against a target, step by step."""

import contextlib
import gc
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from mecp_ground.simulation.closed_loop import Flown
from mecp_ground.simulation.plant import Plant
from mecp_hil.link.wire import Reply


class Deadline(IntEnum):
    """What became of a step. All but the first are missed deadlines."""

    ON_TIME = 0
    LATE = 1
    LOST = 2
    NOT_SENT = 3  # the harness was held up, or was greeting a restarted target


@dataclass(frozen=True)
class Flight:
    """Arrays with a row for each step; the first two have one more, for the final time.

    What comes from a reply is NaN, or NO_STATUS, for a step that had none.
    """

    time_to_go: np.ndarray  # a free one counts down to where the run did end
    states: np.ndarray
    measured: np.ndarray  # the states as sent, with their noise
    controls: np.ndarray
    statuses: np.ndarray
    residuals: np.ndarray
    locally_optimal: np.ndarray
    own_time_to_go: np.ndarray  # the controller's; NaN unless the final time is free
    outcomes: np.ndarray  # each a Deadline
    compute_us: np.ndarray
    round_trip_us: np.ndarray
    harness_us: np.ndarray
    effort: np.ndarray  # a scalar
    cost: np.ndarray  # likewise
    margins: np.ndarray  # for each constraint and then of the domain, the least at any moment
    margin_times: np.ndarray  # when that was, since the start
    stopped: np.ndarray  # a scalar: whether `stop_when` ended the run
    # A target that restarts forgets the run. Lockstep then begins again, and real time goes on.
    aborted_outcomes: np.ndarray  # of the steps of each attempt that was given up
    restart_steps: np.ndarray  # the first step sent after each restart that the run went through

    @classmethod
    def collect(
        cls,
        time_to_go: np.ndarray,
        states: np.ndarray,
        measured: np.ndarray,
        replies: Sequence[Reply],
        outcomes: np.ndarray,
        round_trips: np.ndarray,
        harness: np.ndarray,
        plant: Plant,
        aborted_outcomes: Sequence[int] = (),
        restart_steps: Sequence[int] = (),
    ) -> "Flight":
        """A flight from what a loop noted, with its times in seconds, and the plant at its end."""
        statuses, flags, compute_ns, residuals, controls, left = zip(*replies, strict=True)
        with np.errstate(over="ignore"):  # a residual beyond float32 is stored as infinite
            short_residuals = np.array(residuals, np.float32)
        return cls(
            time_to_go=time_to_go,
            states=states,
            measured=measured,
            controls=np.array(controls),
            statuses=np.array(statuses, np.int16),
            residuals=short_residuals,
            locally_optimal=np.array(flags) & 1 != 0,
            own_time_to_go=np.array(left),
            outcomes=outcomes.astype(np.uint8),
            compute_us=(np.array(compute_ns) / 1e3).astype(np.float32),
            round_trip_us=(round_trips * 1e6).astype(np.float32),
            harness_us=(harness * 1e6).astype(np.float32),
            effort=np.array(plant.effort[0]),
            cost=np.array(plant.cost[0]),
            margins=plant.margins[0].copy(),
            margin_times=plant.margin_times[0].copy(),
            stopped=np.array(plant.stopped[0]),
            aborted_outcomes=np.array(aborted_outcomes, np.uint8),
            restart_steps=np.array(restart_steps, np.int64),
        )

    def flown(self) -> Flown:
        """What the verdict is on."""
        steps = self.time_to_go, self.states, self.controls, self.statuses
        watched = self.margins, self.margin_times, bool(self.stopped)
        return Flown(*steps, float(self.effort), float(self.cost), *watched)


@contextlib.contextmanager
def without_collection() -> Iterator[None]:
    """Keep the garbage collector out of a run, where its pause would be counted as the link's.

    A full collection over sympy's and numba's objects takes hundreds of periods.
    """
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
