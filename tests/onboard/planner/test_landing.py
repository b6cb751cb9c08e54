"""The planned flight core, on the built-in Mars lander and a plant of the test's own."""

import math

import numpy as np
import pytest

import mecp
from mecp import Status

pytestmark = pytest.mark.integration
PERIOD, LOW, HIGH, SLOPE = 0.05, 4971.8, 13258.2, 0.0699268
START, LEAST_FUEL, BEST_TIME = [2000, 1500, 90, -70, 1905], 369.71939, 70.3095  # as in hard.json


def hold(state, thrust, tilt, time):
    """The rocket equation, integrated exactly."""
    x, h, vx, vh, m = state
    flow = thrust / 1966.07
    left = m - flow * time
    gain = 1966.07 * math.log(m / left)
    way = 1966.07 * time - left / flow * gain
    sine, cosine, fall = math.sin(tilt), math.cos(tilt), 3.7114 * time
    moved = x + vx * time + way * sine, h + (vh - fall / 2) * time + way * cosine
    return [*moved, vx + gain * sine, vh + gain * cosine - fall, left]


def land(controller, start, strength=1.0, lost=()):
    controller.reset()
    states, commands = [start], []
    while not commands or commands[-1].time_to_go > PERIOD:
        sample = [math.nan] * 5 if len(commands) in lost else states[-1]
        commands.append(controller.step(None, sample))
        thrust, tilt = commands[-1].control
        states.append(
            hold(states[-1], strength * thrust, tilt, min(PERIOD, commands[-1].time_to_go))
        )
    return np.array(states), commands


@pytest.fixture(scope="module")
def controller():
    return mecp.load("mars_landing")


def test_the_hardest_corner_lands_within_a_hundredth_of_the_least_fuel(controller):
    states, commands = land(controller, START)
    assert np.abs(states[-1, :4]).max() < 1e-3
    assert 1 < (1905 - states[-1, 4]) / LEAST_FUEL < 1.01
    assert (states[:, 1] - SLOPE * states[:, 0]).min() > -1e-3
    assert all(LOW <= c.control[0] <= HIGH and c.status == Status.OK for c in commands)
    assert len(commands) * PERIOD == pytest.approx(BEST_TIME, rel=0.01)
    assert commands[0].time_to_go == pytest.approx(BEST_TIME, rel=0.036)  # as the manual says


@pytest.mark.parametrize("strength, miss", [(0.999, 1e-3), (0.997, 0.085), (0.99, 1.9)])
def test_the_reserve_makes_up_for_a_weak_engine_as_far_as_the_manual_says(
    controller, strength, miss
):
    states, _ = land(controller, [1750, 1650, 75, -62, 1890], strength)
    assert abs(states[-1, 0]) < miss and np.abs(states[-1, 1:4]).max() < miss / 5


def test_a_run_stays_finished_until_it_is_reset(controller):
    _, commands = land(controller, START)
    after = controller.step(None, START)
    assert (after.status, after.time_to_go) == (Status.FINISHED, 0.0)
    controller.reset()
    assert controller.step(None, START).control.tolist() == commands[0].control.tolist()


def test_a_fall_that_cannot_be_stopped_is_unsafe_and_gets_full_thrust_upwards(controller):
    controller.reset()
    # At 3.3 m/s^2, stopping from 80 m/s takes 970 m.
    commands = [controller.step(None, [500, 300, 0, -80, 1900]) for _ in range(20)]
    # A period's mean takes in a little of the second knot, which keeps some of the reserve.
    assert all(c.status == Status.UNSAFE and c.control[0] > HIGH - 0.05 for c in commands)
    assert commands[-1].control[1] == pytest.approx(-math.atan(SLOPE), abs=0.15)


def lift(controller, height):
    """Two seconds before the end. Returns the states from there on, and the statuses."""
    states, _ = land(controller, START)
    controller.reset()
    for state in states[:-40]:
        command = controller.step(None, state)
    states, statuses = [state + [0, height, 0, 0, 0]], []
    while command.time_to_go > PERIOD:
        command = controller.step(None, states[-1])
        states.append(hold(states[-1], *command.control, min(PERIOD, command.time_to_go)))
        statuses.append(command.status)
    return np.array(states), statuses


@pytest.mark.parametrize("height", [60, 150])
def test_a_lander_that_is_lifted_at_the_last_does_not_land_and_says_so(controller, height):
    states, statuses = lift(controller, height)
    assert statuses[0] == Status.OFF_TARGET and statuses[-1] != Status.OK
    assert len(statuses) < 3 * 40 and 0.8 * height < states[-1, 1] < height


def test_a_lander_that_is_lifted_beyond_its_fuel_says_so_to_the_end(controller):
    _, statuses = lift(controller, 300)  # by collocation, it lacks 23 kg
    assert statuses[0] == Status.OFF_TARGET and Status.OK not in statuses
    assert len(statuses) > 3 * 40


def test_whatever_comes_in_the_command_is_finite_and_within_limits(controller):
    rng = np.random.default_rng(0)
    for number in range(3000):
        if number % 7 == 0:
            controller.reset()
        state = START * np.where(rng.random(5) < 0.3, rng.standard_cauchy(5), 1)
        state[rng.random(5) < 0.1] = rng.choice([np.nan, np.inf, -1e300, 0.0, 1e-300])
        command = controller.step(None, state)
        assert LOW <= command.control[0] <= HIGH and math.isfinite(command.control[1])
        assert 0 <= command.time_to_go <= 120
        if not np.isfinite(state).all():
            assert command.status == Status.NOT_FINITE


def test_a_lost_measurement_does_not_spoil_the_landing(controller):
    states, _ = land(controller, START)
    controller.reset()
    for step, state in enumerate(states[:200]):
        command = controller.step(None, state * (np.nan if step == 100 else 1))
    assert command.status == Status.OK
    assert command.time_to_go == pytest.approx((len(states) - 200) * PERIOD, rel=0.043)


@pytest.mark.parametrize(
    "lost",
    [range(100, 101), range(600, 700), range(1300, 1320), range(1, 2000, 2)],
    ids=["one", "five seconds", "a second of the held plan", "every other"],
)
def test_the_plan_is_flown_through_lost_measurements(controller, lost):
    states, commands = land(controller, START, lost=lost)
    missed = [step for step in lost if step < len(commands)]
    assert [n for n, c in enumerate(commands) if c.status != Status.OK] == missed
    assert {commands[step].status for step in missed} == {Status.NOT_FINITE}
    jumps = np.abs([commands[step].control - commands[step - 1].control for step in missed])
    assert (jumps < [0.05 * (HIGH - LOW), 0.01]).all()
    assert np.abs(states[-1, :4]).max() < 1e-2 and (1905 - states[-1, 4]) / LEAST_FUEL < 1.01
