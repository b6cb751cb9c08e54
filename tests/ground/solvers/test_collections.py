"""Problems of two public collections, stated from their equations, against their published costs.

COPS 3.0's costs are those listed in the tests of COPSBenchmark.jl, and OptimalControlProblems.jl's
those in the tests of CTDirect.jl, which holds the same problems. Each comes from a fixed grid of
low order and has few digits, which the tolerances allow for.
"""

from math import log, pi, sqrt

import pytest

import mecp
from support import PROBLEMS

pytestmark = pytest.mark.integration
# The start, the published cost, its tolerance, and the number of switches if that is finite.
PUBLISHED = {
    "robot_arm": ([4.5, 0, pi / 4, 0, 0, 0], 9.14138, 1e-4, 5),
    "goddard": ([1, 0, 1], -1.01283, 1e-5, 2),
    "hang_glider": ([0, 1000, 13.23, -1.288], -1248, 4e-4, 2),
    "catalyst": ([1, 0], -0.0480556, 1e-5, 2),
    "jackson": ([1, 0, 0], -0.192011, 2e-3, 2),
    "robbins": ([1, -2, 0], 19.44, 5e-4, None),
    "electric_vehicle": ([0, 0], 1.23e6, 4e-3, 0),
    "moonlander": ([0] * 6, 0.962, 5e-4, 7),
    "shuttle": ([260_000, 0, 0, 25_600, -pi / 180, pi / 2], -34.18, 2e-3, 0),
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_a_published_cost_is_matched(name):
    state, cost, tolerance, switches = PUBLISHED[name]
    found = mecp.solve(PROBLEMS / "collections" / f"{name}.toml", state)
    assert found["cost"] == pytest.approx(cost, rel=tolerance)
    assert {"integration", "terminal", "constraints", "maximum condition"} <= {*found["checks"]}
    assert switches in (None, len(found["switches"]))
    if name == "jackson":  # its switching times have a closed form
        root = sqrt(0.1)
        exact = [log((1.1 + root) / root) / 11, 4 - log(1 + root)]
        assert found["switches"] == pytest.approx(exact, abs=1e-5)
