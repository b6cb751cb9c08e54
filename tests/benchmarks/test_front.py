"""The selection of a peer's Pareto front, against the definition."""

import itertools
import math
import runpy

import numpy as np
import pytest

from support import ROOT

Grade, Setting, front, sweep = map(
    runpy.run_path(str(ROOT / "benchmarks" / "front.py")).get,
    ("Grade", "Setting", "front", "sweep"),
)


def graded(horizon, iterations, cost, rho=1.0):
    return Setting(horizon, iterations, rho, rho, rho, 0.0), Grade(cost, 0.0, 0.0)


def count(setting):
    return 300 + (37 * setting.horizon + 101) * setting.iterations


@pytest.mark.parametrize("seed", range(20))
def test_the_front_is_every_point_that_no_other_beats(seed):
    rng = np.random.default_rng(seed)
    grid = itertools.product((2, 3, 6, 12, 24), (1, 2, 5, 20, 100), (1.0, 10.0))
    # Rounded, so that costs tie.
    rows = [
        graded(h, i, round(100 / (h * i) ** 0.3 + 15 * rng.random()), rho) for h, i, rho in grid
    ]
    points = {(count(setting), grade.cost) for setting, grade in rows}
    unbeaten = [p for p in points if not any(q[0] <= p[0] and q[1] <= p[1] for q in points - {p})]
    found = [(count(setting), grade.cost) for setting, grade in front(rows, count)]
    assert found == sorted(unbeaten)
    assert len(found) > 2


def test_a_setting_that_another_beats_in_horizon_iterations_and_cost_is_not_counted():
    rows, counted = [graded(4, 5, 10.0), graded(6, 5, 11.0), graded(2, 50, 12.0)], set()
    assert front(rows, lambda setting: counted.add(setting) or count(setting)) == rows[:1]
    assert counted == {rows[0][0], rows[2][0]}


def test_a_flight_that_diverged_is_not_on_the_front():
    rows = [graded(2, 1, math.nan), graded(3, 1, math.inf), graded(6, 5, 11.0)]
    assert front(rows, count) == rows[2:]


def test_each_tuning_gets_its_least_back_off_however_dear_it_is():
    needed, costs = {2: 0.1, 3: 0.0, 4: math.inf}, {2: 1.0, 3: 100.0}
    ladders = [[Setting(h, 1, 1, 1, 1, share) for share in (0.0, 0.1, 0.2)] for h in needed]

    def keeps(setting):
        if setting.back_off < needed[setting.horizon]:
            return None
        return Grade(costs[setting.horizon], 0.0, 0.0)

    kept, broken = sweep(ladders, keeps)
    assert [setting for setting, _ in kept] == [ladders[0][1], ladders[1][0]]
    assert broken == [ladders[0][0], *ladders[2]]
