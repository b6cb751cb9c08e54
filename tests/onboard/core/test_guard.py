"""Whatever comes in, a finite command within limits goes out, with a status that tells."""

from dataclasses import replace

import numpy as np
import pytest

import mecp
from mecp import Status
from mecp_ground.model.program import flight_program
from mecp_ground.model.stored import load_model
from mecp_ground.problems.loader import parse_problem
from mecp_ground.simulation.closed_loop import fly
from mecp_ground.simulation.scenario import plan_trials
from mecp_onboard.runtime.controller import Controller
from mecp_onboard.runtime.program import load_program

pytestmark = pytest.mark.integration
START = [0.2, 0.2, -0.1, -0.1]
ODD = [np.nan, np.inf, -np.inf, 0.0, -0.0, 5e-324, -1e-9, 1e-9, -1.0, 1e12, -1e150, 1.7e308]


@pytest.fixture(scope="module")
def limited():
    model = load_model("proximity")
    text = model.problem.toml + "\n[limits]\nux = [-0.5, 0.4]\nuy = [-1.0, -0.1]\n"
    return replace(model, problem=parse_problem(text, "limited"))


@pytest.mark.parametrize("backend", ["numba", "tflite"])
@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize("name", ["limited", "glide"])
def test_no_input_gives_a_wild_command_or_a_false_ok(limited, name, refine, backend):
    model = limited if name == "limited" else load_model(name)
    problem, rng = model.problem, np.random.default_rng(0)
    flown = fly(model, plan_trials(problem, 20, 0), refine, backend)
    nominal = np.dstack([flown.times, flown.states]).reshape(-1, 5)
    requests = rng.choice(nominal, 100_000)
    requests *= 1 + rng.normal(size=requests.shape) * 10 ** rng.uniform(-9, 3, (100_000, 1))
    odd = rng.random(requests.shape) < 0.1
    requests[odd] = rng.choice(ODD, odd.sum())

    controller = Controller(flight_program(model), refine, backend, len(requests))
    controller.requests[:] = requests
    controller.advance()
    ok, commands = controller.replies[:, 0] == Status.OK, controller.replies[:, 3:]
    assert np.isfinite(commands).all() and np.abs(commands).max() < 100 * np.ptp(flown.controls)
    for command, (low, high) in zip(commands.T, problem.limits.values(), strict=False):
        assert low <= command.min() and command.max() <= high
    finite = np.isfinite(requests).all(axis=1)
    assert (controller.replies[~finite, 0] == Status.NOT_FINITE).all()
    far = (np.abs(requests[:, 1:]) > 10 * np.abs(nominal[:, 1:]).max(axis=0)).any(axis=1)
    assert not ok[far | (requests[:, 0] <= 0)].any()
    assert min(ok.sum(), far.sum(), (~finite).sum()) > 1000


@pytest.mark.parametrize(
    "time, state, status",
    [
        (1.0, [np.nan, 0, 0, 0], Status.NOT_FINITE),
        (np.inf, START, Status.NOT_FINITE),
        (1.01, START, Status.TOO_EARLY),
        (0.0, START, Status.FINISHED),
        (-5.0, START, Status.FINISHED),
    ],
)
def test_a_request_that_cannot_be_guided_coasts_as_nearly_as_the_limits_allow(
    limited, time, state, status
):
    free = mecp.load("proximity").step(time, state)
    bound = Controller(flight_program(limited)).step(time, state)
    assert (free.status, free.control.tolist()) == (status, [0, 0])
    assert (bound.status, bound.control.tolist()) == (status, [0, -0.1])


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_network_that_gives_no_number_is_not_flown(value):
    program = flight_program(load_model("proximity"))
    controller = Controller(program, backend="tflite")
    assert controller.step(1.0, START).status == Status.OK
    outputs = np.array([[value, 0, 0, 0, 0, 0]], np.float32)
    finish = load_program(program, "entries").finish
    finish(controller.requests, controller.replies, controller.memory[None], outputs)
    assert (controller.reply[0], controller.reply[3:].tolist()) == (Status.NOT_FINITE, [0, 0])


def test_last_commands_that_cannot_be_solved_for_are_held_and_marked():
    model = load_model("balance")
    text = model.problem.toml.replace("+ u", "+ u + 1e-9*sqrt(theta + 0.1)")
    controller = Controller(flight_program(replace(model, problem=parse_problem(text, "root"))))
    before = controller.step(0.01, [1e-5, -1e-3])
    after = controller.step(0.005, [-0.2, 0])
    assert (before.status, after.status) == (Status.OK, Status.REFINEMENT_DROPPED)
    assert after.control == pytest.approx(before.control) and before.control.all()


def test_a_command_beyond_the_limits_is_clamped_and_marked(limited):
    command = Controller(flight_program(limited)).step(1.0, [0.2, 0.2, 0.1, 0.1])
    assert (command.status, command.control.tolist()) == (Status.LIMITED, [-0.5, -1.0])


def test_a_state_outside_training_is_still_steered_towards_the_target():
    command = mecp.load("proximity").step(1.0, [0.2, 2.0, 0, 0])
    assert command.status == Status.OUTSIDE_TRAINING and command.control[1] < 0


@pytest.mark.parametrize("refine", [False, True])
def test_noise_in_the_last_periods_does_not_spike_the_command(refine):
    model = load_model("proximity")
    flown = fly(model, plan_trials(model.problem, 50, 0, noise={"x": 1e-5, "y": 1e-5}), refine)
    sizes = np.abs(flown.controls).max(axis=2)
    assert (sizes[:, 950:].max(axis=1) < 2 * sizes[:, :950].max(axis=1)).all()
    assert (flown.statuses == Status.CAPPED).any()


def test_reset_forgets_the_last_run():
    controller, late = mecp.load("proximity"), (0.01, [6e-5, 0, 0, 0])
    fresh = controller.step(*late)
    controller.step(0.1, [0, 0, 0, 0])
    assert controller.step(*late).status == Status.CAPPED
    controller.reset()
    assert controller.step(*late).control.tolist() == fresh.control.tolist()


def test_a_state_of_the_wrong_size_is_bad_input():
    with pytest.raises(mecp.BadInput, match="4 numbers"):
        mecp.load("proximity").step(1.0, [0.2])
