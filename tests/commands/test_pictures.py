"""Results as arrays, pictures and notebook cells, against the closed forms of a free mass."""

import json
import pickle
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from IPython.core.formatters import DisplayFormatter
from matplotlib.image import imread

import mecp
from key_stubs import STUB, stub
from mecp_ground.problems.loader import built_in, load_problem
from support import CART, PROBLEMS, call_mecp

pytestmark = pytest.mark.integration
REST = PROBLEMS / "double_integrator_rest.toml"
ODD_NAME = "<b>$\\cart$</b> 👩‍🚀"


def curves(figure, label):
    """The points of each line in the panel that has this label on its side."""
    (axes,) = [axes for axes in figure.axes if axes.get_ylabel() == label]
    return [line.get_xydata() for line in axes.lines]


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """The cart under an odd name, with a tolerance that no run can meet."""
    folder = tmp_path_factory.mktemp("pictures")
    text = CART.read_text().replace('"cart"', f"'{ODD_NAME}'")
    (folder / "cart.toml").write_text(text + "acceptance = { terminal_error = 1e-12 }\n")
    return folder / "model", mecp.build(folder / "cart.toml", folder / "model", runs=40, mend=False)


def test_solve_writes_the_closed_form_as_a_table_and_a_picture(tmp_path):
    call_mecp("solve", REST, "--state=0,0", "--out=u.csv", "--plot=u.png", cwd=tmp_path)
    rows = np.genfromtxt(tmp_path / "u.csv", delimiter=",", names=True)
    assert rows["u"] == pytest.approx(6 - 12 * rows["time"], abs=1e-5)
    assert imread(tmp_path / "u.png").std() > 0.01


@pytest.mark.parametrize(
    "find", [lambda: mecp.solve(REST, [0, 0]), lambda: mecp.extremal(REST, [1, 0], [24, -12])]
)
def test_a_trajectory_holds_and_draws_the_closed_form(find):
    result = find()
    t = result.time
    assert (t[0], t[-1], result.state_names, result.control_names) == (0, 1, ("x", "v"), ("u",))
    assert result.states == pytest.approx(np.c_[3 * t**2 - 2 * t**3, 6 * t - 6 * t**2], abs=1e-6)
    (drawn,) = curves(result.plot(), "u")
    assert drawn == pytest.approx(np.c_[t, 6 - 12 * t], abs=1e-5)


@pytest.mark.parametrize("start", [{"v": 0, "x": 0.5}, np.array([[0.5], [0]])])
def test_a_start_may_be_given_by_name_or_as_a_column(start):
    assert mecp.solve(REST, start)["cost"] == pytest.approx(12 * 0.5**2)


def test_starts_may_be_an_array_and_a_runaway_flattens_no_other_run(built):
    starts = np.array([[1.2, 0.1], [1.8, 0.4], [1e6, 0.0]])
    result = mecp.simulate(built[0], starts=starts, max_terminal_error=1e-2)
    assert result.starts.tolist() == starts.tolist() and result.failed.tolist() == [0, 0, 1]
    assert 1.8 < result.plot().axes[0].get_ylim()[1] < 2
    for wrong in ([[1.0]], [[1.0, np.nan]], [], [["a", "b"]]):
        with pytest.raises(mecp.BadInput, match="a finite number for x, v"):
            mecp.simulate(built[0], starts=wrong)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_lone_state_with_a_name_in_another_script_is_drawn(tmp_path):
    keys = {"states": ["温度"], "controls": ["θ"], "dynamics": ["θ"], "terminal": ["温度"]}
    oven = mecp.Problem(name="炉", final_time=1, envelope={"温度": [1, 2]}, **keys)
    assert mecp.solve(oven, 2, plot=tmp_path / "one.png")["cost"] == pytest.approx(4)
    mecp.generate(oven, tmp_path / "data", extremals=50).plot(tmp_path / "many.png")


def test_a_result_is_still_its_json_object():
    result = mecp.solve(REST, [0, 0])
    assert json.loads(json.dumps(result)) == result == result.copy() == type(result)(result)
    assert type(result.copy()) is dict and repr(result) == repr(result.copy())


def test_the_keys_that_type_checkers_see_are_the_declared_ones():
    assert STUB.read_text() == stub(), "run `python tests/key_stubs.py`"


def test_the_flights_are_the_runs_that_were_judged(built):
    options = {"runs": 40, "noise": {"x": 1e-4}, "gain": {"force": (0.9, 1.1)}}
    result = pickle.loads(pickle.dumps(mecp.simulate(built[0], max_terminal_error=1e-4, **options)))
    assert result.terminal_errors.max() == result["terminal_error"]["max"]
    assert 0 < result.failed.sum() == result["failed_runs"] and len(result.flights) == 30
    assert next(iter(result.flights)) == result.terminal_errors.argmax()
    for run, flight in result.flights.items():
        assert flight.states[0].tolist() == result.starts[run].tolist()
        assert flight.states[-1, 0] == result.misses[run, 0]
        assert (flight.time[0], flight.time[-1]) == pytest.approx((0, 1))
    worst, *others = curves(result.plot(), "x")
    assert worst[-1, 1] == result.misses[result.terminal_errors.argmax(), 0] and len(others) == 29


def test_the_worst_flight_of_anothers_plant_is_kept_however_late_it_comes(built, monkeypatch):
    class Drifting:
        """It ends further off in each run but the last."""

        runs = 0

        def reset(self, state, parameters):
            self.runs += 1

        def advance(self, control, duration):
            return [self.runs % 45, 0.0]

    monkeypatch.setattr("mecp_ground.simulation.outcomes.groups.__defaults__", (10,))
    flights = mecp.simulate(built[0], runs=45, plant=Drifting()).flights
    assert list(flights) == [43, 42, 41, *range(27)] and flights[43].states[-1, 0] == 44


@pytest.mark.parametrize("name", ["runs.txt", "model/problem.toml/runs.png", "folder.png"])
def test_a_picture_that_cannot_be_written_is_refused_before_any_flight(built, name):
    (built[0].parent / "folder.png").mkdir(exist_ok=True)
    with pytest.raises(mecp.BadInput, match="--plot"):
        mecp.simulate(built[0], plot=built[0].parent / name, progress=pytest.fail)


def test_a_failed_builds_report_has_its_coverage_curve_and_errors(built):
    folder, result = built
    page = Path(result["report"]).read_text(encoding="utf-8")
    assert Path(result["report"]).parent == folder and "FAILED" in page
    assert page.count("<img") == 5 and "<b>" not in page and "&lt;b&gt;$\\cart$" in page
    assert result["advice"][0] in page
    steps, trained, held_out = result.curve.T
    assert steps[-1] == 2000 and (np.diff(steps) > 0).all() and trained[-1] < trained[0] / 1000
    assert held_out[-1] == pytest.approx(result["training"]["validation_mse"], rel=1e-3)
    figure = result.plot()
    starts = curves(figure, "v")[0]  # the envelope is x from 1 to 2, and v from 0 to 0.5
    assert len(starts) == 500 and np.ptp(starts, axis=0) == pytest.approx([1, 0.5], rel=0.12)
    within, over, *_ = (line.get_xydata() for line in figure.axes[2].lines)
    assert not len(within) and over[:, 1] == pytest.approx(result.terminal_errors / 1e-12)


def test_a_report_goes_with_the_model_that_it_is_of(built, tmp_path):
    shutil.copytree(built[0], out := tmp_path / "model")
    data = mecp.generate(out, tmp_path / "data", extremals=100)
    trained = mecp.train(tmp_path / "data", out, steps=50)
    assert (
        not list(out.glob("*.html")) and len(list(Path(trained["displaced"]).glob("*.html"))) == 1
    )
    assert curves(data.plot(), "v")[0].tolist() == data.starts.tolist()
    assert curves(trained.plot(), "mean square error, scaled")[1][-1, 0] == 50


def test_a_campaign_its_replay_and_a_benchmark_draw_their_own_figures(built, tmp_path):
    flown = mecp.hil(built[0], target="local", runs=2, out=tmp_path)
    assert [line[-1, 1] for line in curves(flown.plot(), "x")] == [
        flown.misses[run, 0] for run in flown.flights
    ]
    again = mecp.replay(tmp_path, target="local")
    assert again.differences.tolist() == [0, 0]  # the same code, on the same machine
    (axes,) = again.plot().axes
    assert axes.lines[0].get_ydata().tolist() == [0, 0] and 1e-4 < axes.get_ylim()[1] < 2e-4
    timed = mecp.bench(built[0], steps=50)
    (tail,) = curves(timed.plot(), "share of steps that took longer")
    assert timed.samples_us.shape == (1, 50) and tail[-1, 0] == timed["step_us"]["max"]


def test_a_notebook_shows_a_result_and_its_figure(built):
    shown = DisplayFormatter().format(built[1])[0]["text/html"]
    assert (
        re.search(r"failed_runs</th><td[^>]*>40<", shown) and "data:image/png;base64,iVBOR" in shown
    )
    assert DisplayFormatter().format(built[1].plot())[0]["image/png"]


def test_pyplot_gets_a_figure_that_is_not_for_a_file(tmp_path):
    script = (
        "import matplotlib.pyplot as plt, mecp\n"
        f"result = mecp.solve({str(REST)!r}, [0, 0])\n"
        "result.plot('a.png')\n"
        "assert [result.plot().number] == plt.get_fignums()"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


@pytest.mark.parametrize("name, ours", [("balance", True), ("slew", False)])
def test_a_folder_with_a_built_in_name_is_never_passed_over_in_silence(
    name, ours, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    Path(name).mkdir()
    shutil.copy(CART, Path(name, "problem.toml"))
    assert load_problem(name) == load_problem(CART if ours else built_in()[name])
    assert (f"./{name}" in capsys.readouterr().err) != ours


def test_an_example_is_no_model_and_a_wrong_name_lists_the_gallery(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(mecp.BadInput, match="--from crane`, and build that"):
        mecp.simulate("crane")
    with pytest.raises(mecp.BadInput, match="one of balance, .* crane, "):
        mecp.init(start_from="crain")
    assert not list(tmp_path.iterdir())
