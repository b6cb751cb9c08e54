"""`stop_when` and `domain`, on a body in free fall and on a lander."""

import math
import tomllib
from dataclasses import replace

import numpy as np
import pytest

import mecp
from mecp_ground.model.stored import load_model
from mecp_ground.simulation.closed_loop import fly_controller
from mecp_ground.simulation.grading.outcome import Totals, outcome_of
from mecp_ground.simulation.plant import Plant
from mecp_ground.simulation.plants.simulator import Simulator
from mecp_ground.simulation.scenario import plan_trials
from mecp_onboard import layout

pytestmark = pytest.mark.integration
KEYS = {
    "name": "drop",
    "states": ["h", "v"],
    "controls": ["u"],
    "dynamics": ["v", "u - 3"],
    "terminal": ["h"],
    "stop_when": "h <= 0",
    "final_time": 4.0,
    "control_period": 0.25,
    "envelope": {"h": [1, 2], "v": 0},
}


class Steady:
    """Commands 1, so that the body falls by the square of the time. It never ends a run."""

    n_controls = 1

    def __init__(self, runs):
        self.requests, self.replies = np.zeros((runs, 3)), np.zeros((runs, layout.CONTROL + 2))
        self.replies[:, layout.CONTROL :] = 1.0

    def advance(self):
        pass


class Falling:
    def reset(self, state, parameters):
        self.h, self.v = state

    def advance(self, control, duration):
        gain = (control[0] - 3) * duration
        self.h, self.v = self.h + (self.v + gain / 2) * duration, self.v + gain
        return self.h, self.v


class Grounded(Falling):
    def advance(self, control, duration):
        h, v = super().advance(control, duration)
        return (h, v) if h > 0 else (0.0, 0.0)


def dropped(starts, times=(), foreign=None, **keys):
    problem = mecp.Problem(**KEYS | keys)
    trials = plan_trials(problem, None, 0, starts)
    trials[: len(times)] = [replace(t, time_to_go=x) for t, x in zip(trials, times, strict=False)]
    plant = Plant(problem, Simulator(foreign(), "falling", problem) if foreign else None)
    plant.reset(trials)
    flights = fly_controller(plant, Steady(len(trials)))
    runs = [flights.run(row) for row in range(len(trials))]
    return [(run, outcome_of(problem, 0, np.empty(0), run, Totals(1, 1))) for run in runs]


@pytest.mark.parametrize("final_time", [4.0, [0, 4.0]])
def test_each_run_ends_at_the_moment_of_its_own_contact(final_time):
    heights = [2, 0.01, 1, 5]
    runs = dropped([[h, 0] for h in heights], final_time=final_time)
    for h, (run, outcome) in zip(heights, runs, strict=True):
        time = math.sqrt(h)
        assert outcome.stopped and outcome.final_time == pytest.approx(time, abs=1e-10)
        assert run.states[-1] == pytest.approx([0, -2 * time], abs=1e-10) and run.states[-1, 0] >= 0
        assert run.states[:, 0] == pytest.approx(h - (run.times[0] - run.times) ** 2, abs=1e-10)
        assert run.effort == pytest.approx(time) and len(run.controls) == len(run.times) - 1


def test_late_starts_stop_too_and_one_that_is_never_stopped_flies_to_its_end():
    runs = dropped([[1, 0], [20, 0], [9, 0], [-1, 0]], times=[1.6, 4, 2])
    assert [outcome.stopped for _, outcome in runs] == [True, False, False, True]
    assert [outcome.final_time for _, outcome in runs] == pytest.approx([3.4, 4, 4, 0])
    assert [run.states[-1, 0] for run, _ in runs] == pytest.approx([0, 4, 5, -1], abs=1e-10)


def test_a_start_on_the_boundary_that_leaves_it_flies_on():
    ((_, outcome),) = dropped([[0, 3]])
    assert outcome.final_time == pytest.approx(3)


def test_a_condition_that_comes_true_only_within_a_period_stops_the_run():
    # The top, 0.01, is reached at 0.1, and h is below zero by the first period's end.
    ((_, outcome),) = dropped([[0, 0.2]], stop_when=["v <= -9", "h >= 0.0099"])
    assert outcome.final_time == pytest.approx(0.09)


def test_a_run_with_late_actuators_stops_where_it_is():
    # It falls at 3 until the command acts, and then at 2.
    ((run, outcome),) = dropped([[1.5 * 0.1**2 + 0.3 * 0.8 + 0.8**2, 0]], actuators={"delay": 0.1})
    assert (outcome.final_time, run.effort) == pytest.approx((0.9, 0.8))


@pytest.mark.parametrize("plant", [Falling, Grounded])
def test_anothers_plant_stops_at_its_speed_of_contact_even_if_it_has_a_ground(plant):
    ((run, outcome),) = dropped([[2, 0]], foreign=plant)
    time = 1.25 + 0.25 * (2 - 1.25**2) / (1.5**2 - 1.25**2)
    assert outcome.stopped and (outcome.final_time, run.effort) == pytest.approx((time, time))
    assert run.states[-1] == pytest.approx([0, -2 * time], abs=1e-10)


def test_the_domain_is_watched_between_the_steps():
    ((_, outcome),) = dropped([[0, 0.2]], stop_when=None, domain=["h < 0.0099"])
    assert (*outcome.violations, *outcome.violation_times) == pytest.approx((1e-4, 3.9))


@pytest.mark.parametrize(
    ("written", "words"),
    [("h", "one comparison"), ("u <= 0", "no control"), (["h <= 0", "w < 1"], "'w'")],
)
def test_a_stop_that_is_no_condition_on_the_state_is_refused(written, words):
    with pytest.raises(mecp.BadInput, match=f"stop_when.*{words}"):
        mecp.Problem(**KEYS | {"stop_when": written})


def test_a_stop_that_holds_all_over_the_envelope_is_refused():
    with pytest.raises(mecp.BadInput, match="stop_when is true all over the envelope"):
        plan_trials(mecp.Problem(**KEYS | {"stop_when": "h >= 0"}), 1, 0)
    assert plan_trials(mecp.Problem(**KEYS | {"stop_when": "h >= 1.1"}), 1, 0)


def test_a_run_that_leaves_the_domain_within_its_tolerance_passes_with_a_warning():
    result = mecp.simulate("lunar_landing", runs=2, disperse={"mu": 4.904e12})
    assert result["passed"] and 0 < result["domain"][0]["violation"] < 1e-2
    assert "left the domain h > 0 within its tolerance" in result["warnings"][0]


def test_simulate_and_both_modes_of_hil_judge_a_run_where_it_stopped(tmp_path):
    model = load_model("lunar_landing")
    problem = mecp.Problem(**tomllib.loads(model.problem.toml), stop_when="h <= 1900")
    replace(model, problem=problem, folder=tmp_path / "model").save()
    flown = {"model": tmp_path / "model", "runs": 2}
    results = [
        mecp.simulate(**flown),
        mecp.hil(**flown, target="local", out=tmp_path / "lockstep"),
        mecp.hil(**flown, target="local", out=tmp_path / "real", realtime=True, rate=400),
    ]
    for result, near in zip(results, (0, 1e-9, 0.05), strict=True):
        assert (result["failed_runs"], result["stopped_runs"]) == (2, 2)
        assert result.misses[:, 0] == pytest.approx(1900, abs=1e-6)
        assert result["final_time"] == pytest.approx(results[0]["final_time"], rel=near)
        assert "stop_when ended it at" in result["reasons"][0]
        assert any("stop_when ended 2 of the runs" in line for line in result["warnings"])
    assert mecp.replay(tmp_path / "lockstep", target="local")["passed"]
