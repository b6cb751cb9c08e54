"""A plant in the user's own Python: flown like the problem's, and named when it goes wrong."""

import json

import numpy as np
import pytest

import mecp
from mecp_ground.simulation.closed_loop import close_loop
from mecp_ground.simulation.plant import Plant
from mecp_ground.simulation.plants.simulator import Simulator
from mecp_ground.simulation.scenario import plan_trials
from support import DATA, call_mecp, mecp_json, run_mecp

pytestmark = pytest.mark.integration

MODEL = DATA / "loaded_cart"
SOURCE = """\
class Cart:
    runs = 0

    def reset(self, state, parameters):
        print("a plant may print")
        (self.x, self.v), self.mass, self.runs = state, parameters["mass"], self.runs + 1

    def advance(self, control, duration):
        push = control[0] / self.mass * duration
        self.x, self.v = self.x + (self.v + push / 2) * duration, self.v + push
        if self.runs == 3:
            pass
        return {"v": self.v, "x": self.x, "spare": None}
"""


def written(folder, third_run="pass"):
    (folder / "cart.py").write_text(SOURCE.replace("pass", third_run))
    return f"{folder / 'cart.py'}:Cart"


def test_the_exact_solution_as_a_plant_gives_the_figures_of_the_problems_own(tmp_path):
    options = [MODEL, "--runs", 2, "--gain", "force=0.99:1.01", "--max-terminal-error", 1e-2]
    options += ["--bias", "x=1e-3", "--noise", "v=1e-6"]
    own, other = (
        mecp_json("simulate", *options, *more) for more in ([], ["--plant", written(tmp_path)])
    )
    for key in ("terminal_error", "effort_excess", "peak_command"):
        assert other[key] == pytest.approx(own[key], rel=1e-4)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("1 / 0", r"it raised ZeroDivisionError: division by zero \(cart.py, line 12\)"),
        ("raise SystemExit", "it raised SystemExit"),
        ("return [0, float('nan')]", "it returned NaN for the state v"),
        ("return [1, 2, 3]", r"it returned the shape \(3,\), not \(2,\)"),
        ("return [1, [2, 3]]", r"it returned \[1, \[2, 3\]\]"),
        ("return", "it returned None"),
        ("return {'x': 1}", "it returned no value for the state v"),
    ],
)
def test_a_plant_that_goes_wrong_is_named_and_its_finished_runs_are_kept(tmp_path, fault, words):
    starts = tmp_path / "starts.csv"
    starts.write_text("x,v,site,time_to_go\n" + "1,0,1,0.1\n" * 4)
    lead = "The plant cart.py:Cart failed in run 2, at time 0: "
    with pytest.raises(mecp.PlantFailure, match=lead + words) as caught:
        mecp.simulate(MODEL, starts=starts, plant=written(tmp_path, fault))
    assert (caught.value.result["runs"], caught.value.result["passed"]) == (2, False)


def test_what_a_plant_prints_as_the_process_exits_does_not_follow_the_json(tmp_path):
    late = "import atexit, os\natexit.register(os.write, 1, b'goodbye')\n"
    (tmp_path / "cart.py").write_text(late + SOURCE)
    done = run_mecp("simulate", MODEL, "--runs=1", "--plant", f"{tmp_path}/cart.py:Cart", "--json")
    assert json.loads(done.stdout)["passed"] and done.stderr.endswith("goodbye")


def test_the_command_prints_the_finished_runs(tmp_path):
    plant = written(tmp_path, "1 / 0")
    result = mecp_json("simulate", MODEL, "--runs", 4, "--plant", plant, status=2)
    assert (result["runs"], result["failed_runs"], result["passed"]) == (2, 0, False)


def test_a_campaign_keeps_its_runs_and_resumes_once_the_plant_is_mended(tmp_path):
    out, flaws = tmp_path / "out", ["--gain", "force=0.999:1.001", "--bias", "x=1e-6"]
    options = [MODEL, "--runs", 3, "--set", "mass=12", "--plant", written(tmp_path, "1 / 0")]
    campaign = ["hil", *options, "--target", "local", "--out", out]
    call_mecp(*campaign, *flaws, status=2)
    assert len(list(out.glob("runs/*.npz"))) == 2
    assert "ZeroDivisionError" in (out / "report.html").read_text(encoding="utf-8")
    written(tmp_path)
    call_mecp(*campaign, status=2)  # the record knows its gain and bias
    result = mecp_json(*campaign, *flaws)
    assert (result["runs"], result["resumed_runs"]) == (3, 2)
    assert result["warnings"] == [*result["caveats"], "the plant cart.py:Cart changed between runs"]
    simulated = mecp_json("simulate", *options, *flaws)
    for key in ("terminal", "peak_command", "commanded_effort", "failure_rate"):
        assert result[key] == simulated[key]
    settings = json.loads((out / "campaign.json").read_text())["settings"]
    assert (settings["gain"], settings["set"]) == ({"force": [0.999, 1.001]}, {"mass": 12})
    assert mecp.replay(out, target="local")["difference"]["max"] == 0


@pytest.mark.parametrize(
    ("source", "name", "words"),
    [
        (SOURCE, "cart.py", "takes FILE.py:NAME"),
        (SOURCE, "absent.py:Cart", "absent.py does not exist"),
        (SOURCE, "cart.py:Kart", "defines no Kart. Give one of: Cart"),
        ("def (", "cart.py:Cart", "cart.py:Cart could not be loaded: SyntaxError"),
        ("import absent_simulator", "cart.py:Cart", "absent_simulator.*Install what it imports"),
        ("class Cart: reset = print", "cart.py:Cart", r"no method advance\(control, duration\)"),
    ],
)
def test_a_plant_that_cannot_be_opened_is_refused(tmp_path, source, name, words):
    (tmp_path / "cart.py").write_text(source)
    with pytest.raises(mecp.BadInput, match=words):
        mecp.simulate(MODEL, runs=1, plant=str(tmp_path / name))


class Recorder:
    """Coasts at unit speed, and notes what it is given."""

    def __init__(self, has_actuators):
        self.has_actuators, self.impulse, self.time = has_actuators, 0.0, 0.0

    def reset(self, state, parameters):
        pass

    def advance(self, control, duration):
        self.impulse, self.time = self.impulse + control[0] * duration, self.time + duration
        return [self.time, 1.0]


@pytest.mark.parametrize("has_actuators", [False, True])
def test_the_problems_actuators_and_constraints_apply_to_anothers_plant(has_actuators):
    problem = mecp.Problem(
        name="late",
        states=["x", "v"],
        controls=["u"],
        final_time=1.0,
        control_period=0.1,
        terminal=["v"],
        dynamics=["v", "u"],
        envelope={"x": 0, "v": 1},
        constraints=["x + t <= 1.5"],
        actuators={"delay": 0.25, "lag": 0.25},
    )
    recorder = Recorder(has_actuators)
    plant = Plant(problem, Simulator(recorder, "recorder", problem))
    plant.reset(plan_trials(problem, 1, 0))
    close_loop(plant, lambda *_: np.ones((1, 1)))
    expected = 1.0 if has_actuators else 0.75 - 0.25 * (1 - np.exp(-3))
    assert recorder.impulse == pytest.approx(expected, rel=1e-12)
    assert (plant.margins[0, 0], plant.margin_times[0, 0]) == pytest.approx((-0.5, 1.0))
