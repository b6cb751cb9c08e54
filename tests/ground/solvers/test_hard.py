"""Unstable, stiff and awkward problems, against closed forms and an independent solver's values."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

import mecp
from mecp_ground.problems.loader import load_problem
from mecp_ground.solvers.optima import solve_many, solve_paths
from support import DATA, PROBLEMS

pytestmark = pytest.mark.integration
ORDINARY = json.loads((DATA / "hard.json").read_text())["ordinary"]
UPRIGHT = PROBLEMS / "upright.toml"


def problem(dynamics, terminal, **keys):
    keys = {"controls": ["u"], "final_time": 1} | keys
    return mecp.Problem(
        name="p", states=list(dynamics), dynamics=dynamics, terminal=terminal, **keys
    )


@pytest.mark.parametrize("seed, case", [*enumerate(ORDINARY)], ids=[c["problem"] for c in ORDINARY])
def test_an_ordinary_problem_needs_no_tuning(seed, case):
    file = PROBLEMS / f"{case['problem']}.toml"
    found = mecp.solve(file, case["state"], case.get("time_to_go"), seed=seed)
    assert found["cost"] == found["effort"] == pytest.approx(case["cost"], rel=case["tolerance"])
    assert found["final_time"] == case.get("final_time", load_problem(file).final_time)
    assert found["terminal"] == pytest.approx([0] * len(load_problem(file).terminal), abs=1e-6)
    assert found["conjugate_test"] == "passed"
    assert found["residual"] < 1e-6
    if case["problem"] == "swing_up":
        assert found["local_optima"][0] == found["cost"] < found["local_optima"][1]
        assert "local optima were met" in found["warnings"][0]


def test_a_cheaper_fall_is_warned_of_and_given_on_request(tmp_path):
    assert "--allow-falls" in mecp.solve(UPRIGHT, [0.1, 0], 4)["warnings"][0]
    found = mecp.solve(UPRIGHT, [0.1, 0], 4, allow_falls=True, out=tmp_path / "fall.csv")
    time, _, _, torque = np.loadtxt(tmp_path / "fall.csv", delimiter=",", skiprows=1).T

    def rates(t, y):
        u = np.interp(t, time, torque)
        return y[1], 19.62 * np.sin(y[0]) + u, u**2

    flown = solve_ivp(rates, [0, 4], [0.1, 0, 0], rtol=1e-9, atol=1e-12).y
    assert flown[0].max() > 6  # nearly all the way round
    assert flown[:, -1] == pytest.approx([0, 0, found["cost"]], abs=0.01)
    assert found["cost"] == pytest.approx(0.04896141, rel=1e-5)  # by Radau collocation, 200 steps


def test_dry_friction_is_paid_for_both_ways():
    # Braking from v = 1 to -1 in a unit time: friction helps until the turn, and then hinders.
    def cost(turn):
        return (1 / turn - 0.5) ** 2 * turn + (1 / (1 - turn) + 0.5) ** 2 * (1 - turn)

    least = minimize_scalar(cost, bounds=(0.01, 0.99)).fun
    found = mecp.solve(problem({"v": "u - 0.5*sign(v)"}, ["v = -1"]), [1])
    assert found["cost"] == pytest.approx(least, rel=1e-5)
    assert not found["warnings"]


def test_every_start_that_must_turn_against_dry_friction_is_solved():
    # With u = a + sign(v)/2, the effort is that of a alone, plus 1/4, plus the change in |v|.
    stage = problem({"x": "v", "v": "u - 0.5*sign(v)"}, ["x = 1", "v"])
    x, v = np.random.default_rng(0).uniform([-0.2, -0.5], [0.2, -0.1], (20, 2)).T
    least = 12 * (1 - x) ** 2 - 12 * (1 - x) * v + 4 * v**2 + 0.25 - np.abs(v)
    found = solve_many(stage, np.c_[x, v], np.ones(20))
    assert [extremal and extremal.effort for extremal in found] == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("drift", ["abs(x)", "max(x, -x)", "-min(x, -x, 5)"])
def test_a_corner_in_the_dynamics_is_crossed(drift):
    # H = p|x| + p^2/4 is constant, so the speed is sqrt(x^2 + H), and the time 2 asinh(1/sqrt(H)).
    x = np.linspace(0, 1, 20_001)
    speed = np.sqrt(x**2 + np.sinh(0.5) ** -2)
    found = mecp.solve(problem({"x": f"{drift} + u"}, ["x = 1"]), [-1])
    assert found["cost"] == pytest.approx(2 * np.trapezoid((speed - x) ** 2 / speed, x), rel=1e-5)


def test_a_redundant_expression_rules_out_the_other_zeros_of_the_rest():
    turn = problem({"a": "u"}, ["sin(a)", "cos(a) = -1"])
    starts = np.array([[0.1], [-0.2], [2.0], [7.0]])
    found = solve_many(turn, starts, np.ones(4))
    assert [e.final_state[0] / np.pi for e in found] == pytest.approx([1, -1, 1, 3])
    assert mecp.solve(turn, [0.1])["multipliers"] == pytest.approx([-2 * (np.pi - 0.1), 0])


def test_a_quaternion_is_turned_to_the_sign_that_was_asked_for():
    half = np.radians(100)
    found = mecp.solve(PROBLEMS / "quaternion.toml", [np.cos(half), np.sin(half), 0, 0, 0, 0, 0])
    assert found["cost"] == pytest.approx(12 * (10 * 2 * half) ** 2 / 10**3)


def test_a_quaternion_of_the_wrong_length_is_refused():
    with pytest.raises(mecp.BadInput, match="no control moves q0 - 1.*invariant"):
        mecp.solve(PROBLEMS / "quaternion.toml", [0.6, 0, 0, 0.6, 0, 0, 0])


@pytest.mark.parametrize("name, start", [("upright", [0, 0]), ("lagged", [0, 0, 0])])
def test_a_start_at_the_goal_costs_nothing(name, start):
    found = mecp.solve(PROBLEMS / f"{name}.toml", start)
    assert (found["cost"], found["warnings"]) == (pytest.approx(0, abs=1e-20), [])


def test_a_failure_blames_the_state_only_with_a_nearest_approach():
    with pytest.raises(mecp.NoSolution, match=r"Tried: .*out of reach.*leaves x = -1, "):
        mecp.solve(PROBLEMS / "elastica.toml", [-13, 0, 0])
    walled = problem({"x": "v", "v": "u"}, ["x", "v = -1"], domain=["x < 0.1"])
    with pytest.raises(mecp.NoSolution, match="edge of the domain") as failure:
        mecp.solve(walled, [0, 1])
    assert "out of reach" not in str(failure.value)


@pytest.mark.parametrize("name", ["balance", "lagged", "arm", "hover"])
def test_many_starts_are_solved_as_whole_paths(name):
    (case,) = (case for case in ORDINARY if case["problem"] == name)
    loaded = load_problem(PROBLEMS / f"{name}.toml")
    starts = case["state"] + np.random.default_rng(0).uniform(-0.2, 0.2, (12, len(case["state"])))
    starts[-1] = case["state"]
    found = solve_paths(loaded, starts, np.full(12, loaded.final_time))
    assert found.optimal.all()
    assert found.paths.z[:, 0, : starts.shape[1]] == pytest.approx(starts)
    assert found.efforts[-1] == pytest.approx(case["cost"], rel=case["tolerance"])


def test_each_start_gets_the_cheaper_of_two_branches():
    # Behind a stiff lag, the effort grows with the distance to the nearer zero of the sine.
    lagged = problem({"x": "a", "a": "1000*(u - a)"}, ["sin(x)"])
    starts = np.column_stack([np.linspace(0.2, 3, 40), np.zeros(40)])
    found = solve_many(lagged, starts, np.ones(40))
    distances = np.minimum(starts[:, 0], np.pi - starts[:, 0])
    assert [e.effort for e in found] == pytest.approx(distances**2 / (1 - 1.5e-3), rel=1e-6)


def test_a_gentle_problem_does_not_load_casadi():
    code = "import sys, mecp; mecp.solve('proximity', [0.2, 0.2, 0, 0]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "mecp_ground.solvers.shooting" in loaded and "casadi" not in loaded


def test_shooting_gives_each_start_the_cheaper_way_round():
    # Mirrored about the bottom the problem is the same, so the optima must be mirrored too.
    turn = problem({"a": "w", "w": "2*sin(a) + u"}, ["sin(a/2)", "w"], final_time=2)
    leans = np.random.default_rng(0).uniform([0.01, -0.5], [0.6, 0.5], (150, 2))
    found = solve_many(turn, np.vstack([leans, -leans]) + [np.pi, 0], np.full(300, 2.0))
    efforts, ends = np.array([(e.effort, e.final_state[0]) for e in found]).T
    assert efforts[:150] == pytest.approx(efforts[150:], rel=1e-6)
    assert ends[:150] + ends[150:] == pytest.approx(2 * np.pi)


def test_threads_may_collocate_at_once():
    (case,) = (case for case in ORDINARY if case["problem"] == "balance")
    file = PROBLEMS / "balance.toml"
    with ThreadPoolExecutor(4) as pool:
        found = pool.map(lambda seed: mecp.solve(file, case["state"], seed=seed), range(4))
    assert [f["cost"] for f in found] == pytest.approx([case["cost"]] * 4, rel=case["tolerance"])


def test_an_optimum_that_goes_once_more_round_a_limit_cycle_is_found():
    rates = {"x": "v", "v": "0.774268454554336*(1 - x^2)*v - x + u"}
    circling = problem(rates, ["x", "v"], final_time=7.133639926239233)
    found = mecp.solve(circling, [1.98106791, -0.99819427])
    # By Radau collocation on 200 steps, from random guesses and from a straight line.
    assert found["local_optima"] == pytest.approx([2.626762, 2.647711], rel=1e-6)


def test_a_branch_that_ends_as_a_corner_sharpens_is_left_for_the_next():
    shaft = "20*(max(twist - 0.01, 0) + min(twist + 0.01, 0))"
    rates = {
        "angle": "load",
        "load": f"({shaft} - 0.02*load)/0.03",
        "twist": "motor - load",
        "motor": f"(u - {shaft} - 0.02*motor)/0.01",
    }
    found = mecp.solve(problem(rates, list(rates)), [-1, 0, 0, 0])
    assert found["cost"] == pytest.approx(0.0212084, rel=1e-4)  # by multiple shooting, 400 steps


def test_an_optimum_that_lets_an_unstable_mode_run_is_exact_and_warned_of():
    # Only a + b is fixed, so the two modes grow e^60-fold and cancel. The miss is e^60 times
    # the start's sum, and the Gramian (e^120 - 1)/120 for each of the two controls.
    runaway = problem({"a": "60*a + u", "b": "60*b + w"}, ["a + b"], controls=["u", "w"])
    found = mecp.solve(runaway, [1, 2])
    assert found["cost"] == pytest.approx(3**2 * 120 / 2, rel=1e-9)
    assert "lets an unstable mode run" in found["warnings"][0]


def test_a_barely_controllable_plant_is_not_called_uncontrollable():
    # Two like integrators with one push: only the leak between them parts a from b.
    leak = 1e-7
    found = mecp.solve(problem({"a": "u", "b": f"u + {leak}*a"}, ["a", "b"]), [0, 1])
    assert found["cost"] == pytest.approx(12 / leak**2, rel=1e-6)


def test_a_basin_that_random_costates_miss_is_found_by_one_descent():
    # Shooting meets only a flight upside down, at 72.4. The cost is by Radau collocation.
    dynamics = {"x": "vx", "z": "vz", "vx": "c*sin(q)", "vz": "c*cos(q) - 3.426736", "q": "w"}
    rotor = problem(dynamics, list(dynamics), controls=["c", "w"], final_time=3.758918)
    start = [0.043905, -0.690464, -0.443453, 0.411208, -0.098767]
    assert mecp.solve(rotor, start)["cost"] == pytest.approx(41.83, rel=1e-3)
