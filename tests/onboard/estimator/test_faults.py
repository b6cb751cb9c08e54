"""Landings with faulty sensors and a faulty line, against a lander that is written out apart."""

from dataclasses import replace

import numpy as np
import pytest

import mecp
from lander import DELAY_PERIODS, FINAL_TIME, NOISE, PERIOD, START, after_a_period
from mecp import Status
from mecp_ground.model.program import flight_program
from mecp_ground.model.stored import load_model
from mecp_ground.problems.loader import parse_problem
from mecp_onboard.runtime.controller import Controller
from mecp_onboard.runtime.program import load_program

pytestmark = pytest.mark.integration
TOLERANCES = [0.3, 0.3, 0.08, 0.08]


def land(spoil=lambda step, measured: measured, gust=0.0, **options):
    """`spoil` gives what is sent, or None for a step that is lost. The gust sets in at 100 s."""
    controller, rng = mecp.load("noisy_lander", **options), np.random.default_rng(3)
    truth, acting = np.array([*START, 0.2, -0.1, -0.05, 0.05]), np.zeros(2)
    commands, statuses = [acting] * DELAY_PERIODS, {}
    for step in range(round(FINAL_TIME / PERIOD)):
        sent = spoil(step, truth[:4] + NOISE * rng.standard_normal(4))
        if sent is not None:
            control, statuses[step], *_ = controller.step(FINAL_TIME - step * PERIOD, sent)
        commands.append(control)
        truth[5] += gust * (step == 2000)
        truth, acting = after_a_period(truth, acting, commands[step])
    assert (np.abs(truth[:4]) < TOLERANCES).all(), truth
    return controller.estimate, statuses, np.array(commands)


def test_both_back_ends_give_the_same_landing():
    (estimate, statuses, commands), other = land(), land(backend="tflite")[2]
    assert estimate.gated == 0 and set(statuses.values()) == {Status.OK}
    assert np.abs(commands - other).max() < 1e-3


def test_wild_and_missing_measurements_are_counted_and_the_flight_goes_on():
    wild = dict(
        zip(range(100, 2400, 300), [np.nan, np.inf, -1e300, 1e6, 20, -9, 50, None], strict=True)
    )

    def spoil(step, measured):
        if 1200 <= step < 1240:
            return [np.nan] * 4
        if 1400 <= step < 1500:  # stuck, but where the lander cannot be
            return [1e7, *measured[1:]]
        if step in wild:
            return [wild[step] and measured[0] + wild[step], *measured[1:]]
        return measured

    estimate, statuses, _ = land(spoil)
    gated = {step for step, status in statuses.items() if status == Status.GATED}
    assert gated == {*wild, *range(1200, 1240), *range(1400, 1500)}
    assert estimate.gated == len(wild) + 4 * 40 + 100


def test_a_filter_that_a_wrong_first_measurement_locked_out_recovers():
    estimate, statuses, _ = land(lambda step, measured: measured if step else np.zeros(4))
    assert estimate.gated > 0 and {statuses[step] for step in range(100, 2400)} == {Status.OK}


def test_it_follows_a_gust_far_beyond_the_declared_drift():
    assert land(gust=0.5)[0].disturbance[3] == pytest.approx(0.4, abs=0.1)


def test_it_bridges_lost_steps_and_starts_afresh_after_a_long_silence():
    def spoil(step, measured):
        return None if step % 7 in (2, 3) or 1000 < step < 1100 else measured

    assert land(spoil)[0].gated == 0


@pytest.mark.parametrize("dead, status", [(1, Status.NOT_FINITE), (3, Status.GATED)])
def test_a_dead_sensor_stops_guidance_unless_another_reveals_its_state(dead, status):
    controller, truth = mecp.load("noisy_lander"), np.array([*START, 0, 0, 0, 0])
    for step in range(5):
        sent = np.where(np.arange(4) == dead, np.nan, truth[:4])
        command = controller.step(FINAL_TIME - step * PERIOD, sent)
        truth = after_a_period(truth, np.zeros(2), np.zeros(2))[0]
    assert command.status == status


def test_it_coasts_until_something_is_measured():
    controller = mecp.load("noisy_lander")
    assert controller.estimate is None and mecp.load("proximity").estimate is None
    silent = controller.step(FINAL_TIME, [np.nan] * 4)
    assert silent.status == Status.NOT_FINITE and not silent.control.any()
    assert controller.step(FINAL_TIME - PERIOD, START).status == Status.OK
    assert controller.estimate.gated == 4
    assert controller.step(0.0, START).status == Status.FINISHED
    assert controller.step(FINAL_TIME + PERIOD, START).status == Status.TOO_EARLY
    controller.reset()
    assert controller.estimate is None


def test_a_filter_that_is_no_longer_finite_starts_afresh_and_says_so():
    program = flight_program(load_model("noisy_lander"))
    controller, statuses = Controller(program), []
    for step in range(4):
        if step == 2:
            controller.memory[load_program(program, "vehicle").AT.variances] = np.inf
        statuses.append(controller.step(FINAL_TIME - step * PERIOD, START).status)
    assert statuses == [Status.OK, Status.OK, Status.REFINEMENT_DROPPED, Status.OK]


@pytest.mark.slow
def test_a_disturbance_that_cannot_be_cancelled_is_marked():
    """The added term is zero, and its slope is zero over zero."""
    model = load_model("noisy_lander")
    text = model.problem.toml.replace("+ ah", "+ ah + sqrt(max(h - 1e4, 0))")
    controller = Controller(flight_program(replace(model, problem=parse_problem(text, "root"))))
    command = controller.step(FINAL_TIME, START)
    assert command.status == Status.REFINEMENT_DROPPED
    sound = mecp.load("noisy_lander").step(FINAL_TIME, START)
    assert command.control == pytest.approx(sound.control, abs=1e-3)
