"""Phases, no end, equalities, hidden states, tables and a user's guess, against closed forms."""

from math import cos, log, pi, sin, sqrt

import numpy as np
import pytest

import mecp
from support import call_mecp

pytestmark = pytest.mark.integration
LINE, CART = {"x": "u"}, {"x": "v", "v": "u"}
TIME, UNIT, FREE = {"running": "1"}, {"u": [-1, 1]}, [0.1, 20]


def problem(dynamics, controls=("u",), **keys):
    return mecp.Problem(
        name="p", states=list(dynamics), controls=list(controls), dynamics=dynamics, **keys
    )


def phase(name, final_time, *terminal, **keys):
    return {"name": name, "final_time": final_time, "terminal": list(terminal), **keys}


def solve(*arguments, **options):
    found = mecp.solve(*arguments, **options)
    assert not found["warnings"]
    assert {"terminal", "maximum condition", "hamiltonian"} <= {*found["checks"]}
    return found


def test_phases_share_the_work_across_a_jump():
    first = phase("slow", 1, "x >= 0", jump={"x": "x - 1"})
    mission = problem(LINE, phases=[first, phase("fast", 1, "x = 4", dynamics={"x": "2*u"})])
    found = solve(mission, [0])
    assert [(p["name"], p["start"], p["end"]) for p in found["phases"]] == [
        ("slow", 0, 1),
        ("fast", 1, 2),
    ]
    assert [p["cost"] for p in found["phases"]] == pytest.approx([1, 4])
    assert [p["final_state"][0] for p in found["phases"]] == pytest.approx([1, 4])
    assert found.states[found.time == 1, 0] == pytest.approx([1, 0], abs=1e-7)
    assert found["costate"] == pytest.approx([2])
    assert solve(mission, [0], guess=found)["tried"] == ["collocation from the given guess"]


def test_each_phase_has_its_own_limits_and_a_free_duration():
    phases = [phase("a", FREE, "x = 2"), phase("b", FREE, "x = 6", "v", limits={"u": [-2, 2]})]
    found = solve(problem(CART, phases=phases, limits=UNIT, cost={"final": "t"}), [0, 0])
    assert found["cost"] == pytest.approx(1 + sqrt(10), rel=1e-8)
    assert found["switches"] == pytest.approx([2, 1 + sqrt(10) / 2], abs=1e-6)


def test_a_later_constraint_holds_from_its_phase_s_first_moment():
    phases = [phase("a", FREE, "x = 2"), phase("b", FREE, "x = 6", constraints=["v <= 1"])]
    found = solve(problem(CART, phases=phases, limits=UNIT, cost=TIME), [0, 0])
    assert found["cost"] == pytest.approx(2 * sqrt(2.5) + 3, rel=1e-7)
    (margin,) = (each for each in found["margins"] if each["condition"] == "v <= 1")
    assert margin["least"] == pytest.approx(0, abs=1e-7)
    assert margin["time"] >= found["phases"][0]["end"]


def test_what_a_coast_cannot_change_is_arranged_before_it():
    coast = phase("coast", 1, "x = 3", "v = 2", dynamics={"v": "0"})
    found = solve(problem(CART, phases=[phase("burn", 1, "v >= 0"), coast]), [0, 0])
    assert found["cost"] == pytest.approx(4)


def test_a_phase_that_is_too_short_is_named():
    phases = [phase("dash", 1, "x = 3"), phase("rest", 1, "x = 3")]
    with pytest.raises(mecp.NoSolution, match="infeasible.*'dash' would have to last about 3"):
        mecp.solve(problem(LINE, phases=phases, limits=UNIT), [0])


def test_a_phase_that_is_not_needed_is_named():
    phases = [phase("go", FREE, "x = 1"), phase("idle", [0, 5], "x >= 0.5")]
    with pytest.raises(mecp.NoSolution, match="'idle' shrinks to no time"):
        mecp.solve(problem(LINE, phases=phases, limits=UNIT, cost=TIME), [0])


def endless(dynamics, running, terminal=("x", "v"), **keys):
    return problem(
        dynamics, final_time=np.inf, terminal=list(terminal), cost={"running": running}, **keys
    )


def test_with_no_end_the_cost_is_the_regulator_s():
    hover = endless({"x": "v", "v": "u - 3"}, "(x - 2)^2 + v^2 + (u - 3)^2", ["x = 2", "v"])
    found = solve(hover, [3, 0])
    assert found["cost"] == pytest.approx(sqrt(3), rel=1e-7)
    assert found["holding_control"] == pytest.approx([3])
    assert found["final_state"] == pytest.approx([2, 0], abs=1e-5)
    with pytest.raises(mecp.BadInput, match="no end"):
        mecp.solve(hover, [3, 0], 5)


def test_the_horizon_grows_until_a_limited_control_gets_there():
    found = solve(endless(LINE, "x^2 + u^2", ["x"], limits=UNIT), [30])
    assert found["cost"] == pytest.approx((30**3 - 1) / 3 + 29 + 1, rel=1e-7)


def test_with_no_end_either_sign_of_a_quaternion_is_the_target():
    turn = mecp.Problem(
        name="p",
        states=["q[4]"],
        controls=["w[3]"],
        quaternions=["q"],
        dynamics={"q": "quaternion_rate(q, w)"},
        final_time=np.inf,
        terminal=["q = [1, 0, 0, 0]"],
        cost={"running": "norm(q[1:4])^2 + norm(w)^2"},
    )
    found = solve(turn, -1.001 * np.array([cos(0.5), 0, sin(0.5), 0]))
    assert found["cost"] == pytest.approx(4 * (1 - cos(0.5)), rel=1e-6)
    with pytest.raises(mecp.BadInput, match="a length of 2"):
        mecp.solve(turn, [2, 0, 0, 0])


@pytest.mark.parametrize(
    "rate, running, words",
    [
        ("u - 3", "x^2 + u^2", "cannot be held"),
        ("u - 0.5", "x^2 + u^2", "cost is 0.25 at the target, which u = 0.5 holds"),
        ("u", "u^2", "no regulator"),
    ],
)
def test_a_target_that_does_not_suit_no_end_is_refused(rate, running, words):
    with pytest.raises(mecp.BadInput, match=words):
        mecp.solve(endless({"x": "v", "v": rate}, running, limits=UNIT), [1, 0])


def test_hold_costs_nothing_more_after_an_arrival_at_rest():
    held = problem({"x": "v", "v": "u - 1"}, final_time=1, terminal=["x", "v"], hold=True)
    found = solve(held, [1, 0])
    assert [found["cost"], *found["holding_control"]] == pytest.approx([12 + 1, 1])


def test_hold_pays_for_stopping_after_an_arrival_at_speed():
    keys = {"final_time": 1, "terminal": ["x"], "cost": {"running": "x^2 + v^2 + u^2"}}
    paid = keys | {"cost": keys["cost"] | {"final": "sqrt(3)*v^2"}}
    expected = mecp.solve(problem(CART, **paid), [1, 0])["cost"]
    assert solve(problem(CART, hold=True, **keys), [1, 0])["cost"] == pytest.approx(expected)


PLANE = {"dynamics": {"x": "a", "y": "b"}, "controls": ["a", "b"]}


def test_an_equality_on_the_controls_holds_throughout():
    keys = {"final_time": FREE, "terminal": ["x = 3", "y = 4"], "cost": TIME}
    found = solve(problem(**PLANE, **keys, constraints=["a^2 + b^2 = 1"]), [0, 0])
    assert found["cost"] == pytest.approx(5, rel=1e-8)
    assert "constraints" in found["checks"]


def test_an_equality_on_the_states_is_followed_to_an_end_that_repeats_it():
    wire = problem(**PLANE, final_time=1, terminal=["x = 1", "y = 1"], constraints=["y = x^2"])
    length = sqrt(5) / 2 + np.arcsinh(2) / 4
    assert solve(wire, [0, 0])["cost"] == pytest.approx(length**2, rel=1e-7)
    with pytest.raises(mecp.BadInput, match="already breaks"):
        mecp.solve(wire, [0, -1])


def test_a_budget_is_spent_and_its_state_is_hidden():
    keys = {"terminal": ["x >= 0", "integral(u^2) <= 4"], "cost": {"final": "-x"}}
    found = solve(problem(LINE, final_time=1, **keys), [0])
    assert found["final_state"] == pytest.approx([2])
    assert found.states.shape[1] == len(found["costate"]) == 1


@pytest.mark.parametrize("actuators, reached", [(None, 3), ({"initial": {"u": 0}}, 2)])
def test_a_rate_limit_starts_where_it_is_told_or_where_is_best(actuators, reached):
    keys = {"terminal": ["x >= 0"], "constraints": ["abs(der(u)) <= 0.5"], "limits": UNIT}
    ramp = problem(LINE, final_time=3, cost={"final": "-x"}, actuators=actuators, **keys)
    found = solve(ramp, [0])
    assert found["final_state"] == pytest.approx([reached])
    assert found.controls[[0, -1], 0] == pytest.approx([reached - 2, 1], abs=1e-6)


def test_a_linear_table_is_flown_through_its_corner_and_off_its_end():
    table = {"inputs": [[0, 1, 2]], "output": [1, 2, 1], "kind": "linear"}
    keys = {"final_time": FREE, "terminal": ["x = 2.5"], "limits": UNIT, "cost": TIME}
    found = mecp.solve(problem({"x": "u*top(x)"}, tables={"top": table}, **keys), [0])
    assert found["cost"] == pytest.approx(3 * log(2), rel=1e-6)
    (warning,) = found["warnings"]
    assert "top" in warning


def test_an_angle_turns_the_shorter_way():
    turn = problem(LINE, angles=["x"], final_time=1, terminal=["x = 3"], cost={"running": "u^4"})
    assert mecp.solve(turn, [-3])["cost"] == pytest.approx((2 * pi - 6) ** 4, rel=1e-6)


@pytest.mark.parametrize("cost", [None, {"running": "2*u^2"}])
def test_an_optimum_that_would_be_stopped_early_says_so(cost):
    landing = problem(CART, final_time=1, terminal=["x", "v"], stop_when="x <= 0", cost=cost)
    assert not mecp.solve(landing, [1, -2])["warnings"]
    assert "stop_when" in mecp.solve(landing, [1, -6])["warnings"][0]


def test_a_state_that_nothing_steers_must_be_right_already():
    idle = problem(LINE | {"w": "0"}, final_time=FREE, terminal=["x", "w"], limits=UNIT, cost=TIME)
    assert solve(idle, [2, 0])["cost"] == pytest.approx(2)
    with pytest.raises(mecp.NoSolution, match="misses 'w' by 0.5"):
        mecp.solve(idle, [2, 0.5])


def test_a_guess_chooses_among_local_optima(tmp_path):
    either = problem(LINE, final_time=1, terminal=["(x - 1)*(x + 2)"])
    (tmp_path / "p.toml").write_text(either.toml)
    guess, out = tmp_path / "guess.csv", tmp_path / "out.csv"
    guess.write_text("Time (s);x\n0;0\n2,5;-1,9\n")
    call_mecp("solve", tmp_path / "p.toml", "--state=0", "--guess", guess, "--out", out)
    assert mecp.solve(either, [0], guess=out)["cost"] == pytest.approx(4)


@pytest.mark.parametrize(
    "text, words",
    [
        ("x,u\n0,1\n1,1\n", "no column for the time"),
        ("time,y\n0,1\n1,1\n", "no state or control"),
        ("time,x\n1,0\n0,1\n", "line 3: the time goes back"),
        ("time,x\n0,0\n", "lasts no time"),
        ("time,x\n0,0\n1,nan\n", "not a finite number"),
    ],
)
def test_a_bad_guess_is_refused_with_its_cause(tmp_path, text, words):
    (tmp_path / "guess.csv").write_text(text)
    with pytest.raises(mecp.BadInput, match=words):
        mecp.solve(problem(LINE, final_time=1, terminal=["x"]), [1], guess=tmp_path / "guess.csv")
