"""The filter in flight, against a textbook one and against its own account of its errors."""

import numpy as np
import pytest
from scipy.stats import chi2

import mecp
from lander import DELAY_PERIODS, FINAL_TIME, NOISE, PERIOD, START, TARGET, after_a_period
from mecp_ground.model.program import flight_program
from mecp_ground.model.stored import load_model
from mecp_onboard.layout import CONTROL, STATE, TIME_TO_GO
from mecp_onboard.runtime.controller import Controller
from mecp_onboard.runtime.program import load_program

pytestmark = pytest.mark.integration


@pytest.fixture(scope="module")
def program():
    return flight_program(load_model("noisy_lander"))


def belief(vehicle, memory):
    at = vehicle.AT
    columns = memory[at.columns :][:64].reshape(8, 8)
    return memory[at.estimate :][:8], columns.T * memory[at.variances :][:8] @ columns


def test_it_agrees_with_a_textbook_filter(program):
    """Dense, in Joseph's form, with every measurement at once and slopes by differences."""
    vehicle, rng = load_program(program, "vehicle"), np.random.default_rng(0)
    controller, sensed = mecp.load("noisy_lander"), np.eye(4, 8)
    truth, acting = np.array([*START, 0.1, -0.2, 0.04, -0.03]), np.zeros(2)
    vector, covariance = vehicle.PRIOR.copy(), np.diag(vehicle.PRIOR_VARIANCE)
    commands, noise = [np.zeros(2)] * DELAY_PERIODS, np.diag(NOISE**2)
    for step in range(300):
        measured = truth[:4] + NOISE * rng.standard_normal(4)
        commands.append(controller.step(FINAL_TIME - step * PERIOD, measured).control)
        gain = covariance[:, :4] @ np.linalg.inv(covariance[:4, :4] + noise)
        vector, kept = vector + gain @ (measured - vector[:4]), np.eye(8) - gain @ sensed
        covariance = kept @ covariance @ kept.T + gain @ noise @ gain.T

        own, own_covariance = belief(vehicle, controller.memory)
        sigmas, estimate = np.sqrt(np.diag(covariance)), controller.estimate
        assert np.abs((own - vector) / sigmas).max() < 5e-3
        assert np.abs((own_covariance - covariance) / np.outer(sigmas, sigmas)).max() < 5e-3
        assert estimate.sigma == pytest.approx(sigmas[:4], rel=5e-3)
        assert np.hstack([estimate.state, estimate.disturbance[2:], estimate.gain - 1]) == (
            pytest.approx(own)
        )

        nudged = after_a_period(vector + 1e-3 * np.eye(9, 8), acting, commands[step])[0]
        vector, transition = nudged[8], (nudged[:8] - nudged[8]).T / 1e-3
        covariance = transition @ covariance @ transition.T + np.diag(vehicle.DRIFT)
        truth, acting = after_a_period(truth, acting, commands[step])


def test_its_errors_pass_a_chi_square_test_through_the_endgame(program):
    """The truth wanders as the filter assumes. Its squared errors must be neither high nor low."""
    runs, vehicle, rng = 200, load_program(program, "vehicle"), np.random.default_rng(1)
    controller, steps = Controller(program, runs=runs), round(FINAL_TIME / PERIOD)
    truth = np.sqrt(vehicle.PRIOR_VARIANCE) * rng.standard_normal((runs, 8))
    truth[:, :4], acting = START, np.zeros((runs, 2))
    commands = [acting] * DELAY_PERIODS
    low, high = chi2.ppf([5e-4, 1 - 5e-4], 8 * runs)
    for step in range(steps):
        controller.requests[:, TIME_TO_GO] = FINAL_TIME - step * PERIOD
        controller.requests[:, STATE:] = truth[:, :4] + NOISE * rng.standard_normal((runs, 4))
        controller.advance()
        commands.append(controller.replies[:, CONTROL:].copy())
        if step in (0, 20, 400, 1500, steps - 1):
            beliefs = [belief(vehicle, memory) for memory in controller._memories]
            errors = truth - [vector for vector, _ in beliefs]
            weighted = np.linalg.solve([covariance for _, covariance in beliefs], errors[..., None])
            assert low < np.sum(errors * weighted[..., 0]) < high, step
        truth, acting = after_a_period(truth, acting, commands[step])
        truth += np.sqrt(vehicle.DRIFT) * rng.standard_normal((runs, 8))
    designed = load_model("noisy_lander").features.estimator.terminal_sigmas
    assert controller.estimate.sigma == pytest.approx(designed, rel=0.15)
    misses = truth[:, :4] - TARGET
    assert np.sqrt(np.mean(misses**2, axis=0)) == pytest.approx(designed, rel=0.25)


def test_the_covariance_stays_positive_and_the_command_finite_whatever_comes_in(program):
    runs, vehicle, rng = 300, load_program(program, "vehicle"), np.random.default_rng(2)
    controller = Controller(program, runs=runs)
    odd = [np.nan, np.inf, -np.inf, 0.0, 5e-324, -1.0, 0.999, 3.0, 1e12, -1e150, 1.7e308]
    for step in range(200):
        requests = np.tile([FINAL_TIME - step * PERIOD, *START], (runs, 1))
        spoilt = rng.random(requests.shape) < np.linspace(0, 0.6, runs)[:, None]
        with np.errstate(over="ignore"):
            requests[spoilt] *= rng.choice(odd, spoilt.sum())
        controller.requests[:] = requests
        controller.advance()
        assert np.abs(controller.replies[:, CONTROL:]).max() < 30
        begun = controller._memories[controller._memories[:, vehicle.AT.mode] > 0]
        variances = begun[:, vehicle.AT.variances :][:, :8]
        assert np.isfinite(variances).all() and (variances > 0).all()
