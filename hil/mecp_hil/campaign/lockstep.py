"""Lockstep: the plant waits for each reply, so the result does not depend on the link."""

from time import perf_counter

import numpy as np

from mecp_ground.simulation.closed_loop import close_free_loop, close_loop
from mecp_ground.simulation.plant import Plant
from mecp_ground.simulation.scenario import Trial
from mecp_hil.campaign.flight import Deadline, Flight, without_collection
from mecp_hil.link.session import Link, TargetRestarted
from mecp_hil.link.wire import Reply

_RESTARTS_FORGIVEN = 3  # in one run; a target that keeps restarting would never finish it


def fly_lockstep(link: Link, plant: Plant, trial: Trial, rate: float) -> Flight:
    """Fly `trial`. A round trip over 1/`rate` counts as late.

    A target that restarts has forgotten the run, which is therefore flown again from its start.
    The steps of the attempt that was given up still count, and the last of them as lost.
    """
    aborted: list[int] = []
    for _ in range(_RESTARTS_FORGIVEN):
        attempt = _Attempt(link, plant, trial, rate)
        try:
            return attempt.fly(aborted)
        except TargetRestarted:
            aborted += [*attempt.outcomes().tolist(), Deadline.LOST]
            link.reconnect()
    return _Attempt(link, plant, trial, rate).fly(aborted)


class _Attempt:
    """The notes of one try at a run."""

    def __init__(self, link: Link, plant: Plant, trial: Trial, rate: float) -> None:
        plant.reset([trial])
        self._link, self._plant, self._rate = link, plant, rate
        self._times: list[float] = plant.times[0].tolist()
        self._control = np.zeros((1, link.welcome.controls))
        self._measured: list[list[float]] = []
        self._replies: list[Reply] = []
        self._sent: list[float] = []
        self._heard: list[float] = []

    @without_collection()
    def fly(self, aborted: list[int]) -> Flight:
        self._link.begin_run()
        began = perf_counter()
        if self._plant.problem.free_time:
            (states,), (times,) = close_free_loop(self._plant, self._free_guide)
        else:
            (states,) = close_loop(self._plant, self._guide)
            times = self._plant.until_stopped(0, self._plant.times[0])
        return Flight.collect(
            times,
            states,
            np.array(self._measured),
            self._replies,
            self.outcomes(),
            np.subtract(self._heard, self._sent),
            np.subtract(self._sent, [began, *self._heard[:-1]]),
            self._plant,
            aborted_outcomes=aborted,
        )

    def outcomes(self) -> np.ndarray:
        late = np.subtract(self._heard, self._sent) * self._rate > 1
        return np.where(late, Deadline.LATE, Deadline.ON_TIME)

    def _guide(self, step: int, measured: np.ndarray) -> np.ndarray:
        link, (state,) = self._link, measured.tolist()
        reply = link.exchange(self._times[step], state)
        self._control[0] = reply.control
        self._measured.append(state)
        self._replies.append(reply)
        self._sent.append(link.sent_at)
        self._heard.append(link.heard_at)
        return self._control

    def _free_guide(self, step: int, measured: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._guide(step, measured), np.array([self._replies[-1].time_to_go])
