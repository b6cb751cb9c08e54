"""What the rest of mecp makes of the language: starts, options, files, pictures and refusals."""

import csv
import math

import numpy as np
import pytest

import mecp
from mecp_ground.pictures import sheet, solution
from mecp_ground.simulation.scenario import plan_scenario
from mecp_ground.simulation.starts import read_starts
from mecp_ground.simulation.trajectory import from_rows
from mecp_ground.workflows.answer_files import write_table
from mecp_onboard.settings import checked_values, parse_assignments
from stating import edited, point
from support import PROBLEMS

ENGINE = {"engine": {"inputs": [-1, 1], "output": [-2, 2]}}
FLOWN = {"control_period": 0.1, "envelope": {"r": [-1, 1], "v": 0}}


@pytest.mark.parametrize("make", [mecp.build, mecp.generate])
@pytest.mark.parametrize(
    "problem, words",
    [
        ("gated_landing", r"\[\[phases\]\]"),
        ("sensed_drone", "final_time = inf; quaternions; named sensors; .*correlation time"),
        ("camera_docking", "minimum_pulse"),
        ("compass", "angles"),
        ("raise", "equality"),
        ("ride_table", "linear table"),
        ({"hold": True}, "hold"),
        ({"tables": ENGINE, "dynamics": ["v", "engine(a)"]}, "a table of a control"),
        ({"constraints": ["integral(a[0]) <= 1", "der(a) <= 1"]}, r"integral\(...\); der"),
        ({"actuators": {"rate_limit": 1}}, "rate_limit"),
        ({"parameters": {"k": [1] * 11}, "settings": {"k": [0, 2]}}, "more than 16 states"),
        ({"controls": ["a[3]", "b[6]"]}, "more than 8 controls"),
    ],
)
def test_no_controller_passes_over_what_it_cannot_fly(make, problem, words, tmp_path):
    problem = PROBLEMS / f"{problem}.toml" if isinstance(problem, str) else point(**FLOWN | problem)
    with pytest.raises(mecp.BadInput, match=f"{words}.*`mecp solve` works"):
        make(problem, tmp_path / "out")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("keys", [{"hold": True}, {"constraints": ["a[0] = a[1]"]}])
def test_no_extremal_passes_over_it(keys):
    with pytest.raises(mecp.BadInput, match="mecp solve"):
        mecp.extremal(point(**keys), [1, 2, 3, 0, 0, 0], [1] * 6)


@pytest.mark.parametrize(
    "header",
    [
        "r[0],r[1],v[0],v[1],site[1]",
        "R[0] (m);R[1] [m];v[0];v[1];site[1]",
        "r_0,r_1,v_0,v_1,site_1",
        "field.r0,field.r1,field.v0,field.v1,field.site1",
    ],
)
def test_a_file_of_starts_names_a_vectors_parts(header, tmp_path):
    separator = ";" if ";" in header else ","
    (tmp_path / "s.csv").write_text(f"{header}\n{separator.join('54321')}\n")
    states, _, warnings = read_starts(tmp_path / "s.csv", edited("puck"))
    np.testing.assert_equal(states, [[5, 4, 3, 2, math.nan, 1]])
    assert bool(warnings) == ("(m)" in header)


def test_an_option_takes_a_vector_or_a_part():
    flaws = {"M[1]": [3, 4], "M[0][0]": [5, 6]}, {"v": 0.5, "r[1]": 2}, {"f": [[1, 1], [2, 2]]}
    given = parse_assignments(["site=1.4,0.9"])
    (trial,) = plan_scenario(edited("puck"), 1, 0, None, *flaws, None, given).trials
    assert np.floor(trial.parameters).tolist() == [5, 0, 3, 3] and trial.gains.tolist() == [1, 2]
    assert trial.deviations.tolist() == [0, 2, 0.5, 0.5, 0, 0]
    assert trial.start[4:].tolist() == [1.4, 0.9]
    with pytest.raises(mecp.BadInput, match="that is a setting"):
        plan_scenario(edited("puck"), 1, 0, disperse={"site": [1, 2]})


@pytest.mark.parametrize(
    "words, refusal",
    [
        (["site=1,1,1"], "takes 2 numbers"),
        (["site=1.4,1", "site[1]=1"], "twice"),
        (["site=1"], "1.3"),
    ],
)
def test_a_wrong_vector_setting_is_refused(words, refusal):
    with pytest.raises(mecp.BadInput, match=refusal):
        checked_values(edited("puck").settings, parse_assignments(words))


def test_a_table_and_a_picture_use_the_names_and_mark_the_phases(tmp_path):
    legs = [
        {"name": "out", "final_time": 2, "terminal": ["r = 1"], "limits": {"a": [-9, 9]}},
        {"name": "back", "final_time": 1, "terminal": ["r"], "constraints": ["der(a[0]) <= 5"]},
    ]
    keys = {"final_time": None, "terminal": None, "constraints": ["integral(a[0]) <= 9"]}
    problem, times = point(**keys, phases=legs), np.array([0, 1, 2, 2, 3.0])
    solved = from_rows(problem, np.outer(times, [1, *[0] * 6, 2, 0, 0]), [2, 3])
    write_table(solved, tmp_path / "t.csv")
    header, *rows = csv.reader((tmp_path / "t.csv").read_text().splitlines())
    assert header[:2] + header[-2:] == ["time", "r[0]", "a[2]", "phase"]
    assert [row[-1] for row in rows] == list("00011")

    figure = sheet.compose(solution.sections(problem, solved, ()))
    *histories, budget, rate = figure.axes
    assert [axes.get_ylabel() for axes in histories] == ["r", "v", "a"]
    assert [text.get_text() for text in histories[0].get_legend().texts] == ["r[0]", "r[1]", "r[2]"]
    assert {"phase 0: out", "phase 1: back"} <= {
        text.get_text() for text in figure.legends[0].texts
    }
    assert budget.lines[0].get_ydata() == pytest.approx(9 - times**2)
    np.testing.assert_equal(rate.lines[0].get_ydata(), [math.nan] * 3 + [3, 3])


@pytest.mark.slow
def test_a_controller_flies_vectors_a_table_and_a_vector_setting(tmp_path):
    assert mecp.build(edited("puck"), tmp_path, extremals=150, steps=1500, runs=8)["passed"]
    controller = mecp.load(tmp_path)
    controller.set(site=np.array([1.4, 0.9]))
    assert controller.settings == {"site[0]": 1.4, "site[1]": 0.9}
    flown = mecp.simulate(tmp_path, starts=[[0, 0, 0, 0], [0, 0, -2.5, 0]])
    assert any("in 1 of the runs the input of drag(v[0]) left" in w for w in flown["warnings"])
