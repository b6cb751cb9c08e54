"""`simulate` and `hil` take the same scenario and give the same verdict."""

import functools
import itertools
import math
import re
import tomllib
from dataclasses import replace

import numpy as np
import pytest

import mecp
from mecp_ground.model.stored import load_model
from mecp_onboard.runtime.shell import Responder
from support import call_mecp

pytestmark = pytest.mark.integration
LOW = "h,s,vh,vs\n1200,-8000,-45,150\n"  # too low and too fast to stay above the ground


@pytest.fixture(params=["simulate", "hil"])
def fly(request, far_end, tmp_path):
    """Flies a model either way. `rows` are the text of a file of starts."""
    records = (tmp_path / f"record-{number}" for number in itertools.count())

    def fly(model, rows=None, **options):
        if rows:
            options["starts"] = tmp_path / "starts.csv"
            options["starts"].write_text(rows)
        if request.param == "simulate":
            return mecp.simulate(model, workers=1, **options)
        responder = Responder(load(model), "")
        far_end.behaviour = lambda data: b"".join(responder.respond(data))
        return mecp.hil(model, port=far_end.port, out=next(records), **options)

    return fly


load = functools.cache(mecp.load)


def test_a_lander_that_flies_through_the_ground_fails_and_its_start_is_named(fly):
    result = fly("lunar_landing", LOW)
    assert (result["passed"], result["failed_runs"]) == (False, 1)
    assert result["terminal_error"]["max"] < result["limits"]["terminal_error"]
    (ground,) = result["domain"]
    # The cubic through both ends' heights and speeds is the least-effort descent in flat gravity.
    time, left = ground["time_to_go"], np.linspace(0, 1, 1001)
    final_time = 120
    heights = 1200 * (3 - 2 * left) * left**2 - 45 * final_time * (1 - left) * left**2
    assert ground["violation"] == pytest.approx(-heights.min(), rel=0.1)
    assert time == pytest.approx(final_time * left[heights.argmin()], rel=0.1)
    assert "left the domain: h > 0" in result["reasons"][0]
    assert result["outside_envelope"][0]["start"] == [1200, -8000, -45, 150]
    assert "run 0 starts outside the envelope" in result["warnings"][0]


def test_an_effort_limit_that_could_not_be_checked_is_not_met(fly):
    result = fly("lunar_landing", LOW, max_terminal_error=1e3, max_effort_excess=1e-12)
    assert (result["passed"], result["unsolved_starts"]) == (False, 1)
    assert result["domain"][0]["failed_runs"] == 0
    assert "effort excess could not be checked" in result["reasons"][0]


def test_an_effort_over_its_limit_fails_the_run(fly):
    # Noise can only add effort, and a hundredth of the start's distance adds far more than 1 %.
    options = {"runs": 1, "noise": {"x": 2e-3}, "max_terminal_error": 1.0}
    result = fly("proximity", **options)
    assert result["failed_runs"] == 1 and "effort excess" in result["reasons"][0]
    assert fly("proximity", **options, max_effort_excess=1e6)["passed"]


def test_the_landers_metres_and_metres_a_second_have_tolerances_of_their_own(fly):
    result = fly("lunar_landing", runs=1, disperse={"mu": 4.9e12}, seed=np.int64(1))
    tolerances = {each["expression"]: each["tolerance"] for each in result["terminal"]}
    assert result["passed"] and list(tolerances) == ["h", "s", "vh", "vs"]
    assert 0.1 < tolerances["h"] < 0.3 and 0.002 < tolerances["vh"] < 0.006
    misses = [each["max"] for each in result["terminal"]]
    assert math.hypot(*misses) == pytest.approx(result["terminal_error"]["max"])


def test_a_start_whose_optimum_is_to_coast_is_solved(fly):
    result = fly("proximity", "x,y,vx,vy\n0,0,0,0\n")
    assert (result["passed"], result["unsolved_starts"]) == (True, 0)
    assert 0 <= result["effort_excess"]["max"] <= result["limits"]["effort_excess"]


def test_numpys_numbers_and_a_fixed_parameter_are_taken_as_pythons(fly):
    plain = fly("lunar_landing", runs=1, seed=1, disperse={"mu": (4.9e12, 4.9e12)})
    others = {"runs": np.int64(1), "seed": np.int64(1), "noise": {"h": np.float32(0)}}
    found = fly("lunar_landing", disperse={"mu": 4.9e12}, **others)
    assert found["terminal_error"] == plain["terminal_error"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"seed": -1}, "seed must be a whole number"),
        ({"seed": 0.5}, "seed must be a whole number"),
        ({"starts": ""}, "must name a CSV file"),
        ({"noise": {"x": -1}}, "negative"),
        ({"disperse": [1]}, "disperse"),
        ({"refine": "no"}, "refine must be True or False"),
    ],
)
def test_a_bad_scenario_is_refused_in_the_same_words(fly, options, words):
    with pytest.raises(mecp.BadInput, match=words):
        fly("proximity", runs=1, **options)


@pytest.mark.parametrize("command", [["simulate"], ["hil", "--target", "local", "--out", "record"]])
def test_the_first_line_says_that_no_tolerance_was_stated(command, tmp_path):
    model = load_model("noisy_lander")
    keys = tomllib.loads(model.problem.toml) | {"acceptance": None, "stop_when": None}
    replace(model, problem=mecp.Problem(**keys), folder=tmp_path / "model").save()
    first, *_ = call_mecp(*command, "model", "--runs", 1, cwd=tmp_path).splitlines()
    assert re.match("passed +yes, but no terminal tolerance was stated", first)
