"""The noisy lander beside the ideal one, both on a plant that is written out apart."""

import numpy as np
import pytest

from lander import DELAY_PERIODS, FINAL_TIME, NOISE, PERIOD, TARGET, after_a_period, rates
from mecp_ground.model.program import flight_program
from mecp_ground.model.stored import load_model
from mecp_onboard.layout import CONTROL, STATE, TIME_TO_GO
from mecp_onboard.runtime.controller import Controller

pytestmark = pytest.mark.integration
RUNS = 500


def land(name, starts, rng=None):
    """The last states, the efforts as delivered and the peak commands. No `rng`, no flaws."""
    controller = Controller(flight_program(load_model(name)), runs=RUNS)
    truth, acting = np.hstack([starts, np.zeros((RUNS, 4))]), np.zeros((RUNS, 2))
    truth[:, 6:] = rng.uniform(-0.05, 0.05, (RUNS, 2)) if rng else 0
    commands, efforts = [acting] * DELAY_PERIODS, np.zeros(RUNS)
    for step in range(round(FINAL_TIME / PERIOD)):
        noise = NOISE * rng.standard_normal((RUNS, 4)) if rng else 0
        controller.requests[:, TIME_TO_GO] = FINAL_TIME - step * PERIOD
        controller.requests[:, STATE:] = truth[:, :4] + noise
        controller.advance()
        commands.append(controller.replies[:, CONTROL:].copy())
        if rng:
            truth, acting = after_a_period(truth, acting, commands[step])
        else:
            acting = commands[-1]
            truth = truth + PERIOD * rates(truth + PERIOD / 2 * rates(truth, acting), acting)
        efforts += PERIOD * np.sum(((1 + truth[:, 6:]) * acting) ** 2, axis=1)
    return truth[:, :4], efforts, np.linalg.norm(commands, axis=2).max(axis=0)


def test_noise_delay_lag_and_a_wrong_thrust_cost_little_accuracy_effort_or_peak():
    rng = np.random.default_rng(7)
    starts = rng.uniform([2000, -8500, -45, 130], [2600, -7000, -30, 160], (RUNS, 4))
    _, ideal_efforts, ideal_peaks = land("lunar_landing", starts)
    ends, efforts, peaks = land("noisy_lander", starts, rng)
    worst, excess = np.abs(ends - TARGET).max(axis=0), np.abs(efforts / ideal_efforts - 1).max()
    print(f"misses {worst}, effort {excess:.2%}, peak {(peaks / ideal_peaks).max():.2f}")
    assert (worst < [0.3, 0.3, 0.08, 0.08]).all()
    assert excess < 0.02 and (peaks < 1.5 * ideal_peaks).all()
