"""Phases, missions with no end, budgets, rates, path equalities, and a real vehicle's sensors."""

import math

import pytest
import sympy

import mecp
from mecp_ground.problems.loader import parse_problem
from stating import edited, numbers, point

LEGS = [
    {"name": "out", "final_time": [1, 3], "terminal": ["r = site"], "jump": {"v": "-v*m"}},
    {"name": "back", "final_time": 2, "terminal": ["r", "v"], "tolerances": [0.1, 0.2]},
]
MISSION = {"final_time": None, "terminal": None, "parameters": {"site": [1, 2, 3], "m": 2}}


def mission(first=None, last=None, **keys):
    return point(**MISSION | keys, phases=[LEGS[0] | (first or {}), LEGS[1] | (last or {})])


def test_a_phase_adds_constraints_and_replaces_limits():
    problem = edited("gated_landing")
    braking, descent = (phase.problem for phase in problem.phases)
    assert [phase.name for phase in problem.phases] == ["braking", "descent"]
    assert (problem.free_time, braking.free_time) == ((2, 180), (1, 120))
    assert braking.limits == {"thrust": (4971.8, 13258.2), "tilt": (-0.8, 0.8)}
    assert descent.limits == {"thrust": (4971.8, 13258.2), "tilt": (-0.05, 0.05)}
    assert descent.constraint_texts == (*braking.constraint_texts, "vh >= -6")
    assert braking.one_sided == (False, False, True, True) and problem.terminal == descent.terminal
    assert numbers(problem, problem.phases[0].jump, [1, 2, 3, 4, 50]) == [1, 2, 3, 4, 10]
    assert len({problem, braking, descent}) == 3 and problem.phases[1].jump is None


def test_a_phase_replaces_dynamics_parameters_and_cost_and_the_final_cost_is_paid_once():
    own = {"dynamics": {"v": "a/m + t"}, "parameters": {"m": 4}, "cost": {"running": "1"}}
    keys = {"cost": {"running": "a[0]^2", "final": "r[0]"}, "limits": {"a": [0, "m"]}, "hold": True}
    problem = mission(own, **keys)
    for same in (problem, parse_problem(problem.toml, "")):
        out, back = (phase.problem for phase in same.phases)
        assert [str(leg.dynamics[3]) for leg in (out, back)] == ["a[0]/m + t", "a[0]"]
        assert (out.limits["a[1]"], back.limits["a[1]"]) == ((0, 4), (0, 2))
        costs = [str((leg.running_cost, leg.final_cost)) for leg in (out, back)]
        assert costs == ["(1, 0)", "(a[0]**2, r[0])"]
        assert back.clock == out.clock == sympy.Symbol("t") and (out.hold, back.hold) == (
            False,
            True,
        )
        assert same.acceptance.tolerances == (0.1,) * 3 + (0.2,) * 3


def test_settings_reach_every_phase():
    problem = mission(settings={"site": [0, 5]}).extended()
    assert len(problem.phases[0].jump) == len(problem.phases[1].problem.dynamics) == 9
    fixed = problem.fixed({"site": [4, 5, 0]}).phases[0]
    assert numbers(fixed.problem, fixed.problem.terminal, [0] * 6) == [-4, -5, 0]
    assert len(fixed.jump) == 6 and fixed.problem != problem.fixed().phases[0].problem


def test_a_mission_may_have_no_end():
    drone = edited("drone")
    assert (drone.endless, drone.final_time, drone.acceptance.duration) == (True, math.inf, 10)
    staying = mission(last={"final_time": math.inf})
    assert [phase.problem.endless for phase in staying.phases] == [False, True] and staying.endless


@pytest.mark.parametrize(
    "name, old, new, words",
    [
        ("gated_landing", '"vh = -0.75"', '"vz"', r"line 45: phases\[1\].terminal: 'vz'"),
        ("gated_landing", "[1.0, 120.0]", "inf", "line 37: .*only the last phase"),
        ("gated_landing", 'name = "gated_landing"', "", "toml: name: this key is required"),
        ("gated_landing", "limits = { tilt = [-0.05, 0.05]", 'dynamics = { m = "z"', "line 48"),
        ("gated_landing", '"descent"', '"braking"', "line 43: .*earlier phase has this name"),
        ("gated_landing", "final_time = [1.0, 60.0]", "", "line 42: .*add final_time"),
        ("gated_landing", "m - 40", "m - thrust", "line 40: .*impulse .* not offered"),
        (
            "gated_landing",
            "limits = { tilt = [-0.05, 0.05] }",
            "jump = { m = 1 }",
            "line 48: .*last",
        ),
        (
            "gated_landing",
            "limits = { tilt =",
            "parameters = { g =",
            "a vector of 2 here, and a scalar",
        ),
        ("gated_landing", "limits = { tilt", "hold = true\nlimits = { tilt", "above the first"),
        ("gated_landing", "control_period", "final_time = 9\ncontrol_period", "line 5: .*its own"),
        ("gated_landing", "[envelope]", "[acceptance]\nduration = 3\n[envelope]", "hold = true"),
        ("drone", "final_time", "hold = true\nfinal_time", "stays at its target already"),
        ("drone", 'r = "v"', 'r = "v + sin(t)"', "depends on the clock t is not offered"),
        ("drone", "[cost]", '[cost]\nfinal = "r[0]"', "never paid"),
        ("regulator", "terminal =", "hold = true\nterminal =", "name the state to stay at"),
        ("bead", "terminal", 'hold = "yes"\nterminal', "true or false"),
        ("raise", "out^2 + along^2 = 1", "integral(out) = 1", "move this to terminal"),
        ("raise", "out^2 + along^2 = 1", "integral(out) >= 1", "move this to terminal"),
        ("raise", "out^2 + along^2 = 1", "der(r) <= 1", "der takes only a control"),
        ("raise", "out^2 + along^2 = 1", "out != 1", "one comparison"),
        ("raise", '"vr", "vt =', '"der(out)", "vt =', "no control"),
        ("sensed_drone", "bias = 0.02", "bias = [1, 2]", "line 43: .*list of 3, not of 2"),
        ("sensed_drone", "bias = 0.02", "bais = 1", "line 43: .*Did you mean 'bias'"),
        ("sensed_drone", "sigma = 0.005", "", "line 40: .*add sigma"),
        ("sensed_drone", "delay = 0.04", "delay = -1", "zero or more"),
        ("sensed_drone", "rate = 25", "rate = 0", "positive"),
        ("sensed_drone", "[sensors.gyro]", "[sensors]\nr = 1\n[sensors.gyro]", "nothing else"),
        ("sensed_drone", "sigma = 0.2, time = 3", "sigma = 0.2", "both of"),
        ("sensed_drone", "lag = 0.03", "rate_limit = 0", "above 0"),
        ("camera_docking", "pulse = 0.02", "pulse = 0.2", "0 to control_period"),
        ("camera_docking", "fx = [-0.025, 0.025]", "", "fx needs finite"),
    ],
)
def test_a_mistake_is_placed(name, old, new, words):
    with pytest.raises(mecp.BadInput, match=words):
        edited(name, old, new)


def test_a_path_equality_is_not_among_the_constraints():
    problem = edited("raise")
    assert (problem.constraints, problem.equality_texts) == ((), ("out^2 + along^2 = 1",))
    assert numbers(problem, problem.equalities, [], [0.6, 1]) == pytest.approx([0.36])
    assert problem.needs_collocation and not point().needs_collocation


def test_budgets_and_rates_are_written_out_as_hidden_states():
    problem = mission(
        definitions={"fuel": "integral(a[0]^2*t)", "unused": "integral(r[0])"},
        constraints=["fuel <= 5", "abs(der(a[1:])) <= 2", "integral(a[0]^2*t) <= 6 + r[0]"],
        limits={"a": [-1, math.inf]},
        actuators={"initial": {"a[2]": 0.5}},
    )
    written = problem.written_out()
    assert len(problem.states) == 6 and written.written_out() is written
    for each in (written, *(phase.problem for phase in written.phases)):
        assert each.states[7:] == ("a[1]", "a[2]") and each.hidden_starts == (0, None, 0.5)
        assert each.controls == ("a[0]", "der(a[1])", "der(a[2])") and list(each.limits) == ["a[0]"]
        point_ = [0] * 6 + [4, 7, 8], [3, -1, 5]
        assert numbers(each, each.dynamics[3:], *point_, t=2) == [3, 7, 8, 18, -1, 5]
        assert numbers(each, each.constraints, *point_) == [1, 1, -3, 2, 8, 9]
        assert numbers(each, [each.running_cost], *point_) == [9 + 49 + 64]
    assert [str(value) for value in written.phases[0].jump[6:]] == list(written.states[6:])


def test_named_sensors_and_actuators_are_read():
    drone = edited("sensed_drone", "rate = 10", 'rate = 10\nvalid = "0 < r[2] < 2"\ndrift = "1/4"')
    fix, compass = drone.named_sensors["fix"], drone.named_sensors["compass"]
    assert list(drone.named_sensors) == ["gyro", "accelerometer", "fix", "compass"]
    assert (fix.sigma, fix.rate, fix.delay, fix.angle) == ((0.003,) * 3, 25, 0.04, (False,) * 3)
    assert numbers(drone, compass.valid, [0, 0, 0.5]) == [0.5, 1.5] and compass.drift == (0.25,)
    assert set(drone.sensors.values()) == {None} and drone.actuators.lag == (0.03,) * 4
    assert (drone.disturbances["v[1]"], drone.correlation_times["v[1]"]) == (0.2, 3)
    valves = edited(
        "camera_docking", "[actuators]", "[actuators]\nrate_limit = { fy = 2 }"
    ).actuators
    assert (valves.minimum_pulse["torque"], valves.rate_limit) == (0.02, {"fy": 2})
