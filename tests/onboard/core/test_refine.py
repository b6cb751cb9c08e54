"""Refinement on a circle, from a network that always guesses the same costate."""

from dataclasses import replace

import numpy as np
import pytest

from mecp import Status
from mecp_ground.model.coarse_fields import coarse_steps
from mecp_ground.model.features import Features
from mecp_ground.model.program import flight_program
from mecp_ground.model.scaling import Ranges, Shooting
from mecp_ground.model.stored import Model
from mecp_ground.model.weights.network import Layer, Network
from mecp_ground.model.weights.tflite_file import to_tflite
from mecp_ground.problems.problem import Problem
from mecp_onboard.runtime.controller import Controller
from support import PROBLEMS

pytestmark = pytest.mark.integration
GUESS = np.array([0.5, 0.0625])


def guessing(guess, newton_steps):
    """A model that is to reach the unit sphere, in as many dimensions as `guess` has."""
    n = len(guess)
    states, controls = ([f"{letter}{i}" for i in range(n)] for letter in "xu")
    problem = Problem(
        name="sphere",
        states=states,
        controls=controls,
        dynamics=controls,
        final_time=3.0,
        control_period=0.01,
        terminal=[" + ".join(f"{x}^2" for x in states) + " - 1"],
        envelope=dict.fromkeys(states, 0),
    )
    outputs = np.append(guess, 2 * guess) / 4
    layers = Layer(np.zeros((4, n + 2)), np.zeros(4)), Layer(np.zeros((2 * n, 4)), outputs)
    low, high = (-2,) * n, (2,) * n
    return Model(
        PROBLEMS,
        problem,
        to_tflite(Network(layers)),
        Features(False, tuple(range(n)), (1,) * n, (1,), 1),
        Ranges(low, high, (0, -99, *low), (3, 99, *high), (-4,) * 2 * n, (4,) * 2 * n, 1.5),
        Shooting(newton_steps, 6, (1.0,) * n, 3.0, 1.0),
        {},
    )


def refining(newton_steps):
    return Controller(flight_program(guessing(GUESS, newton_steps)), refine=True)


@pytest.mark.parametrize("coarse", [True, False])
def test_a_focal_point_counts_whatever_its_multiplicity(coarse):
    """At the centre two or four fields vanish at once, so no determinant changes its sign."""
    way = np.array([0.1, -0.3, 0.5, 0.1, 0.8] if coarse else [0.6, 0.0, 0.8])
    model = guessing(0.5 * way, 2)
    if not coarse:
        model = replace(model, shooting=replace(model.shooting, longest=3.0))
    assert bool(coarse_steps(model)) == coarse
    controller = Controller(flight_program(model), refine=True)
    for along in (-0.4, -0.05, 0.05, 0.5):
        command = controller.step((1 - along) / 0.51, along * way)
        assert command.locally_optimal == (along > 0)
        assert command.status == (Status.OK if along > 0 else Status.NOT_OPTIMAL)
        assert command.control == pytest.approx((0.51 if along > 0 else 0.5) * way, abs=1e-4)


def test_a_rough_guess_is_corrected_to_the_straight_way_out():
    command = refining(4).step(1.0, [0.48, 0.14])
    assert (command.status, command.locally_optimal) == (Status.OK, True)
    assert command.control == pytest.approx([0.48, 0.14], abs=1e-7)
    assert command.residual < 1e-7


def test_a_plan_through_the_centre_fails_the_conjugate_test():
    command = refining(4).step(2.5, [-0.3, -0.04])
    assert (command.status, command.locally_optimal) == (Status.NOT_OPTIMAL, False)
    assert command.control == pytest.approx(GUESS)


def test_a_converged_correction_is_the_straight_way_to_the_nearest_point():
    controller, rng, converged = refining(4), np.random.default_rng(0), 0
    for state, time in zip(rng.uniform(-1, 1, (3000, 2)), rng.uniform(0.2, 3, 3000), strict=True):
        command = controller.step(time, state)
        assert command.locally_optimal == (command.status == Status.OK and command.residual < 0.1)
        if command.status != Status.OK:
            assert command.control == pytest.approx(GUESS)
        elif command.residual < 1e-8:
            nearest = state / np.linalg.norm(state)
            assert command.control == pytest.approx((nearest - state) / time, abs=1e-5)
            converged += 1
    assert converged > 300


def guess_residual(time, state):
    """The guess's miss and its costate along the circle, in natural units."""
    end, unit = state + GUESS * time, np.sqrt(time / 3)
    radius = np.linalg.norm(end)
    along = 2 * (GUESS[0] * end[1] - GUESS[1] * end[0]) / radius
    return np.hypot((radius**2 - 1) / (2 * radius) / unit, along * unit) / np.sqrt(time)


def test_a_correction_lowers_the_residual_or_is_dropped_for_the_networks_command():
    controller, rng, statuses = refining(1), np.random.default_rng(0), set()
    for state, time in zip(rng.uniform(-1, 1, (3000, 2)), rng.uniform(1, 3, 3000), strict=True):
        command, before = controller.step(time, state), guess_residual(time, state)
        statuses.add(command.status)
        if command.status == Status.OK:
            assert command.residual < before
        else:
            assert [*command.control, command.residual] == pytest.approx([*GUESS, before])
    assert statuses == {Status.OK, Status.REFINEMENT_DROPPED, Status.NOT_OPTIMAL}
