"""The built-in models meet their figures, on starts that training never saw."""

import json
import math

import numpy as np
import pytest

import mecp
from mecp_ground.model.stored import load_model
from mecp_ground.paper.nlp import Program
from mecp_ground.problems.loader import built_in
from mecp_ground.simulation.closed_loop import fly
from mecp_ground.simulation.scenario import plan_trials
from mecp_ground.solvers.optima import solve_many
from support import DATA, mecp_json

pytestmark = pytest.mark.integration
NEW = ["rendezvous", "lunar_landing", "slew"]


@pytest.mark.parametrize(
    "options, excess", [({}, 1e-4), ({"backend": "tflite"}, 1e-4), ({"refine": True}, 5e-6)]
)
def test_proximity_is_a_hundred_times_closer_than_the_papers(options, excess):
    result = mecp.simulate("proximity", runs=500, seed=1, **options)
    assert result["terminal_error"]["max"] <= 1e-9
    assert 0 < result["effort_excess"]["max"] <= excess
    assert (result["statuses"], result["unsolved_starts"]) == ({"OK": 500_000}, 0)


def test_the_papers_problems_have_the_papers_networks():
    assert load_model("proximity").network.widths[1:-1] == [30, 30, 30]
    assert load_model("glide").network.widths[1:-1] == [20, 20, 20]


@pytest.mark.parametrize("refine", [False, True])
def test_both_gliders_fly_within_a_hundredth_of_the_reference_effort(refine, tmp_path):
    cases = json.loads((DATA / "cases.json").read_text())["solve"]
    cases = [case for case in cases if case["problem"] == "glide"]
    rows = [",".join(map(str, case["state"])) for case in cases]
    (tmp_path / "starts.csv").write_text("\n".join(["V,gamma,x,h", *rows]))
    model = load_model("glide")
    flown = fly(model, plan_trials(model.problem, None, 0, tmp_path / "starts.csv"), refine)
    assert flown.efforts == pytest.approx([case["effort"] for case in cases], rel=1e-2)
    assert (np.hypot(*flown.states[:, -1, 2:].T) < 0.45).all()


def test_a_start_out_of_reach_is_counted_and_fails_the_command(tmp_path):
    (tmp_path / "starts.csv").write_text("V,gamma,x,h\n1300,0,-20000,5000\n900,0,-21000,6000\n")
    result = mecp_json("simulate", "glide", "--starts", tmp_path / "starts.csv", status=1)
    assert (result["runs"], result["failed_runs"], result["unsolved_starts"]) == (2, 1, 1)
    assert (result["failures"][0]["run"], result["failures"][0]["solved"]) == (1, False)
    # With no thrust, 20 s cover at most the path of its first speed and a free fall. The bound is
    # checked in Python, as JSON has only null for the infinite error of a flight that diverges.
    error = mecp.simulate("glide", starts=tmp_path / "starts.csv")["terminal_error"]["max"]
    assert error > math.hypot(21000, 6000) - 20 * 900 - 9.8 * 20**2 / 2
    assert result["terminal_error"]["max"] == (error if math.isfinite(error) else None)


@pytest.mark.parametrize("name", NEW)
def test_a_model_in_physical_units_ends_on_target_with_refinement(name):
    result = mecp.simulate(name, runs=500, seed=1, refine=True)
    assert result["passed"] and result["unsolved_starts"] == 0
    assert result["relative_terminal_error"]["max"] <= 1e-5
    assert result["effort_excess"]["max"] <= 1e-3


@pytest.mark.parametrize("name", NEW)
def test_optimal_efforts_agree_with_ipopt_from_a_coasting_guess(name):
    model = load_model(name)
    problem, ranges = model.problem, model.ranges
    starts = np.array([trial.start for trial in plan_trials(problem, 20, 2)])
    sizes = np.abs([ranges.state_low, ranges.state_high]).max(axis=0)
    program = Program(problem, 100, sizes, model.shooting.typical_control)
    ours = solve_many(problem, starts, np.full(20, problem.final_time))
    for start, extremal in zip(starts, ours, strict=True):
        found = program.solve(start, problem.final_time, np.zeros((100, len(problem.controls))))
        # Holding the control for a hundredth of the time costs about the square of that.
        assert found.converged and 0 < found.effort / extremal.effort - 1 < 3e-4


def test_the_landers_lowest_altitude_is_reported():
    altitude = mecp.simulate("lunar_landing", runs=20)["monitors"]["altitude"]
    assert abs(altitude["min"]) < 0.01 and 2000 < altitude["max"] < 2600


@pytest.mark.parametrize("name", built_in())
def test_a_built_in_model_is_data_alone(name):
    files = {path.name for path in load_model(name).folder.iterdir()}
    assert files == {"manifest.json", "policy.tflite", "problem.toml"}
