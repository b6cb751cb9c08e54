"""Real time: the plant follows the wall clock, and a command acts from the moment it arrives."""

import math
from collections import deque
from time import perf_counter

import numpy as np

from mecp_ground.simulation.closed_loop import NO_STATUS
from mecp_ground.simulation.expressions import expressions_of
from mecp_ground.simulation.plant import Plant
from mecp_ground.simulation.plants.actuators import resting_command
from mecp_ground.simulation.scenario import Trial
from mecp_hil.campaign.flight import Deadline, Flight, without_collection
from mecp_hil.link.session import Link, TargetRestarted
from mecp_hil.link.wire import Reply

_LEAD_IN = 0.001  # seconds before the first step is due, so that it is not late from the start


class HeldPlant:
    """A plant that coasts until its first command, and holds each until the next takes effect.

    It coasts at the actuators' initial values. Those are not the controller's, so they are not
    held to the constraints on a command.
    """

    def __init__(self, plant: Plant) -> None:
        self._plant, problem = plant, plant.problem
        self._time, self._coasting = 0.0, True
        self._commanded = np.flatnonzero(expressions_of(problem).commanded)
        self._control, self._duration = resting_command(problem)[None], np.zeros(1)
        self._queue: deque[tuple[float, tuple[float, ...]]] = deque()

    def command(self, time: float, control: tuple[float, ...]) -> None:
        """Let `control` take effect at `time` since the start."""
        self._queue.append((time, control))

    def run_to(self, time: float) -> None:
        """Bring the plant up to `time`."""
        while self._queue and self._queue[0][0] < time:
            arrival, control = self._queue.popleft()
            self._hold_to(arrival)
            self._control[0] = control
            if self._coasting:
                self._coasting, self._plant.margins[0, self._commanded] = False, math.inf
        self._hold_to(time)

    def _hold_to(self, time: float) -> None:
        if time > self._time:
            self._duration[0] = time - self._time
            self._plant.advance(self._control, self._duration)
            self._time = time


class _Run:
    """One run's notes. Wall time counts from `origin`; times `speed`, it is the plant's.

    `elapsed` is the plant's time at each step, and at the latest end. If the final time is free,
    `end` is when the newest time to go that came in time is spent.
    """

    def __init__(self, link: Link, plant: HeldPlant, elapsed: list[float], speed: float) -> None:
        self.link, self.plant, self.speed = link, plant, speed
        self.elapsed, self.end, steps = elapsed, elapsed[-1], len(elapsed) - 1
        silence = Reply(NO_STATUS, 0, math.nan, math.nan, (math.nan,) * link.welcome.controls)
        self.replies = [silence] * steps
        self.sent, self.heard = [math.nan] * steps, [math.nan] * steps
        self.last_sent = 0
        self.restart_steps: list[int] = []
        self._steps: list[int] = []  # the step of each frame sent
        self._first_number = link.steps_sent + 1
        self.origin = perf_counter() + _LEAD_IN

    def send(self, step: int, time_to_go: float, measured: list[float]) -> None:
        self.link.send(time_to_go, measured)
        self._steps.append(step)
        self.sent[step], self.last_sent = self.link.sent_at - self.origin, step

    def listen(self, until: float) -> bool:
        """Take the commands that come next, and say whether there is time to wait for more."""
        try:
            arrivals = self.link.receive(self.origin + until)
        except TargetRestarted:
            self.link.reconnect()
            self.restart_steps.append(self.last_sent + 1)
            arrivals = []
        for number, reply in arrivals:
            step, now = self._steps[number - self._first_number], self.link.heard_at - self.origin
            self.replies[step], self.heard[step] = reply, now
            self.plant.command(now * self.speed, reply.control)
            if now * self.speed < self.end and not math.isnan(reply.time_to_go):
                planned = max(self.elapsed[step] + reply.time_to_go, now * self.speed)
                self.end = min(planned, self.elapsed[-1])
        return perf_counter() < self.origin + until

    def wait_for(self, time: float) -> None:
        """Listen until the plant's `time`, or the run's end if that comes first."""
        while True:
            self.listen(min(time, self.end) / self.speed)
            if perf_counter() >= self.origin + min(time, self.end) / self.speed:
                return


def fly_realtime(link: Link, plant: Plant, trial: Trial, rate: float) -> Flight:
    """Fly `trial`, one control period every 1/`rate` seconds.

    Nothing is sent twice: the next state is worth more than a retry of the last.
    """
    plant.reset([trial])
    times, held = plant.times[0], HeldPlant(plant)
    steps, speed, elapsed = len(times) - 1, rate * plant.problem.period, times[0] - times
    if free := plant.problem.free_time:
        elapsed = plant.problem.period * np.arange(steps + 1)
    ticks, states = elapsed / speed, np.empty((steps + 1, len(trial.start)))
    measured = np.empty_like(states[:-1])
    moments = zip(ticks.tolist(), elapsed.tolist(), times.tolist(), strict=True)
    link.set_from(trial.start.tolist())  # now, so that the first step is not late
    link.begin_run()
    with without_collection():
        run = _Run(link, held, elapsed.tolist(), speed)
        for step, (tick, time, time_to_go) in enumerate(moments):
            run.wait_for(time)
            held.run_to(min(time, run.end))
            states[step] = plant.state
            if time >= run.end or plant.stopped[0]:
                steps = step
                break
            measured[step] = plant.measure(step)
            if perf_counter() - run.origin < tick + 1 / rate:
                link.check_alive()
                run.send(step, time_to_go, measured[step].tolist())
        ended = min(time, run.end)
        # The last replies no longer act, but they tell late from lost.
        wait = max(link.patience, 2 * _longest(np.subtract(run.heard, run.sent)))
        while math.isnan(run.heard[run.last_sent]) and run.listen(ended / speed + wait):
            pass
    if math.isnan(run.heard[run.last_sent]):
        link.await_target()  # the next run starts with a live target, or not at all
    if free:
        times = np.append(run.end - elapsed[:steps], 0.0)
    times = plant.until_stopped(0, times, steps)
    sent, heard = np.array(run.sent[:steps]), np.array(run.heard[:steps])
    outcomes = np.select(
        [np.isnan(sent), np.isnan(heard), heard > ticks[:steps] + 1 / rate],
        [Deadline.NOT_SENT, Deadline.LOST, Deadline.LATE],
        Deadline.ON_TIME,
    )
    return Flight.collect(
        times,
        states[: steps + 1],
        measured[:steps],
        run.replies[:steps],
        outcomes,
        heard - sent,
        sent - ticks[:steps],
        plant,
        restart_steps=run.restart_steps,
    )


def _longest(round_trips: np.ndarray) -> float:
    return float(np.fmax.reduce(round_trips, initial=0.0))
