"""A control whose rate is limited is a state to the terminal conditions."""

import pytest

import mecp


@pytest.mark.integration
def test_a_control_with_a_limited_rate_may_be_given_its_last_value():
    # From rest to rest with a jerk of at most j, a move of d takes four times (d / 2j)^(1/3).
    keys = {"states": ["x", "v"], "controls": ["a"], "dynamics": ["v", "a"]}
    keys |= {"terminal": ["x = 1", "v", "a"], "constraints": ["abs(der(a)) <= 0.5"]}
    keys |= {"final_time": [0.1, 20], "cost": {"running": "1"}, "actuators": {"initial": 0}}
    result = mecp.solve(mecp.Problem(name="jerk", **keys), [0, 0])
    assert result["cost"] == pytest.approx(4, rel=1e-6)
    assert result.controls[[0, -1], 0] == pytest.approx([0, 0], abs=1e-6)
