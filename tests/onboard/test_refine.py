"""Refinement on a circle, from a network that always guesses the same costate."""

import numpy as np
import pytest

from mecp import Status
from mecp_ground.flight import flight_program
from mecp_ground.learning.features import Features
from mecp_ground.learning.network import Layer, Network
from mecp_ground.learning.scaling import Ranges, Shooting
from mecp_ground.learning.tflite_file import to_tflite
from mecp_ground.model import Model
from mecp_ground.problems.loader import parse_problem
from mecp_onboard.controller import Controller
from support import PROBLEMS

GUESS = np.array([0.5, 0.0625])


@pytest.fixture(scope="module")
def controller(tmp_path_factory):
    text = (PROBLEMS / "circle.toml").read_text()
    text = f"control_period = 0.01\n{text}\n[envelope]\nx = 0\ny = 0"
    outputs = np.append(GUESS, 2 * GUESS) / 4
    layers = Layer(np.zeros((4, 4)), np.zeros(4)), Layer(np.zeros((4, 4)), outputs)
    model = Model(
        tmp_path_factory.mktemp("circle"),
        parse_problem(text, "circle"),
        to_tflite(Network(layers)),
        Features(False, (0, 1), (1, 1), (1,), 1),
        Ranges((-2, -2), (2, 2), (0, -99, -2, -2), (3, 99, 2, 2), (-4,) * 4, (4,) * 4),
        Shooting(4, 6, (1.0, 1.0), 3.0, 1.0),
        {},
    )
    return Controller(flight_program(model), refine=True)


def test_a_rough_guess_is_corrected_to_the_straight_way_out(controller):
    command = controller.step(1.0, [0.48, 0.14])
    assert (command.status, command.locally_optimal) == (Status.OK, True)
    assert command.control == pytest.approx([0.48, 0.14], abs=1e-7)
    assert command.residual < 1e-7


def test_a_plan_through_the_centre_fails_the_conjugate_test(controller):
    command = controller.step(2.5, [-0.3, -0.04])
    assert (command.status, command.locally_optimal) == (Status.NOT_OPTIMAL, False)
    assert command.control == pytest.approx(GUESS)


def test_a_correction_is_right_or_else_dropped_for_the_networks_command(controller):
    rng, statuses = np.random.default_rng(0), []
    for state, time in zip(rng.uniform(-1, 1, (3000, 2)), rng.uniform(0.2, 3, 3000), strict=True):
        command = controller.step(time, state)
        statuses.append(command.status)
        if command.status != Status.OK:
            assert command.control == pytest.approx(GUESS)
        elif command.residual < 1e-8:
            nearest = state / np.linalg.norm(state)
            assert command.control == pytest.approx((nearest - state) / time, abs=1e-5)
    assert set(statuses) == {Status.OK, Status.REFINEMENT_DROPPED, Status.NOT_OPTIMAL}
