"""A build that fails its check tries other designs, and never another limit."""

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


def test_a_mend_is_reported_stored_and_flown_without_being_asked_for(tmp_path):
    result = mecp.build(STRICT, tmp_path, **SMALL)
    assert result["passed"] and result["limits"]["effort_excess"] == 2e-4
    assert result["always_refined"] and result["mends"][-1].endswith("refinement always on, 0")
    assert load_model(tmp_path).training["mends"] == result["mends"]
    # The closed form at mid-period, as in test_learning.py.
    command = mecp.load(tmp_path).step(1.0, [1.5, 0.25])
    assert command.locally_optimal
    assert command.control[0] == pytest.approx(-6 * 1.75 * 0.995, rel=1e-4)
