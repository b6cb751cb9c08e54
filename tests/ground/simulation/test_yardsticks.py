"""The optimum that a run is compared with, against closed forms for a cart."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

import mecp
from mecp_ground.simulation import outcomes
from mecp_ground.simulation.scenario import plan_trials
from mecp_ground.simulation.yardsticks import own_optima
from support import DATA

pytestmark = pytest.mark.integration
KEYS = {
    "name": "cart",
    "states": ["x", "v"],
    "controls": ["u"],
    "parameters": {"mass": 2.0},
    "dynamics": ["v", "u/mass"],
    "terminal": ["x", "v"],
    "final_time": 4.0,
    "control_period": 0.1,
    "envelope": {"x": [1, 2], "v": 0},
}


def least_effort(trial):
    """The Gramian's quadratic form of the miss that coasting through the disturbance leaves."""
    (x, v), (a, b), time = trial.start, trial.disturbance[:, 1], trial.time_to_go

    def push(t):
        return a * np.cos(t / 4) + b * np.sin(t / 4)

    miss = [x + v * time + quad(lambda t: (time - t) * push(t), 0, time)[0]]
    miss += [v + quad(push, 0, time)[0]]
    gramian = np.array([[time**3 / 3, time**2 / 2], [time**2 / 2, time]]) / trial.parameters[0] ** 2
    return miss @ np.linalg.solve(gramian, miss)


def test_the_optimum_knows_the_runs_disturbance_and_mass_and_a_gain_changes_nothing():
    problem = mecp.Problem(**KEYS, disturbances={"v": 0.5})
    trials = plan_trials(problem, 4, 0, disperse={"mass": (1, 3)}, gain={"u": (0.5, 2)})
    trials[0] = replace(trials[0], time_to_go=1.5)
    costs = [optimum.cost for optimum in own_optima(problem, trials)]
    assert costs == pytest.approx([least_effort(trial) for trial in trials], rel=1e-5)


@pytest.mark.parametrize("bound", [{"limits": {"u": [-1, 1]}}, {"constraints": ["u^2 <= 1"]}])
def test_a_weak_actuator_delivers_less_at_its_limit(bound):
    keys = KEYS | {"final_time": [0, 9], "cost": {"running": "1"}} | bound
    trials = plan_trials(problem := mecp.Problem(**keys), 2, 0, gain={"u": (0.5, 0.9)})
    times = [2 * np.sqrt(2 * trial.start[0] / trial.gains[0]) for trial in trials]
    assert [each.cost for each in own_optima(problem, trials)] == pytest.approx(times, rel=5e-4)


def test_a_start_that_only_the_runs_own_vehicle_can_fly_is_solved():
    problem = mecp.Problem(**KEYS, limits={"u": [-1.2, 1.2]})  # which reach 2.4
    weak, strong = (plan_trials(problem, 1, 0, [[3, 0]], gain={"u": k})[0] for k in (1, 2))
    none, found = own_optima(problem, [weak, strong])
    assert none is None and found.cost == pytest.approx(12 * (2 * 3) ** 2 / 4**3, rel=1e-5)


def test_the_excess_of_a_dispersed_run_is_over_its_own_optimum():
    # 8 % less gravity saves more than a tenth of the nominal effort, and beats no optimum.
    result = mecp.simulate("lunar_landing", runs=3, disperse={"mu": 4.5e12})
    assert (result.cost_excesses > 0).all() and (result.cost_excesses < 0.01).all()


def test_an_optimum_that_a_run_beats_is_solved_again_and_reported(monkeypatch):
    options = {"runs": 2, "workers": 1}
    right, totals_of = mecp.simulate(DATA / "loaded_cart", **options), outcomes.totals_of

    def too_dear(problem, trials):
        found = map(totals_of, own_optima(problem, trials))
        return [each._replace(cost=1.25 * each.cost, effort=1.25 * each.effort) for each in found]

    monkeypatch.setattr(outcomes, "_solve_group", too_dear)
    result = mecp.simulate(DATA / "loaded_cart", **options)
    assert result.cost_excesses == pytest.approx(right.cost_excesses, abs=1e-5)
    assert right["warnings"] == [] and "up to 25.00% too dear" in result["warnings"][0]
