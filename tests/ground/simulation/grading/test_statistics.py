"""The bound on the failure rate, the figures against the ideal run, and the causes of misses."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import binom

import mecp
from mecp_ground.problems.loader import load_problem
from mecp_ground.simulation.grading.acceptance import failure_rate
from mecp_ground.simulation.grading.causes import causes_of
from mecp_ground.simulation.scenario import plan_trials
from support import DATA, mecp_json

LANDER = load_problem("lunar_landing")


@pytest.mark.parametrize(("failed", "runs"), [(0, 500), (0, 1), (3, 100), (99, 100)])
def test_at_the_bound_so_few_failures_have_one_chance_in_twenty(failed, runs):
    assert binom.cdf(failed, runs, failure_rate(failed, runs)["upper_bound"]) == pytest.approx(0.05)


def test_no_passing_run_bounds_nothing():
    assert failure_rate(7, 7)["upper_bound"] == failure_rate(0, 0)["upper_bound"] == 1


def explained(count):
    flaws = {"gain": {"ah": (0.9, 1.1), "as": (0.9, 1.1)}, "bias": {"h": 1.0}, "noise": {"s": 1.0}}
    rng, runs = np.random.default_rng(0), []
    for trial in plan_trials(LANDER, count, 0, **flaws):
        (ah, other), noise = (trial.gains - 1) * 300**0.5, rng.standard_normal(2)  # unit variance
        misses = [
            3**0.5 * trial.bias[0] + ah,
            noise[0],
            1 + noise[1],
            other * (trial.start[0] - 2300),
        ]
        runs.append(SimpleNamespace(error=1, start=trial.start, draws=trial.draws, misses=misses))
    return {(each["expression"], each["cause"]): each["share"] for each in causes_of(LANDER, runs)}


def test_each_cause_gets_the_share_of_the_mean_square_that_it_was_given():
    expected = {
        ("h", "bias of h"): 0.75,
        ("h", "gain of ah"): 0.25,
        ("s", "noise"): 1.0,
        ("vh", "noise"): 0.5,
        ("vh", "an offset in every run"): 0.5,
        ("vs", "gain of as"): 1.0,
    }
    assert explained(1000) == pytest.approx(expected, abs=0.05)


def test_a_few_runs_name_no_cause():
    assert explained(20) == {}


@pytest.mark.integration
def test_a_biased_sensor_is_found_among_harmless_dispersions():
    options = ["--bias", "x=0.01", "--gain", "force=0.999:1.001", "--set", "mass=7", "--runs", 40]
    result = mecp_json("simulate", DATA / "loaded_cart", *options, status=1)
    first = result["causes"][0]  # the mean of so few biases passes for an offset
    assert (first["expression"], first["cause"]) == ("x = site", "bias of x")
    assert first["share"] >= 0.9
    assert result["failure_rate"]["observed"] == result["failed_runs"] / 40
    settings = [failure["settings"] for failure in result["failures"]]
    assert {each["mass"] for each in settings} == {7}
    assert len({each["site"] for each in settings}) == len(settings) > 1


@pytest.mark.integration
def test_a_weak_actuator_shows_in_the_commands_and_not_in_the_excess():
    """Half the gain is twice the mass. Any path takes twice the command that it delivers."""
    result = mecp.simulate(DATA / "loaded_cart", runs=1, gain={"force": 0.5})
    delivered = 1 + result["effort_excess"]["max"]
    assert result["commanded_effort"]["max"] == pytest.approx(4 * delivered, rel=1e-9)
    ideal = mecp.simulate(DATA / "loaded_cart", runs=1)
    assert result["peak_command"]["max"] > 2
    assert ideal["peak_command"]["max"] == pytest.approx(1, abs=0.01)
