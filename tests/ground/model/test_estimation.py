"""The estimator that a problem's sensors, disturbances and actuators lead to."""

import numpy as np
import pytest
import scipy.linalg

import mecp
from mecp_ground.model.estimation.constants import _response
from mecp_ground.model.estimation.design import design_estimator
from mecp_ground.simulation.grading.acceptance import criteria_of
from support import ROOT


def cart(**keys):
    return mecp.Problem(
        name="cart",
        states=["x", "v"],
        controls=["u"],
        final_time=10,
        control_period=0.01,
        terminal=["x", "v"],
        dynamics=["v", "u"],
        **{"envelope": {"x": [-12, -8], "v": [-1, 1]}} | keys,
    )


@pytest.mark.parametrize(
    "keys, words",
    [
        ({"sensors": {"x": -1}}, "sensors.x: write one sigma"),
        ({"sensors": {"x": "0.5 m"}}, 'or "none" if it is not measured'),
        ({"sensors": {"y": 1}}, "'y' is not known here"),
        ({"disturbances": {"v": "none"}}, "disturbances.v: write a finite number"),
        ({"actuators": {"delay": [0.1, 0.2]}}, "one for each control: 1, not 2"),
        ({"actuators": {"lag": -0.1}}, "from 0 to 2.5"),
        ({"actuators": {"initial": 3}, "limits": {"u": [1, 2]}}, r"for u within \[1, 2\]"),
        ({"actuators": {"lags": 0.1}}, "Did you mean 'lag'"),
    ],
)
def test_a_bad_figure_is_refused_with_its_remedy(keys, words):
    with pytest.raises(mecp.BadInput, match=words):
        cart(**keys)


def test_ideal_figures_need_no_estimator():
    ideal = cart(sensors={"x": 0}, disturbances={"v": 0}, actuators={"delay": 0, "lag": {"u": 0}})
    assert design_estimator(ideal) is None


@pytest.mark.parametrize("fraction, lag", [(0.0, 2.0), (0.3, 0.7), (0.4, 1e-7)])
def test_an_actuator_responds_as_its_differential_equation_does(fraction, lag):
    """The state is the actuator's, its integral, and the command that arrives."""
    slopes, state = np.array([[-1 / lag, 0, 1 / lag], [1, 0, 0], [0, 0, 0]]), np.array([2, 0, -1.0])
    state = scipy.linalg.expm(fraction * slopes) @ state
    between, state[2] = state[0], 5.0
    state = scipy.linalg.expm((1 - fraction) * slopes) @ state
    assert _response(fraction, lag) @ [2, -1, 5] == pytest.approx([*state[:2], between])
    assert _response(fraction, 0.0)[1] == pytest.approx([0, fraction, 1 - fraction])


@pytest.mark.integration
def test_build_names_an_unobservable_state_before_any_work(tmp_path):
    with pytest.raises(mecp.BadInput, match="Unobservable: x[.] .* give the noise of x"):
        mecp.build(cart(sensors={"x": "none", "v": 0.01}), tmp_path / "model")
    assert not (tmp_path / "model").exists()
    assert design_estimator(cart(sensors={"x": 0.01, "v": "None"}))
    known = {"x": -10, "v": [-1, 1]}
    reckoned = design_estimator(cart(sensors={"x": "none", "v": 0.01}, envelope=known))
    assert reckoned.terminal_sigmas[0] >= 0.01  # a thousandth of the way, as it began


@pytest.mark.integration
def test_worse_sensors_give_a_longer_endgame_and_wider_default_tolerances():
    problems = [cart(sensors={"x": s, "v": "none"}, disturbances={"v": 0.01}) for s in (1e-4, 1e-2)]
    fine, rough = map(design_estimator, problems)
    assert 0 < 2 * fine.blind_time < rough.blind_time <= 1
    for problem, estimator in zip(problems, (fine, rough), strict=True):
        added = np.subtract(*(criteria_of(p).terminal_tolerances for p in (problem, cart())))
        assert added == pytest.approx(5 * np.array(estimator.terminal_sigmas), rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["noisy_rendezvous", "noisy_slew", "position_lander"])
def test_an_example_with_noisy_sensors_builds_untuned(name, tmp_path):
    assert mecp.build(ROOT / "examples" / "problems" / f"{name}.toml", tmp_path / name)["passed"]
