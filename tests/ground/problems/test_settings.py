"""`[settings]` in a problem, in `solve` and in a file of starts."""

import math
import tomllib

import pytest

import mecp
from mecp_ground.problems.loader import load_problem
from mecp_ground.simulation.scenario import plan_trials
from support import PROBLEMS, mecp_json

FILE = PROBLEMS / "loaded_cart.toml"
KEYS = tomllib.loads(FILE.read_text())


def test_a_user_sees_settings_as_parameters_and_the_solvers_see_them_as_states():
    problem = mecp.Problem(**KEYS)
    assert (problem.states, problem.parameters) == (("x", "v"), {"mass": 10, "site": 2})
    extended = load_problem(problem)
    assert extended.states == tuple(extended.envelope) == ("x", "v", "mass", "site")
    assert (extended.dynamics[2:], extended.parameters) == ((0, 0), {})
    # Equations are cached by problem, so no two of these may be taken for each other.
    assert len({problem, extended, extended.fixed(), extended.fixed({"mass": 5})}) == 4
    assert load_problem(extended) == extended


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"Mass": [5, 20]}, "not a parameter.*Did you mean 'mass'"),
        ({"x": [0, 1]}, "not a parameter"),
        ({"mass": [20, 5]}, "lower end first"),
        ({"mass": [11, 20]}, "10.0, is outside"),
        ({"mass": 10}, "write a range"),
        ({"mass": [5, math.inf]}, "finite"),
        (["mass"], "write a table"),
    ],
)
def test_a_bad_table_is_refused(settings, words):
    with pytest.raises(mecp.BadInput, match=words):
        mecp.Problem(**KEYS | {"settings": settings})


def test_settings_count_towards_the_limit_on_states():
    more = [f"k{i}" for i in range(31)]
    parameters = KEYS["parameters"] | dict.fromkeys(more, 1)
    with pytest.raises(mecp.BadInput, match="room for 30"):
        mecp.Problem(**KEYS | {"parameters": parameters, "settings": {k: [0, 2] for k in more}})


@pytest.mark.parametrize(
    "settings",
    [{"mass": 4.999}, {"mass": math.nan}, {"mass": "12"}, {"x": 0}, {"site": [1, 2]}, [12]],
)
def test_solve_refuses_a_bad_value(settings):
    with pytest.raises(mecp.BadInput, match="setting"):
        mecp.solve(FILE, [0, 0], settings=settings)


@pytest.mark.integration
def test_solve_takes_the_values_given_and_otherwise_those_of_the_parameters():
    for words, mass, site in [("", 10, 2), ("--set mass=20", 20, 2), ("--set site=3", 10, 3)]:
        result = mecp_json("solve", FILE, "--state=0,0", *words.split())
        assert result["effort"] == pytest.approx(12 * (mass * site) ** 2 / 4**3)
        assert result["final_state"] == pytest.approx([site, 0], abs=1e-9)


def test_a_run_takes_a_setting_from_the_caller_or_the_file_of_starts_or_else_draws_it(tmp_path):
    problem, starts = load_problem(FILE), tmp_path / "starts.csv"
    starts.write_text("Mass,v,x\n6,0,0.1\n7,0,0.2\n")
    first, second = (trial.start.tolist() for trial in plan_trials(problem, None, 0, starts))
    assert (first[:3], second[:3]) == ([0.1, 0, 6], [0.2, 0, 7])
    assert 1 <= min(first[3], second[3]) < max(first[3], second[3]) <= 3
    (trial,) = plan_trials(problem, 1, 0, starts, settings={"mass": 9, "site": 1})
    assert trial.start.tolist() == [0.1, 0, 9, 1]
    starts.write_text("mass,v,x\n6,0,0.1\n21,0,0.2\n")
    with pytest.raises(mecp.BadInput, match="line 3: the setting mass is 21"):
        plan_trials(problem, None, 0, starts)
