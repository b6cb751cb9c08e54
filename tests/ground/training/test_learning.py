"""Training, building and exporting, on a cart whose optimal control is a closed form."""

from dataclasses import replace

import numpy as np
import pytest
from ai_edge_litert.interpreter import Interpreter

import mecp
from mecp_ground.datasets.dataset import Dataset
from mecp_ground.model.stored import load_model
from mecp_ground.problems.loader import parse_problem
from mecp_ground.simulation.scenario import plan_trials
from mecp_ground.training.rounds import Rounds
from support import CART, mecp_json

pytestmark = pytest.mark.integration


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dataset")
    mecp.generate(CART, folder, extremals=40_000, step=0.05)
    return folder


@pytest.fixture(scope="module")
def trained(dataset, tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    return folder, mecp_json("train", dataset, "--out", folder, "--steps", 6000)


@pytest.mark.parametrize("backend", ["numba", "tflite"])
def test_the_network_learns_the_closed_form(trained, backend):
    folder, result = trained
    assert result["validation_mse"] < 1e-6
    controller = mecp.load(folder, backend=backend)
    for time, x, v in [(1, 1.5, 0.25), (0.5, 1, -1.5), (0.1, 0.2, -1.98)]:
        command = controller.step(time, [x, v])
        halfway = -6 * (x + v * time) / time**3 * (time - 0.005)  # through the period
        assert command.status.name == "OK"
        assert command.control[0] == pytest.approx(halfway, abs=0.01)


def test_interrupted_training_resumes_to_the_same_model(dataset, trained, tmp_path):
    def interrupt(stage, done, _):
        if stage == "Training" and done == 4000:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        mecp.train(dataset, tmp_path, steps=6000, progress=interrupt)
    assert mecp.train(dataset, tmp_path, steps=6000)["resumed_at_step"] == 4000
    assert load_model(tmp_path).hash == load_model(trained[0]).hash


def test_training_streams_every_shard_and_never_sees_a_held_out_extremal(
    dataset, tmp_path, monkeypatch
):
    read, make_round, shards, rounds = Dataset.read, Rounds.samples, set(), []
    monkeypatch.setattr(Dataset, "read", lambda self, i: shards.add(i) or read(self, i))
    monkeypatch.setattr(Rounds, "samples", lambda *a: rounds.append(make_round(*a)) or rounds[-1])
    mecp.train(dataset, tmp_path, steps=4000, inputs="plain")
    assert shards == set(range(10))
    assert all(len(seen) <= 200_000 and (seen.extremals % 10).all() for seen, _ in rounds)
    with pytest.raises(mecp.BadInput, match="plain network"):
        mecp.load(tmp_path, refine=True)


def test_the_plant_follows_its_own_parameters_and_the_seed_repeats(trained):
    def excess(**options):
        return mecp.simulate(trained[0], runs=10, **options)["effort_excess"]["p50"]

    # On a mass of 3 the law for a mass of 2 pushes steadily, for 36 where the optimum spends 27.
    assert excess(disperse={"mass": (3, 3)}) == pytest.approx(36 / 27 - 1, rel=0.2)
    assert excess() < excess(noise={"x": 0.01}) == excess(noise={"x": 0.01}, workers=1)
    assert excess(noise={"x": 0.01}) != excess(noise={"x": 0.01}, seed=1)


def test_the_guard_lets_through_a_control_that_peaks_at_the_end(tmp_path):
    # The optimal control is exp(16 t): it grows 2.2 times in the last twentieth of the flight.
    problem = mecp.Problem(
        name="lag",
        states=["x"],
        controls=["u"],
        final_time=1,
        terminal=["x = 1"],
        dynamics=["u - 16*x"],
        control_period=0.001,
        envelope={"x": [0, 0.5]},
    )
    result = mecp.build(problem, tmp_path, extremals=4000, hidden=[16, 16], steps=4000, runs=20)
    assert np.exp(0.8) < load_model(tmp_path).ranges.surge < 1.5 * np.exp(0.8)
    assert "CAPPED" not in result["statuses"] and result["terminal_error"]["max"] < 1e-3


def test_a_build_that_misses_says_where_and_what_to_change(tmp_path):
    # Full force moves the cart by 2, so a start with x + v over that is out of reach.
    problem = parse_problem(CART.read_text() + "limits = { force = [-8, 8] }\n", "cart")
    result = mecp.build(problem, tmp_path, extremals=100, runs=30, mend=False)
    beyond = sum(trial.start.sum() > 2 for trial in plan_trials(problem, 30, 0))
    assert 0 < beyond == result["unsolved_starts"] and not result["passed"]
    assert f"{beyond} starts are out of reach" in result["advice"][1]
    assert "where x > 1." in result["advice"][1] and "force would have to" in result["advice"][1]
    assert load_model(tmp_path).measured["failed_runs"] == result["failed_runs"]


@pytest.mark.parametrize(
    "precision, kind",
    [("float32", "float32"), ("float16", "float16"), ("int16x8", "int16"), ("int8", "int8")],
)
def test_each_precision_runs_in_the_stock_interpreter_and_beats_the_paper(
    precision, kind, tmp_path
):
    runs = 500 if precision == "int8" else 50
    result = mecp.export("proximity", tmp_path, precision=precision, runs=runs)
    assert result["terminal_error"]["max"] <= 1.5e-7
    assert result["bytes"] == (tmp_path / "policy.tflite").stat().st_size
    interpreter = Interpreter(str(tmp_path / "policy.tflite"))
    interpreter.allocate_tensors()
    assert kind in {np.dtype(tensor["dtype"]).name for tensor in interpreter.get_tensor_details()}
    inputs = np.array([[0.5, 0.1, -0.2, 0.3, 0.0]], np.float32)
    interpreter.set_tensor(interpreter.get_input_details()[0]["index"], inputs)
    interpreter.invoke()
    *hidden, last = load_model("proximity").network.layers
    for layer in hidden:
        inputs = np.tanh(inputs @ layer.weights.T + layer.bias)
    found = interpreter.get_tensor(interpreter.get_output_details()[0]["index"])
    assert found == pytest.approx(inputs @ last.weights.T + last.bias, abs=0.03)


def test_an_export_that_misses_its_limits_is_refused_with_the_figures(tmp_path):
    model = load_model("proximity")
    strict = parse_problem(model.problem.toml.replace("1.5e-7", "1e-9"), "strict")
    replace(model, folder=tmp_path / "model", problem=strict).save()
    options = "--precision", "int8", "--runs", 50, "--out", tmp_path / "int8"
    result = mecp_json("export", tmp_path / "model", *options, status=1)
    assert result["terminal_error"]["max"] > 1e-9 and not (tmp_path / "int8").exists()
