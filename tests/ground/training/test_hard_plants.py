"""Controllers for unstable and stiff plants, against the closed forms of linear ones."""

import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.linalg import expm

import mecp
from mecp_ground.datasets.dataset import open_dataset
from mecp_ground.model.stored import load_model
from support import PROBLEMS

pytestmark = pytest.mark.integration
LAGGED = np.array([[0, 1, 0], [0, 0, 1], [0, 0, -10.0]]), np.array([0, 0, 10.0]), np.eye(3)[:2]
UPRIGHT = np.array([[0, 1], [9.81, 0]]), np.array([0, 1.0]), np.eye(2)


def integral(function, length):
    return quad_vec(function, 0, length, epsabs=0, epsrel=1e-12)[0]


def optimum(plant, state, time, period):
    """The least effort that takes C x to zero under x' = A x + b u, and its first mean control."""
    a, b, c = plant
    gramian = integral(lambda t: np.outer(c @ expm(a * t) @ b, c @ expm(a * t) @ b), time)
    miss = c @ expm(a * time) @ state
    weights = np.linalg.solve(gramian, miss)
    held = -integral(lambda t: weights @ c @ expm(a * (time - t)) @ b, period) / period
    return weights @ miss, held


def test_a_stiff_plants_dataset_holds_its_optima(tmp_path):
    result = mecp.generate(PROBLEMS / "lagged.toml", tmp_path, extremals=40)
    samples = open_dataset(tmp_path).read(0)[0]
    assert result["unsolved_anchors"] == 0 and len(set(samples.extremals)) == 40
    some = samples[samples.times > 0.5].choose(8, np.random.default_rng(0))
    exact = [optimum(LAGGED, *row, 0.01) for row in zip(some.states, some.times, strict=True)]
    assert some.efforts == pytest.approx([effort for effort, _ in exact], rel=1e-3)
    assert some.held[:, 0] == pytest.approx([held for _, held in exact], abs=1e-5)


@pytest.mark.parametrize("backend", ["numba", "tflite"])
def test_balance_commands_the_linear_optimum_near_the_top(backend):
    controller = mecp.load("balance", backend=backend)
    for time, state in [(3, [0.05, 0]), (2, [-0.03, 0.01]), (0.5, [0.02, -0.07])]:
        command = controller.step(time, state)
        assert command.status == mecp.Status.OK
        assert command.control[0] == pytest.approx(
            optimum(UPRIGHT, state, time, 0.005)[1], abs=3e-3
        )


@pytest.mark.parametrize("periods", [2, 3, 4])
def test_the_last_commands_are_the_cheapest_held_ones_that_end_on_target(periods):
    a, b, _ = UPRIGHT
    state, period = np.array([3e-6, -1e-3]) * [periods**2, periods], 0.005
    held = integral(lambda t: expm(a * t) @ b, period)
    effects = np.transpose([expm(a * period * later) @ held for later in range(periods)[::-1]])
    best = -np.linalg.pinv(effects) @ expm(a * period * periods) @ state
    # The price on a miss is high but finite, which leaves a little of it.
    assert mecp.load("balance").step(periods * period, state).control[0] == pytest.approx(
        best[0], abs=1e-5 * np.abs(best).max()
    )


def test_the_last_command_leaves_the_least_miss_that_a_held_one_can():
    a, b, _ = UPRIGHT
    state = np.array([3e-6, -1e-3])
    weights = 1 / np.array(load_model("balance").features.last_steps.sizes)
    coasted, effect = expm(a * 0.005) @ state, integral(lambda t: expm(a * t) @ b, 0.005)
    (best,), *_ = np.linalg.lstsq((weights * effect)[:, None], -weights * coasted)
    controller = mecp.load("balance")
    controller.step(3.0, [0.3, 0.5])  # so that the guard has seen a larger command
    assert controller.step(0.005, state).control[0] == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("refine", [False, True])
def test_balance_ends_upright_from_every_start(refine):
    result = mecp.simulate("balance", runs=500, seed=1, refine=refine)
    assert (result["failed_runs"], result["unsolved_starts"]) == (0, 0)
    assert result["terminal_error"]["max"] < 1e-4 and result["effort_excess"]["max"] < 5e-3


def test_the_last_commands_do_not_spoil_the_rate_for_an_angle_out_of_reach():
    result = mecp.simulate("balance", runs=60, noise={"theta": 1e-3, "omega": 1e-3})
    assert result["terminal_error"]["max"] < 5e-3  # five deviations of the sensors' noise


def test_a_stiff_plant_builds_with_whitened_inputs(tmp_path):
    result = mecp.build(PROBLEMS / "lagged.toml", tmp_path, extremals=500, steps=4000, runs=40)
    assert (result["passed"], result["training"]["inputs"]) == (True, "whitened")
    assert result["mends"] == [] and result["terminal_error"]["max"] < 1e-4
    state = [0.5, -0.1, 0]
    assert mecp.load(tmp_path).step(10.0, state).control[0] == pytest.approx(
        optimum(LAGGED, state, 10, 0.01)[1], abs=1e-3
    )


def test_a_dataset_holds_whole_extremals_that_leave_a_springy_stop(tmp_path):
    stop = mecp.Problem(
        name="stop",
        states=["x", "v"],
        controls=["u"],
        dynamics={"x": "v", "v": "u - 4*max(x - 0.5, 0)"},
        terminal=["x", "v"],
        final_time=3,
        envelope={"x": [0.8, 1.2], "v": [-0.2, 0.2]},
    )
    assert not any(mecp.generate(stop, tmp_path, extremals=20)["ended"].values())
    samples = open_dataset(tmp_path).read(0)[0]
    assert np.isclose(samples.times, 3).sum() == 20
    # The dynamics are continuous and have no time in them, so the Hamiltonian is constant.
    (x, v), (px, pv), u = samples.states.T, samples.costates.T, samples.controls[:, 0]
    terms = np.array([px * v, pv * u, -4 * pv * np.maximum(x - 0.5, 0), -(u**2)])
    for number in range(20):
        own = terms[:, samples.extremals == number]
        assert np.ptp(own.sum(axis=0)) < 0.01 * np.abs(own).max()


def test_a_plant_that_runs_away_within_its_time_constant_builds(tmp_path):
    reactor = mecp.Problem(
        name="reactor",
        states=["T", "c"],
        controls=["u"],
        definitions={"r": "(c + 0.5)*exp(25*T/(T + 2))"},
        dynamics={"T": "r - (2 + u)*(T + 0.25)", "c": "0.5 - c - r"},
        terminal=["T", "c"],
        final_time=0.78,
        control_period=0.002,
        envelope={"T": [-0.05, 0.09], "c": [-0.05, 0.09]},
    )
    result = mecp.build(
        reactor, tmp_path, extremals=500, steps=4000, runs=40, inputs="whitened", mend=False
    )
    assert result["passed"] and result["terminal_error"]["max"] < 1e-5
