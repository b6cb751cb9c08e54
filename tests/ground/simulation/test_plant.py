"""The plant against closed forms and scipy's implicit integrator."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import mecp
from mecp_ground.simulation.closed_loop import close_loop
from mecp_ground.simulation.plant import Plant
from mecp_ground.simulation.scenario import Trial

pytestmark = pytest.mark.integration
PERIOD, STEPS = 0.01, 10
COMMANDS = np.random.default_rng(0).uniform(-2, 2, STEPS)


def plant_of(dynamics, **parameters):
    problem = mecp.Problem(
        name="plant",
        states=list(dynamics),
        controls=["u"],
        parameters=parameters,
        dynamics=dynamics,
        terminal=list(dynamics)[:1],
        final_time=STEPS * PERIOD,
        control_period=PERIOD,
        envelope=dict.fromkeys(dynamics, [-1, 1]),
    )
    return Plant(problem)


def trial(start, parameters=(), time=STEPS * PERIOD, noise=0.0):
    start = np.array(start, float)
    return Trial(0, start, time, np.array(parameters, float), np.full(len(start), noise), 0)


def fly(plant, *trials):
    plant.reset(trials)
    return close_loop(plant, lambda step, _: np.full((len(trials), 1), COMMANDS[step]))


def held(a, b, start):
    """The exact states of a linear plant under COMMANDS."""
    step, states = expm(PERIOD * np.vstack([np.c_[a, b], np.zeros(len(b) + 1)])), [start]
    for command in COMMANDS:
        states.append((step @ np.append(states[-1], command))[:-1])
    return np.array(states)


@pytest.fixture(scope="module")
def motor():
    rates = {"theta": "w", "w": "(0.0274*i - 3.5e-6*w)/3.2e-6", "i": "(u - 4*i - 0.0274*w)/L"}
    return plant_of(rates, L=1.0)


@pytest.mark.parametrize("inductance", [1.0, 1e-3, 2.75e-6, 1e-9])
def test_a_motor_follows_its_closed_form_however_fast_its_current(motor, inductance):
    a = np.array([[0, 1, 0], [0, -3.5e-6 / 3.2e-6, 0.0274 / 3.2e-6], [0, -0.0274, -4]])
    a[2] /= inductance
    exact = held(a, [0, 0, 1 / inductance], [0.5, 1.0, 0.0])
    (states,) = fly(motor, trial(exact[0], [inductance]))
    assert (np.abs(states - exact) <= 1e-8 * np.abs(exact).max(axis=0)).all()
    assert motor.cost[0] == pytest.approx(COMMANDS @ COMMANDS * PERIOD, rel=1e-12)


def test_a_fast_mode_that_rings_is_not_damped_away():
    plant = plant_of({"x": "1e5*y", "y": "u - 1e5*x"})
    exact = held([[0, 1e5], [-1e5, 0]], [0, 1], [1.0, 0.0])
    assert fly(plant, trial(exact[0]))[0] == pytest.approx(exact, abs=1e-8)


def test_a_stiff_nonlinear_plant_agrees_with_radau():
    def rates(_, state, u):
        return [np.sin(state[1]) - state[0], 1e5 * (u - state[1] - state[1] ** 3)]

    state = [0.3, 0.0]
    for u in COMMANDS[:3]:
        options = {"args": (u,), "rtol": 1e-10, "atol": 1e-12}
        state = solve_ivp(rates, (0, PERIOD), state, "Radau", **options).y[:, -1]
    plant = plant_of({"x": "sin(a) - x", "a": "1e5*(u - a - a^3)"})
    assert fly(plant, trial([0.3, 0.0], time=3 * PERIOD))[0, -1] == pytest.approx(state, abs=1e-9)


def test_a_run_that_blows_up_becomes_nan_and_spares_its_neighbour():
    plant = plant_of({"x": "x^2 + 0*u", "y": "u"})
    gone, kept = fly(plant, trial([40.0, 0.0]), trial([1.0, 0.0]))[:, :, 0]
    assert gone[2] == pytest.approx(1 / (1 / 40 - 0.02)) and np.isnan(gone[3:]).all()
    assert kept[-1] == pytest.approx(1 / (1 - 0.1), rel=1e-12)
    assert np.isnan(plant.cost).tolist() == [True, False]


def test_a_shorter_run_waits_at_its_start_and_a_reset_forgets_everything(motor):
    trials = trial([0, 0, 0], [1e-9]), trial([1, 2, 0], [1.0], time=2.5 * PERIOD)
    first = fly(motor, *trials)
    assert (first[1, :8] == [1, 2, 0]).all()
    assert motor.cost[1] == pytest.approx(COMMANDS[7:] ** 2 @ [0.5, 1, 1] * PERIOD)
    assert np.array_equal(fly(motor, *trials), first)


def test_noise_reaches_the_measurement_and_not_the_state(motor):
    motor.reset([trial([1, 2, 3], [1.0], time=10.0, noise=0.1)])
    added = np.array([motor.measure(step)[0] for step in range(1000)]) - [1, 2, 3]
    assert added.std(axis=0) == pytest.approx(0.1, rel=0.1)
    assert motor.state.tolist() == [[1, 2, 3]]
