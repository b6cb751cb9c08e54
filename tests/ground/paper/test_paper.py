"""`reproduce`, on a study small enough for a test and with a closed form."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import mecp
from mecp_ground.io.progress import silent
from mecp_ground.paper.experiments import at_crossing
from mecp_ground.paper.reproduce import reproduce_studies
from support import CART


def test_errors_are_taken_at_the_crossing_nearest_the_final_time():
    times = np.linspace(-1, 1, 201)
    zero = np.array([(times + 0.9) * (times - 0.255), times + 5])
    distance, time = at_crossing(times, zero, np.array([10 * times] * 2))
    assert time == pytest.approx([0.255, np.inf], rel=1e-3)
    assert distance == pytest.approx([2.55, np.inf], rel=1e-3)


def test_a_study_gives_its_figures_and_a_table_that_owns_up_to_a_miss(tmp_path):
    mecp.build(CART, tmp_path / "cart", runs=10)
    study = {
        "model": tmp_path / "cart",
        "mse": 1.0,
        "path": ["x", "v"],
        "crossing": "x",
        "distance": "v",
        "cases": [{"name": "from rest", "start": [1.5, 0.0], "effort": 27.0}],
        "tests": [{"name": "spread", "runs": 20, "distance": 1.0, "time": 1.0}],
    }
    result = reproduce_studies([study], tmp_path / "out", 0, silent)
    rows = {row["figure"]: row for row in result["rows"]}
    for column in ("default", "refined", "ipopt"):
        assert rows["from rest: effort"][column] == pytest.approx(27, rel=1e-3)
    # The cart arrives at a speed of 1.5 x + 0.5 v, which is over the bound of 1.
    assert 1.5 < rows["spread: worst distance error"]["missed"]["default"] < 3.25
    assert not rows["spread: worst time error"]["missed"]
    assert Path(result["table"]).read_text().count("missed") == 3
    assert [imread(path).std() > 0.01 for path in result["figures"]] == [True, True]
