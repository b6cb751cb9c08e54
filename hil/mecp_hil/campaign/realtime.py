"""Real time: the plant follows the wall clock, and a command acts from the moment it arrives."""

import math
from collections import deque
from time import perf_counter

import numpy as np

from mecp_ground.simulation.plant import Plant
from mecp_ground.simulation.scenario import Trial
from mecp_hil.campaign.flight import NO_STATUS, Flight, Outcome, without_collection
from mecp_hil.link.session import Link, TargetRestarted
from mecp_hil.link.wire import Command

_LEAD_IN = 0.001


class HeldPlant:
    """A plant that coasts until its first command, and holds each until the next takes effect."""

    def __init__(self, plant: Plant, trial: Trial, controls: int) -> None:
        self.state = np.array(trial.start, float)
        self.effort = 0.0
        self._plant = plant
        self._parameters = trial.parameters
        self._time = 0.0
        self._control = np.zeros(controls)
        self._power = 0.0
        self._queue: deque[tuple[float, tuple[float, ...]]] = deque()

    def command(self, time: float, control: tuple[float, ...]) -> None:
        """Let `control` take effect at `time` since the start."""
        self._queue.append((time, control))

    def run_to(self, time: float) -> None:
        """Bring `state` and `effort` up to `time`."""
        while self._queue and self._queue[0][0] < time:
            arrival, control = self._queue.popleft()
            self._hold_to(arrival)
            self._control[:] = control
            self._power = sum(value * value for value in control)
        self._hold_to(time)

    def _hold_to(self, time: float) -> None:
        if time > self._time:
            self._plant.advance(self.state, self._control, time - self._time, self._parameters)
            self.effort += self._power * (time - self._time)
            self._time = time


class _Run:
    """One run's notes. Wall time counts from `origin`; times `speed`, it is the plant's."""

    def __init__(self, link: Link, plant: HeldPlant, steps: int, speed: float) -> None:
        self.link, self.plant, self.speed = link, plant, speed
        silence = Command(NO_STATUS, 0, math.nan, math.nan, (math.nan,) * link.welcome.controls)
        self.commands = [silence] * steps
        self.sent, self.heard = [math.nan] * steps, [math.nan] * steps
        self.last_sent = 0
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
            arrivals = []
        for number, command in arrivals:
            step, now = self._steps[number - self._first_number], self.link.heard_at - self.origin
            self.commands[step], self.heard[step] = command, now
            self.plant.command(now * self.speed, command.control)
        return perf_counter() < self.origin + until


def fly_realtime(
    link: Link, plant: Plant, trial: Trial, times: np.ndarray, rate: float, period: float
) -> Flight:
    """Fly `trial` through the times to go `times`, one control `period` every 1/`rate` seconds.

    Nothing is sent twice: the next state is worth more than a retry of the last.
    """
    steps, speed = len(times) - 1, rate * period
    elapsed, noise = times[0] - times, trial.noise(steps)
    ticks, states = elapsed / speed, np.empty((steps + 1, len(trial.start)))
    held = HeldPlant(plant, trial, link.welcome.controls)
    plan = zip(ticks.tolist(), elapsed.tolist(), times.tolist(), strict=True)
    link.begin_run()
    with without_collection():
        run = _Run(link, held, steps, speed)
        for step, (tick, time, time_to_go) in enumerate(plan):
            while run.listen(tick):
                pass
            held.run_to(time)
            states[step] = held.state
            if step < steps and perf_counter() - run.origin < tick + 1 / rate:
                link.check_alive()
                run.send(step, time_to_go, (held.state + noise[step]).tolist())
        # The last replies no longer act, but they tell late from lost.
        grace = ticks[-1] + max(link.patience, 2 * _longest(np.subtract(run.heard, run.sent)))
        while math.isnan(run.heard[run.last_sent]) and run.listen(grace):
            pass
    if math.isnan(run.heard[run.last_sent]):
        link.await_target()  # the next run starts with a live target, or not at all
    sent, heard = np.array(run.sent), np.array(run.heard)
    outcomes = np.select(
        [np.isnan(sent), np.isnan(heard), heard > ticks[:-1] + 1 / rate],
        [Outcome.NOT_SENT, Outcome.LOST, Outcome.LATE],
        Outcome.ON_TIME,
    )
    return Flight.collect(
        times, states, noise, run.commands, outcomes, heard - sent, sent - ticks[:-1], held.effort
    )


def _longest(round_trips: np.ndarray) -> float:
    return float(np.fmax.reduce(round_trips, initial=0.0))
