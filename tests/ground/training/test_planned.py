"""Planned models, built and then flown in closed form."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import mecp
from mecp import Status
from mecp_ground.model.stored import load_model
from mecp_ground.problems.settings import Training
from mecp_ground.training.planned.fit import PlanDesign
from mecp_ground.workflows.planned_build import more_clearance, next_training
from support import PROBLEMS, ROOT

pytestmark = pytest.mark.integration
PERIOD = 0.02
# Bryson and Denham's turn before a wall, diagonally, so that the limit is on a norm.
KEYS = {
    "name": "turn",
    "states": ["x", "y", "vx", "vy"],
    "controls": ["ax", "ay"],
    "dynamics": ["vx", "vy", "ax", "ay"],
    "terminal": ["x", "y", "vx + 1", "vy"],
    "constraints": ["x <= 2", "ax^2 + ay^2 <= 0.36"],
    "final_time": 10.0,
    "control_period": PERIOD,
    "envelope": {"x": [-0.2, 0.2], "y": [-4, 4], "vx": [0.9, 1.1], "vy": 0},
}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    out = tmp_path_factory.mktemp("turn") / "model"
    result = mecp.build(mecp.Problem(**KEYS), out, extremals=400, steps=3000, runs=20, mend=False)
    return out, result


def fly(controller, start):
    controller.reset()
    states, commands = [np.array(start, float)], []
    for left in np.arange(500, 0, -1) * PERIOD:
        commands.append(controller.step(left, states[-1]))
        u, v = commands[-1].control, states[-1][2:]
        states.append(states[-1] + PERIOD * np.append(v + PERIOD / 2 * u, u))
    return np.array(states), np.array([command.control for command in commands])


@pytest.mark.parametrize("options", [{}, {"backend": "tflite"}, {"refine": True}])
def test_a_wall_is_touched_at_the_cost_of_the_closed_form(built, options):
    states, controls = fly(mecp.load(built[0], **options), [0, 0, 1, 0])
    assert states[-1] == pytest.approx([0, 0, -1, 0], abs=1e-5)
    assert 1.97 < states[:, 0].max() <= 2
    # For a wall at l = 0.2 of the speed times the time:
    least = (4 + 12 * (1 - 4 * 0.2) ** 2) / 10
    assert least < PERIOD * np.sum(controls**2) < 1.01 * least


def test_the_check_passes_and_says_where_the_data_came_from(built):
    result = built[1]
    assert result["passed"] and result["constraint_violation"] == 0
    assert (result["dataset"]["method"], result["training"]["inputs"]) == ("collocation", "planned")


def test_no_command_leaves_the_ball_and_a_hopeless_approach_brakes_fully(built):
    controller, rng = mecp.load(built[0]), np.random.default_rng(1)
    for _ in range(2000):
        command = controller.step(rng.uniform(-1, 11), rng.standard_cauchy(4))
        assert command.control @ command.control <= 0.36
    controller.reset()
    command = controller.step(9.0, [1.5, 0, 2, 0])  # stopping takes 3.3, and there is 0.5
    assert command.status == Status.UNSAFE and command.control[0] < -0.58


def test_a_broken_constraint_is_left_at_full_force(built):
    command = mecp.load(built[0]).step(5.0, [2.1, 0, -0.3, 0])
    assert command.status == Status.UNSAFE and command.control[0] < -0.58


@pytest.mark.parametrize("kick, reached", [(0.15, True), (1.0, False)])
def test_a_late_kick_is_mended_if_it_can_be_and_otherwise_reported(built, kick, reached):
    """From rest to rest in 1.4 s, the ball allows a move of 0.6 * 0.7^2 = 0.29."""
    controller, state = mecp.load(built[0]), np.array([0, 0, 1.0, 0])
    for steps in range(500, 0, -1):
        state[1] += kick * (steps == 70)
        u, status, *_ = controller.step(steps * PERIOD, state)
        state += PERIOD * np.append(state[2:] + PERIOD / 2 * u, u)
    assert (status == Status.OFF_TARGET, abs(state[1]) < 1e-3) == (not reached, reached)


def test_broken_constraints_get_more_clearance_first_and_then_finer_plans(built):
    model = load_model(built[0])
    keys = KEYS | {"constraints": ["ax^2 + ay^2 <= 0.36", "abs(x) <= 2"]}
    planner = replace(model.features.planner, clearances=(0.0, 0.1, 0.2))
    model = replace(
        model, problem=mecp.Problem(**keys), features=replace(model.features, planner=planner)
    )
    margins = [[0.0, -0.03], [0.0, -0.01], *[[0.0, 0.5]] * 18]
    last = SimpleNamespace(
        model=model,
        design=PlanDesign((8,), 100),
        failed=np.arange(20) < 2,
        outcomes=SimpleNamespace(runs=[SimpleNamespace(margins=own) for own in margins]),
    )
    assert more_clearance(last)[1].clearances == pytest.approx((0.0, 0.16, 0.26))
    assert next_training(last, Training(), 0)[1].intervals > len(planner.places) - 1


def test_a_reserve_that_costs_too_much_is_priced_and_no_mend_is_spent_on_it(tmp_path):
    # The least time from rest to rest goes with one over the root of the limit.
    keys = {"states": ["x", "v"], "controls": ["u"], "dynamics": ["v", "u"], "terminal": ["x", "v"]}
    keys |= {"final_time": [0, 5], "control_period": 0.05, "cost": {"running": "1"}}
    keys |= {"limits": {"u": [-1, 1]}, "envelope": {"x": [1, 2], "v": 0}}
    problem = mecp.Problem(name="dash", reserve=0.36, **keys)
    result = mecp.build(problem, tmp_path, extremals=40, steps=300, runs=6)
    assert result["mends"] == [] and "alone costs 25.0% over" in result["advice"][-1]


@pytest.mark.slow
def test_no_mend_is_spent_while_starts_are_out_of_reach(tmp_path):
    keys = KEYS | {"envelope": KEYS["envelope"] | {"vx": [0.9, 1.8]}}  # stopping takes vx^2 / 1.2
    result = mecp.build(mecp.Problem(**keys), tmp_path, extremals=400, steps=300, runs=40)
    assert result["failed_runs"] > result["unsolved_starts"] > 0 and result["mends"] == []


def test_a_planned_model_exports_to_half_precision(built, tmp_path):
    assert mecp.export(built[0], tmp_path / "half", precision="float16", runs=5)["written"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "file, error, excess",
    [
        (PROBLEMS / "slew_limited.toml", 1e-5, 1e-2),
        (PROBLEMS / "regulator.toml", 0.0, 1e-3),
        (PROBLEMS / "hurry.toml", 1e-3, 5e-3),
        (PROBLEMS / "keep_out.toml", 1e-3, 1e-2),
        (PROBLEMS / "mars_landing.toml", 0.5, 1e-2),
        (ROOT / "examples" / "problems" / "crane.toml", 1e-3, 1e-2),
    ],
)
def test_a_mission_builds_untuned(file, error, excess, tmp_path):
    result = mecp.build(file, tmp_path / "model")
    assert (result["runs"], result["failed_runs"]) == (500, 0)
    assert all(each["max"] <= error for each in result["terminal"])
    assert result["cost_excess"]["max"] <= excess
