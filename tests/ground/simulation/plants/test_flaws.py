"""Delay, lag, gains, disturbances and sensors, against closed forms for a cart."""

import numpy as np
import pytest

from mecp import BadInput, Problem
from mecp_ground.simulation.closed_loop import close_loop
from mecp_ground.simulation.plant import Plant
from mecp_ground.simulation.scenario import plan_trials

pytestmark = pytest.mark.integration

DELAYS, LAGS = np.array([0.137, 0.2]), np.array([0.3, 0.0])
KEYS = {
    "name": "carts",
    "states": ["x", "v", "w"],
    "controls": ["a", "b"],
    "final_time": 2.0,
    "control_period": 0.1,
    "terminal": ["x", "v", "w"],
    "dynamics": {"x": "v", "v": "a", "w": "b"},
    "envelope": {"x": 0, "v": 0, "w": 0},
}
LATE = Problem(**KEYS, constraints=["a <= 3"], actuators={"delay": DELAYS, "lag": LAGS})
WINDY = Problem(**KEYS, disturbances={"v": 0.5}, sensors={"x": 0.25, "v": "none"})


def speeds(commands, times, gains, end):
    """By superposing each change of command's step response."""
    since = (end - times[:, None] - DELAYS).clip(0)
    with np.errstate(all="ignore"):
        ramps = since - np.nan_to_num(LAGS * -np.expm1(-since / LAGS))
    return gains * np.sum(np.diff(commands, axis=0, prepend=0) * ramps, axis=0)


def test_a_command_acts_late_weakened_and_through_its_lag():
    trials = plan_trials(LATE, 3, 0, gain={"a": (1.5, 2), "b": 0.5})
    commands, plant = np.random.default_rng(0).uniform(-3, 3, (20, 2)), Plant(LATE)
    plant.reset(trials)
    states = close_loop(plant, lambda step, _: np.tile(commands[step], (3, 1)))
    for trial, flown in zip(trials, states, strict=True):
        expected = [speeds(commands, np.arange(20) / 10, trial.gains, k / 10) for k in range(21)]
        np.testing.assert_allclose(flown[:, 1:], expected, atol=1e-11)
    assert len({trial.gains[0] for trial in trials}) == 3
    # A constraint on a control is on what is commanded, not on twice that.
    np.testing.assert_allclose(plant.margins, 3 - commands[:, 0].max())


def test_holds_of_any_length_are_delayed_alike():
    rng, plant = np.random.default_rng(1), Plant(LATE)
    plant.reset(plan_trials(LATE, 2, 0))
    commands, holds = rng.uniform(-3, 3, (30, 2, 2)), rng.choice([0, 0.003, 0.05, 0.4], (30, 2))
    for command, hold in zip(commands, holds, strict=True):
        plant.advance(command, hold)
    for run, times in enumerate((holds.cumsum(axis=0) - holds).T):
        expected = speeds(commands[:, run], times, 1.0, holds[:, run].sum())
        np.testing.assert_allclose(plant.state[run, 1:], expected, atol=1e-11)


def test_a_disturbance_has_its_spread_at_every_moment_and_changes_slowly():
    plant = Plant(WINDY)
    plant.reset(plan_trials(WINDY, 1000, 0))
    states = close_loop(plant, lambda *_: np.zeros((1000, 2)))
    pushes = np.diff(states[:, :, 1]) / 0.1
    np.testing.assert_allclose(pushes.std(axis=0), 0.5, rtol=0.07)  # three standard errors
    assert np.corrcoef(pushes[:, 0], pushes[:, -1])[0, 1] == pytest.approx(np.cos(0.95), abs=0.07)
    assert not states[:, :, 2].any()


def test_a_run_costs_what_its_actuators_delivered_whatever_else_pushed_it_along():
    plant, commands = Plant(WINDY), np.array([[1.0, 2.0]] * 4)
    plant.reset(trials := plan_trials(WINDY, 4, 0, gain={"a": (0.5, 1.5), "b": (0.5, 1.5)}))
    close_loop(plant, lambda *_: commands)
    delivered = commands * [trial.gains for trial in trials]
    np.testing.assert_allclose(plant.effort, 2.0 * np.sum(delivered**2, axis=1), rtol=1e-12)
    np.testing.assert_array_equal(plant.cost, plant.effort)


def test_a_final_cost_is_that_of_the_state_in_which_a_disturbed_run_ended():
    dynamics = {"x": "v", "v": "a*cos(b)", "w": "a*cos(b)"}  # w counts the fuel
    problem = Problem(
        **KEYS | {"dynamics": dynamics, "terminal": ["x"]},
        cost={"final": "w"},
        disturbances={"v": 0.1},
    )
    plant = Plant(problem)
    plant.reset(plan_trials(problem, 3, 0))
    ends = close_loop(plant, lambda *_: np.array([[1.0, 0.5]] * 3))[:, -1]
    assert np.abs(ends[:, 1] - ends[:, 2]).min() > 1e-3
    np.testing.assert_allclose(plant.cost, 2.0 * np.cos(0.5), rtol=1e-12)


def test_sensors_have_the_files_noise_unless_it_is_replaced_and_a_bias_for_each_run():
    def errors(**options):
        return np.array([trial.noise(50) for trial in plan_trials(WINDY, 400, 0, **options)])

    stated, replaced = errors(), errors(noise={"x": 0}, bias={"w": 2.0})
    assert stated[:, :, 0].std() == pytest.approx(0.25, rel=0.02)
    assert np.isnan(stated[:, :, 1]).all()
    assert not stated[:, :, 2].any() and not replaced[:, :, 0].any()
    assert not np.ptp(replaced[:, :, 2], axis=1).any()
    assert replaced[:, 0, 2].std() == pytest.approx(2.0, rel=0.11)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"gain": {"x": 1}}, "gain.x: 'x' is not known"),
        ({"gain": {"a": (2, 1)}}, "lower end first"),
        ({"bias": {"x": -1}}, "bias is negative"),
        ({"bias": {"v": 1}}, "v is not measured"),
        ({"noise": {"v": 1}}, "v is not measured"),
        ({"settings": {"mass": 1}}, "not a setting"),
    ],
)
def test_a_dispersion_that_cannot_be_flown_is_refused(options, words):
    with pytest.raises(BadInput, match=words):
        plan_trials(WINDY, 1, 0, **options)
