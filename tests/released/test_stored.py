"""A model, a dataset and a record of every format version open whole, and do what they did.

Each was written by code of its version's time. `model-v2` is the second release's `balance`, and
the `planned` and `filtered` ones are its `mars_landing`, `noisy_lander` and `noisy_mars`.
`commands-v2` holds a flight for each model, with what that release commanded at some of its steps
(for `model-v3`, what the code that wrote it did). A step whose answer rounding decides is left out.
"""

import dataclasses
import json
import shutil

import numpy as np
import pyarrow.parquet as pq
import pytest

import mecp
from mecp_board.packaging.vectors import TOLERANCE
from mecp_ground.datasets import courses, dataset
from mecp_ground.model import stored
from mecp_hil.campaign import record, run_file
from support import DATA

INTEGRATION, SLOW = pytest.mark.integration, pytest.mark.slow
MODELS = sorted(path.name for path in DATA.glob("model-v*"))
RECORDS = sorted(path.parent.name for path in DATA.glob("*-v*/campaign.json"))
# The options of `hil` that each was flown with, but for its starts.
LOSSY = {"noise": {"x": 1e-9}, "faults": {"lose": 0.05}}
FLOWN_WITH = {
    "run-v2": LOSSY,
    "campaign-v2": LOSSY,
    "run-v3": {"runs": 1, "noise": {"x": 1e-6}},
    "run-v4-filtered": {},
    "run-v4-settings": {"settings": {"site": 2}, "gain": {"force": (0.99, 1)}, "bias": {"x": 1e-7}},
}


def content(path):
    return json.loads(path.read_text(encoding="utf-8"))


def stored_run(path):
    with np.load(path) as arrays:
        return json.loads(arrays["outline"].tobytes()), dict(arrays)


def holds(today, written):
    """Whether all that was written is there. A table may have gained keys."""
    if isinstance(written, dict):
        return all(key in today and holds(today[key], value) for key, value in written.items())
    return today == written


def test_every_released_version_of_every_format_is_here():
    files = [*DATA.glob("*-v*/manifest.json"), *DATA.glob("*-v*/campaign.json")]
    headers = [*map(content, files), *(stored_run(p)[0] for p in DATA.glob("*-v*/runs/*.npz"))]
    found = {(header["format"], header["format_version"]) for header in headers}
    latest = {stored.FORMAT: 4, dataset.FORMAT: 2, record.FORMAT: 2, run_file.FORMAT: 4}
    for kind, last in latest.items():
        assert {(kind.header["format"], 1 + number) for number in range(last)} <= found
        assert kind.version >= last


@pytest.mark.parametrize("name", MODELS)
def test_a_model_opens_whole_and_keeps_its_hash_when_it_is_saved_anew(name, tmp_path):
    written = content(DATA / name / "manifest.json")
    del written["format_version"]
    dataclasses.replace(stored.load_model(DATA / name), folder=tmp_path).save()
    assert holds(content(tmp_path / "manifest.json"), written)
    assert stored.load_model(tmp_path).hash == written["hashes"]["model"]


@pytest.mark.parametrize(
    ("name", "mode"),
    [
        *(
            pytest.param(name, "commands", marks=INTEGRATION)
            for name in MODELS
            if name not in ("model-v3", "model-v4-planned-filtered")
        ),
        pytest.param("model-v1", "refined", marks=INTEGRATION),
        pytest.param("model-v2", "refined", marks=SLOW),
        pytest.param("model-v3", "commands", marks=SLOW),
        pytest.param("model-v4-planned", "refined", marks=SLOW),
        pytest.param("model-v4-planned-filtered", "commands", marks=SLOW),
    ],
)
def test_a_model_gives_the_commands_that_it_gave(name, mode):
    problem = stored.load_model(DATA / name).problem
    controller = mecp.load(DATA / name, refine=mode == "refined")
    with np.load(DATA / "commands-v2" / f"{name}.npz") as flight:
        states, rows = flight["states"], flight[mode]
        controller.set(**dict(zip(problem.settings, flight["settings"].tolist(), strict=True)))
    times = problem.final_time - problem.period * np.arange(len(states))
    commands = list(map(controller.step, times, states))
    chosen = [commands[int(step)] for step in rows[:, 0]]
    assert [command.status for command in chosen] == rows[:, 1].tolist()
    found, given = np.array([[c.time_to_go, *c.control] for c in chosen]), rows[:, 2:]
    assert (abs(found - given).max(axis=0) <= TOLERANCE * abs(given).max(axis=0)).all()


@pytest.mark.parametrize("name", ["dataset-v1", "dataset-v2"])
def test_a_dataset_opens_whole(name):
    opened, table = dataset.open_dataset(DATA / name), pq.read_table(next((DATA / name).glob("s*")))
    planned = opened.plan.planned
    parts = courses.read_courses(opened, 0) if planned else [opened.read(0)[0]]
    times = table["time" if planned else "time_to_go"].to_numpy()
    np.testing.assert_equal(np.concatenate([part.times for part in parts]), times)
    for kind, names in (("state", opened.problem.states), ("control", opened.problem.controls)):
        columns = np.column_stack([table[f"{kind}.{each}"].to_numpy() for each in names])
        np.testing.assert_equal(np.vstack([getattr(part, f"{kind}s") for part in parts]), columns)


@SLOW
def test_a_dataset_of_trajectories_trains_a_planned_model(tmp_path):
    mecp.train(DATA / "dataset-v2", tmp_path, hidden=[8], steps=1500)
    assert mecp.simulate(tmp_path, runs=1)["terminal_error"]["max"] < 1e-2  # of a move of 1.5 or 2


@pytest.mark.parametrize("name", RECORDS)
def test_a_record_opens_whole(name):
    opened = record.Record.open(DATA / name)
    assert holds(opened.settings, content(DATA / name / "campaign.json")["settings"])
    assert opened.model().hash == opened.settings["model_hash"] and not opened.missing()
    run, (outline, arrays) = opened.read(0), stored_run(opened.path(0))
    for key in outline.keys() - {"format", "format_version", "campaign"}:
        assert getattr(run.outline, key) == outline[key]
    for key in arrays.keys() - {"outline"}:
        np.testing.assert_equal(getattr(run if hasattr(run, key) else run.flight, key), arrays[key])


def by_cost(*quick):
    return [pytest.param(name, marks=INTEGRATION if name in quick else SLOW) for name in FLOWN_WITH]


@pytest.mark.parametrize("name", by_cost("run-v4-settings"))
def test_a_record_replays(name):
    result = mecp.replay(DATA / name, target="local")
    assert (result["passed"], result["steps"]) == (
        True,
        content(DATA / name / "summary.json")["steps"],
    )


@pytest.mark.parametrize("name", by_cost("campaign-v2"))
def test_a_record_that_lacks_its_report_is_given_one_of_the_same_flight(name, tmp_path):
    out, options = shutil.copytree(DATA / name, tmp_path / "record"), FLOWN_WITH[name]
    before, path = content(out / "summary.json"), out / "runs" / "000000.npz"
    (out / "summary.json").unlink()
    if "runs" not in options:
        arrays, names = stored_run(path)[1], stored.load_model(out / "model").problem.own_states
        start = [arrays["time_to_go"][0], *arrays["states"][0, : len(names)]]
        options = options | {"starts": tmp_path / "starts.csv"}
        header = ",".join(["time_to_go", *names])
        np.savetxt(options["starts"], [start], delimiter=",", header=header, comments="")
    result = mecp.hil(DATA / name / "model", target="local", out=out, **options)
    assert result["resumed_runs"] == 1
    for key in ("steps", "statuses", "link", "terminal_error"):
        assert result[key] == pytest.approx(before[key], rel=1e-6)
    assert result["model_hash"] in (out / "report.html").read_text(encoding="utf-8")
    assert path.read_bytes() == (DATA / name / "runs" / path.name).read_bytes()
