"""A build that fails its check tries other designs, and never another limit."""

from dataclasses import replace

import numpy as np
import pytest

import mecp
from mecp_ground.model.stored import load_model
from mecp_ground.problems.loader import parse_problem
from support import CART

pytestmark = pytest.mark.integration
# Too little training for the network to meet this limit alone.
STRICT = parse_problem(CART.read_text() + "acceptance.effort_excess = 2e-4\n", "cart")
SMALL = {"extremals": 1000, "hidden": [8, 8], "steps": 300, "runs": 30}


def test_without_mends_the_cause_and_one_change_are_named(tmp_path):
    result = mecp.build(STRICT, tmp_path, mend=False, **SMALL)
    assert (result["passed"], result["mends"]) == (False, [])
    assert "Set steps = 1200 under [training]" in result["advice"][-1]


def test_each_mend_is_reported_and_stored_and_the_limit_stands(tmp_path):
    said = []

    def progress(stage, *_):
        if stage.startswith("Trying"):
            assert load_model(tmp_path / "best-so-far").measured["failed_runs"] > 0
        said.append(stage)

    result = mecp.build(STRICT, tmp_path, progress=progress, **SMALL)
    first = next(place for place, stage in enumerate(said) if stage.startswith("Trying"))
    assert "Set steps = 1200" in said[first - 1] and not (tmp_path / "best-so-far").exists()
    assert result["passed"] and result["limits"]["effort_excess"] == 2e-4
    assert result["mends"][-1].endswith("with whitening the inputs, 0")
    assert load_model(tmp_path).training["mends"] == result["mends"]
    assert not np.isin(result.starts, mecp.simulate(tmp_path, runs=30).starts).any()
    again = mecp.simulate(tmp_path, runs=30, seed=load_model(tmp_path).measured["seed"])
    assert np.array_equal(again.terminal_errors, result.terminal_errors)
    # The closed form at mid-period, as in test_learning.py.
    command = mecp.load(tmp_path).step(1.0, [1.5, 0.25])
    assert command.control[0] == pytest.approx(-6 * 1.75 * 0.995, rel=1e-3)
    refined = mecp.load(tmp_path, refine=True).step(1.0, [1.5, 0.25])
    assert refined.locally_optimal
    assert refined.control[0] == pytest.approx(-6 * 1.75 * 0.995, rel=1e-4)


def test_a_tolerance_finer_than_the_sensors_is_named_and_no_mend_is_spent_on_it(tmp_path):
    # A hundred readings cannot place the cart better than a tenth of one's noise.
    keys = "sensors = { x = 0.01, v = 0.01 }\nacceptance.tolerances = [1e-4]\n"
    result = mecp.build(parse_problem(CART.read_text() + keys, "cart"), tmp_path, runs=20)
    assert (result["passed"], result["mends"]) == (False, [])
    assert 1e-3 < result["terminal"][0]["filter_sigma"] < 1e-2
    assert "The filter cannot know" in result["advice"][1] and " in x," in result["advice"][1]


def test_refinement_that_a_model_needs_runs_without_being_asked_for(tmp_path):
    model, request = load_model("proximity"), (1.0, [0.2, 0.2, -0.1, -0.1])
    replace(model, folder=tmp_path, shooting=replace(model.shooting, always=True)).save()
    assert mecp.load(tmp_path).step(*request).locally_optimal
    assert not mecp.load("proximity").step(*request).locally_optimal
