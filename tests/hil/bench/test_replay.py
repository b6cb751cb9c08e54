"""Replay passes a whole record on the controller that flew it, and nothing else."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import mecp
from mecp_ground.simulation.closed_loop import NO_STATUS
from mecp_hil.campaign.record import Record
from support import DATA, mecp_json

pytestmark = pytest.mark.integration


def test_a_record_of_format_1_replays():
    result = mecp.replay(DATA / "run-v1", target="local")
    assert result["passed"] and (result["runs"], result["steps"]) == (2, 60)


def test_replay_on_the_other_back_end_agrees_to_float32(clean):
    result = mecp_json("replay", clean["record"], "--target", "local", "--backend", "tflite")
    assert result["steps"] == clean["steps"]
    assert 0 < result["difference"]["max"] < 1e-4


def test_replay_finds_the_one_command_or_status_that_differs(served, copy):
    assert mecp.replay(copy, port=served, tolerance=0)["passed"]
    record = Record.open(copy)
    run = record.read(1)
    run.flight.controls[123] *= 0.9
    run.flight.statuses[7] = mecp.Status.CAPPED
    record.add(run)
    result = mecp.replay(copy, port=served)
    assert not result["passed"] and len(result["reasons"]) == 2
    assert (result["difference"]["run"], result["difference"]["step"]) == (1, 123)
    result = mecp.replay(copy, port=served, tolerance=1)
    assert (result["passed"], result["statuses_differing"]) == (False, 1)


def test_a_record_with_runs_missing_does_not_pass(served, copy):
    for index in (0, 2):
        (copy / "runs" / f"{index:06d}.npz").unlink()
    result = mecp.replay(copy, port=served)
    assert not result["passed"] and "2 of 3 runs are missing" in result["reasons"][0]


@pytest.fixture(scope="module")
def lossy(served, clean, flights, tmp_path_factory):
    """Twenty endings in real time, whose noise makes the guard cap by what it remembers."""
    folder, flight = tmp_path_factory.mktemp("lossy"), flights(clean["record"])[0]
    row = ",".join(map(str, [flight.time_to_go[-81], *flight.states[-81]]))
    (folder / "starts.csv").write_text("time_to_go,x,y,vx,vy\n" + f"{row}\n" * 20)
    options = {"realtime": True, "rate": 500, "faults": {"lose": 0.3}, "noise": {"x": 1e-3}}
    options |= {"starts": folder / "starts.csv", "out": folder / "record"}
    return Path(mecp.hil("proximity", port=served, **options)["record"])


def test_steps_whose_reply_was_lost_still_count_in_the_controllers_memory(served, lossy):
    result = mecp.replay(lossy, port=served, tolerance=0)
    assert (result["passed"], result["runs"]) == (True, 20)


def test_lost_steps_do_not_excuse_a_capped_command_that_is_wrong(served, lossy, tmp_path):
    record = Record.open(shutil.copytree(lossy, tmp_path / "record"))
    runs = map(record.read, record.finished())
    run = next(run for run in runs if mecp.Status.CAPPED in run.flight.statuses)
    step = int(np.argmax(run.flight.statuses == mecp.Status.CAPPED))
    # The cap is least if no unanswered step reached the controller. This command is below that.
    controller, flight = mecp.load("proximity"), run.flight
    for answered in np.flatnonzero(flight.statuses[: step + 1] != NO_STATUS):
        least = controller.step(flight.time_to_go[answered], flight.measured[answered]).control
    flight.controls[step] = 0.9 * least
    record.add(run)
    result = mecp.replay(record.folder, port=served)
    assert not result["passed"]
    assert (result["difference"]["run"], result["difference"]["step"]) == (run.outline.index, step)
