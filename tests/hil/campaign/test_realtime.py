"""Real time. Nothing here needs the machine to keep up: each check holds however late it runs."""

import gc

import numpy as np
import pytest

import mecp
from mecp_ground.simulation.plant import Plant
from mecp_ground.simulation.scenario import plan_trials
from mecp_hil.bench.replay import compare_flight
from mecp_hil.campaign.flight import Deadline
from mecp_hil.campaign.lockstep import fly_lockstep
from mecp_hil.campaign.realtime import fly_realtime

pytestmark = pytest.mark.integration
PERIOD, RATE = 0.025, 50.0
CART = mecp.Problem(
    name="cart",
    states=["x", "v"],
    controls=["unused", "u"],
    final_time=1.0,
    control_period=PERIOD,
    dynamics={"x": "v + 0*unused", "v": "u"},
    terminal=["x", "v"],
    envelope={"x": [1.0, 2.0], "v": [0.0, 0.1]},
)


def fly_cart(link):
    (trial,) = plan_trials(CART, 1, 0)
    return fly_realtime(link, Plant(CART), trial, RATE)


def watch_steps(link):
    """A list that gains, for each step of a run that is sent, whether the collector was on."""
    send, seen = link.send, []

    def watched(time_to_go, state):
        if time_to_go > 0:
            seen.append(gc.isenabled())
        send(time_to_go, state)

    link.send = watched
    return seen


def test_a_command_acts_from_its_arrival_until_the_next_arrives(far_end, open_link):
    flight = fly_cart(open_link(far_end.port, delay=0.013, lose=0.1))
    answered = flight.statuses >= 0
    assert answered.any() and not answered.all()
    assert Deadline.ON_TIME not in flight.outcomes  # 26 ms of delay, and a period of 20
    lateness = (flight.harness_us + flight.round_trip_us)[answered] / 1e6
    arrivals = np.minimum(1 - flight.time_to_go[:-1][answered] + lateness * RATE * PERIOD, 1)
    held, controls = np.diff(arrivals, append=1), flight.controls[answered]
    assert flight.states[-1, 1] - flight.states[0, 1] == pytest.approx(
        controls[:, 1] @ held, rel=1e-5
    )
    assert flight.effort == pytest.approx(np.square(controls).sum(axis=1) @ held, rel=1e-5)


def test_the_plant_does_not_wait_for_a_target_that_restarts(far_end, open_link):
    link = open_link(far_end.port)
    far_end.reboot()
    flight = fly_cart(link)
    assert link.take_events()["restarts"] == 1
    assert flight.outcomes[flight.outcomes != Deadline.NOT_SENT][0] == Deadline.LOST
    assert flight.controls[flight.statuses >= 0][0, 1] == 1


def test_a_replay_forgets_the_run_where_the_target_restarted(far_end, open_link):
    link = open_link(far_end.port)
    send = link.send

    def reboot_after_five(time_to_go, state):
        if link.steps_sent == 5:
            far_end.reboot()
        send(time_to_go, state)

    link.send = reboot_after_five
    flight = fly_cart(link)
    assert len(flight.restart_steps) == 1
    _, differences, statuses_differing = compare_flight(link, flight)
    assert (differences.max(), statuses_differing) == (0, 0)


def test_a_restart_that_outlasts_the_run_is_still_counted(far_end, open_link):
    link = open_link(far_end.port)
    far_end.reboot()
    far_end.behaviour = lambda data: far_end.answer(data) if link.steps_sent > 40 else b""
    assert (fly_cart(link).statuses < 0).all()
    assert link.take_events()["restarts"] == 1
    link.begin_run()
    assert link.exchange(1.0, [5.0, 0.0]).control == (5.0, 1)


def test_steps_that_the_harness_is_too_late_for_are_not_sent(far_end, open_link):
    (trial,) = plan_trials(CART, 1, 0)
    link = open_link(far_end.port)
    sent = watch_steps(link)
    flight = fly_realtime(link, Plant(CART), trial, 1e7)
    assert np.count_nonzero(flight.outcomes == Deadline.NOT_SENT) == 40 - len(sent) > 0


def test_the_garbage_collector_is_off_during_a_run_of_either_mode(far_end, open_link):
    (trial,) = plan_trials(CART, 1, 0)
    link = open_link(far_end.port)
    collecting = watch_steps(link)
    fly_lockstep(link, Plant(CART), trial, RATE)
    fly_cart(link)
    assert len(collecting) > 40 and not any(collecting) and gc.isenabled()


def test_one_frame_in_a_hundred_lost_finishes_and_reports_the_degradation(
    served, clean, flights, tmp_path
):
    faults = {"lose": 0.01}
    result = mecp.hil("proximity", port=served, runs=3, realtime=True, faults=faults, out=tmp_path)
    deadlines = result["deadlines"]
    assert (result["runs"], result["mode"], result["link"]["retries"]) == (3, "realtime", 0)
    # Microseconds from when each step was due until it was sent, and until it was answered.
    sent = np.concatenate([flight.harness_us for flight in flights(tmp_path)])
    heard = sent + np.concatenate([flight.round_trip_us for flight in flights(tmp_path)])
    assert deadlines["lost"] == np.sum(np.isnan(heard) & ~np.isnan(sent)) > 0
    assert np.sum(~(heard < 1000.01)) <= result["deadlines_missed"] <= np.sum(~(heard < 999.99))
    # Off the optimal path, a run either ends further away or pays more to arrive.
    assert any(
        result[key]["max"] > clean[key]["max"] for key in ("terminal_error", "effort_excess")
    )
