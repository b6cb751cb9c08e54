"""Lockstep: the plant waits for each reply, so the result does not depend on the link."""

from time import perf_counter

import numpy as np

from mecp_ground.simulation.plant import Plant
from mecp_ground.simulation.scenario import Trial
from mecp_hil.campaign.flight import Flight, Outcome, without_collection
from mecp_hil.link.session import Link, TargetRestarted

_RESTARTS_FORGIVEN = 3


def fly_lockstep(link: Link, plant: Plant, trial: Trial, times: np.ndarray, rate: float) -> Flight:
    """Fly `trial` through the times to go `times`. A round trip over 1/`rate` counts as late.

    A target that restarts has forgotten the run, which is therefore flown again from its start.
    """
    for _ in range(_RESTARTS_FORGIVEN):
        try:
            return _fly(link, plant, trial, times, rate)
        except TargetRestarted:
            link.reconnect()
    return _fly(link, plant, trial, times, rate)


@without_collection()
def _fly(link: Link, plant: Plant, trial: Trial, times: np.ndarray, rate: float) -> Flight:
    state, control = np.array(trial.start, float), np.zeros(link.welcome.controls)
    durations, noise = -np.diff(times), trial.noise(len(times) - 1)
    noisy = noise.any()
    states, commands, heard = [state.tolist()], [], [perf_counter()]
    sent: list[float] = []
    link.begin_run()
    for time_to_go, duration in zip(times.tolist(), durations.tolist(), strict=False):
        measured = (state + noise[len(sent)]).tolist() if noisy else states[-1]
        command = link.exchange(time_to_go, measured)
        control[:] = command.control
        plant.advance(state, control, duration, trial.parameters)
        states.append(state.tolist())
        commands.append(command)
        sent.append(link.sent_at)
        heard.append(link.heard_at)
    round_trips, harness = np.subtract(heard[1:], sent), np.subtract(sent, heard[:-1])
    outcomes = np.where(round_trips * rate > 1, Outcome.LATE, Outcome.ON_TIME)
    controls = np.array([command.control for command in commands])
    effort = np.einsum("sc,sc,s", controls, controls, durations)
    return Flight.collect(
        times, np.array(states), noise, commands, outcomes, round_trips, harness, effort
    )
