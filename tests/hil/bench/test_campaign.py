"""Campaigns in lockstep, as a user runs them."""

import json
import math
import os
import signal
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import mecp
from mecp_ground.model.stored import load_model
from mecp_hil.link import wire
from mecp_hil.link.connection import start_target
from mecp_onboard.runtime.shell import Responder
from support import mecp_json, run_mecp

pytestmark = pytest.mark.integration
PAPERS_TERMINAL_ERROR = 1.5e-7


def assert_same(flights, expected):
    assert expected
    for flight, other in zip(flights, expected, strict=True):
        assert np.array_equal(flight.states, other.states)
        assert np.array_equal(flight.controls, other.controls)


def junit(folder):
    return ElementTree.parse(Path(folder) / "junit.xml").find("testsuite")


@pytest.fixture(params=["numba", "tflite"])
def flown(request, clean, tmp_path):
    """A result on each back end: the shared one, and one from the command line."""
    if request.param == "numba":
        return request.param, clean
    arguments = "--target", "local", "--runs", 5, "--backend", request.param
    result = mecp_json("hil", "proximity", *arguments, cwd=tmp_path)
    assert result["target"] == "local"
    return request.param, result


def test_either_back_end_beats_the_papers_terminal_error(flown, tmp_path):
    backend, result = flown
    assert (result["runs"], result["backend"]) == ({"numba": 3, "tflite": 5}[backend], backend)
    assert result["terminal_error"]["max"] <= PAPERS_TERMINAL_ERROR
    assert result["effort_excess"]["max"] <= 1e-3
    assert result["statuses"] == {"OK": result["steps"]}
    latency = result["latency_us"]
    for part in ("compute", "link", "harness", "round_trip"):
        assert 0 < latency[part]["p50"] <= latency[part]["p99"] <= latency[part]["max"]
    assert latency["compute"]["p50"] < latency["round_trip"]["p50"]
    assert json.loads((tmp_path / result["record"] / "summary.json").read_text()) == result


def test_the_link_changes_nothing_from_the_simulation(clean):
    simulated = mecp.simulate("proximity", runs=3)
    assert clean["limits"] == simulated.pop("limits") | {"missed": None}
    assert {key: clean[key] for key in simulated} == simulated


def test_one_frame_in_a_hundred_lost_gives_exactly_the_clean_result(
    served, clean, flights, tmp_path
):
    result = mecp.hil("proximity", port=served, runs=3, faults={"lose": 0.01}, out=tmp_path)
    assert result["link"]["retries"] >= result["injected"]["lose"] > 30
    assert result["terminal_error"] == clean["terminal_error"]
    assert_same(flights(tmp_path), flights(clean["record"]))


def test_a_restart_and_an_unplugging_give_the_clean_flights_and_a_lost_step(
    clean, flights, tmp_path
):
    faults = {"restart": 500, "unplug": 2000}
    options = {"faults": faults, "rate": 1e-3, "max_missed": 0}  # no reply is late at this rate
    result = mecp.hil("proximity", target="local", runs=3, out=tmp_path, **options)
    assert (result["passed"], result["failed_runs"], result["deadlines_missed"]) == (False, 0, 1)
    assert result["deadlines"]["lost"] == 1
    assert result["steps"] - 3000 == result["aborted_steps"] > 400
    assert (result["link"]["restarts"], result["link"]["unplugs"]) == (1, 1)
    assert_same(flights(tmp_path), flights(clean["record"]))


@pytest.mark.parametrize("faults", [{"unplug": 5000}, {"flip": 1e-9}])
def test_a_fault_that_was_never_injected_fails_the_campaign(served, tmp_path, faults):
    result = mecp.hil("proximity", port=served, runs=1, faults=faults, out=tmp_path)
    assert (result["passed"], result["failed_runs"]) == (False, 0)
    assert "never injected" in junit(tmp_path).find("testcase[@name='faults']/failure").get(
        "message"
    )


def test_numpys_numbers_are_recorded_as_pythons(served, tmp_path):
    options = {"rate": np.float32(2), "max_missed": np.float32(1), "refine": np.False_}
    mecp.hil("proximity", port=served, runs=1, out=tmp_path, **options)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["rate"], summary["limits"]["missed"]) == (2, 1)


def test_killing_the_harness_loses_no_finished_run(far_end, served, clean, flights, tmp_path):
    out, responder = tmp_path / "record", Responder(mecp.load("proximity"), "")
    deframer, steps = wire.Deframer(), set()

    def kill_in_the_third_run(data):
        steps.update(message.sequence for message in deframer.feed(data))
        if len(steps) > 2500:
            harness.kill()
        return b"".join(responder.respond(data))

    far_end.behaviour = kill_in_the_third_run
    command = [sys.executable, "-m", "mecp", "hil", "proximity", "--runs", "3", "--out", out]
    harness = subprocess.Popen([*command, "--port", far_end.port])
    assert harness.wait() == -signal.SIGKILL
    before = {path: path.read_bytes() for path in out.glob("runs/*")}
    result = mecp.hil("proximity", port=served, runs=3, out=out)
    assert (len(before), result["resumed_runs"], result["runs"]) == (2, 2, 3)
    assert all(path.read_bytes() == content for path, content in before.items())
    assert_same(flights(out), flights(clean["record"]))


def test_an_interrupt_says_how_to_resume(served, tmp_path):
    command = [sys.executable, "-m", "mecp", "hil", "proximity", "--port", served]
    harness = subprocess.Popen(
        [*command, "--runs", "10000", "--out", "my runs"],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    next(line for line in harness.stderr if line.startswith("So far"))
    harness.send_signal(signal.SIGINT)
    assert harness.communicate()[1].endswith("repeat the command with --out 'my runs'\n")
    assert harness.returncode == 130 and (tmp_path / "my runs/runs/000000.npz").exists()


def test_killing_the_target_loses_no_finished_run(tmp_path):
    with start_target("local", load_model("proximity"), refine=False, backend="numba") as target:

        def kill_after_two(stage, done, total):
            if (stage, done) == ("Flying", 2):
                os.kill(target.process.pid, signal.SIGKILL)

        options = {"port": target.port, "runs": 4, "out": tmp_path}
        with pytest.raises(mecp.LinkFailure, match=r"(?s)stopped answering.*2 of 4 runs.*--out"):
            mecp.hil("proximity", **options, timeout=2, progress=kill_after_two)
        assert (junit(tmp_path).get("tests"), junit(tmp_path).get("errors")) == ("3", "1")
        assert "<h1>INCOMPLETE" in (tmp_path / "report.html").read_text()
        target.restart()
        result = mecp.hil("proximity", **options)
    assert (result["passed"], result["runs"], result["resumed_runs"]) == (True, 4, 2)
    assert junit(tmp_path).get("errors") == "0"


def test_a_missed_limit_fails_the_command_and_its_junit_cases(served, clean, tmp_path):
    errors = clean["terminal_error"]
    between = (errors["p50"] + errors["max"]) / 2
    limits = "--max-terminal-error", between, "--rate", 1e5, "--max-missed", 0.01
    arguments = "--port", served, "--runs", 3, "--out", tmp_path
    done = run_mecp("hil", "proximity", *arguments, *limits, status=1)
    assert "3 of 3, 1 failed" in done.stdout
    assert f"Recording in {tmp_path}" in done.stderr and "\x1b" not in done.stderr
    suite = junit(tmp_path)
    assert (suite.get("tests"), suite.get("failures")) == ("4", "2")
    run, deadlines = (failure.get("message") for failure in suite.iter("failure"))
    assert "terminal error" in run and "deadlines missed" in deadlines


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("control", [1e300, math.nan])
def test_a_plant_that_diverges_fails_its_run_and_is_still_reported(
    far_end, counting, drawing, tmp_path, control
):
    class Wild(counting):
        n_states, model_hash = 4, load_model("proximity").hash

        def __init__(self):
            self.request, self.reply = np.zeros(5), np.array([99, 0, 0, control, 0])

        def reset(self):
            pass

        advance = reset

    far_end.reboot(Wild())
    result = mecp.hil("proximity", port=far_end.port, runs=1, out=tmp_path / "record")
    assert result["terminal_error"]["max"] > 1e290 and result["effort_excess"]["max"] == math.inf
    assert result["failed_runs"] == 1 and list(result["statuses"]) == ["UNKNOWN_99"]
    assert json.loads((tmp_path / "record" / "summary.json").read_text())["passed"] is False


def test_a_wrong_model_on_the_other_end_is_a_link_failure(far_end, tmp_path):
    done = run_mecp("hil", "proximity", "--port", far_end.port, status=3, cwd=tmp_path)
    assert "runs a different model" in done.stderr
    assert not (tmp_path / "mecp-hil").exists()


def test_a_dead_port_is_a_link_failure(far_end):
    far_end.behaviour = lambda data: b""
    with pytest.raises(mecp.LinkFailure, match=f"No answer on {far_end.port}"):
        mecp.hil("proximity", port=far_end.port, timeout=0.3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "either --port"),
        ({"target": "local", "port": "x"}, "either --port"),
        ({"target": "moon"}, "Choose from local"),
        ({"target": "local", "backend": "torch"}, "numba or tflite"),
        ({"target": "local", "rate": 0}, "--rate"),
        ({"target": "local", "rate": "fast"}, "--rate"),
        ({"target": "local", "timeout": None}, "--timeout"),
        ({"target": "local", "faults": {"lose": "half"}}, "faults.lose"),
        ({"target": "local", "timeout": math.nan}, "--timeout"),
        ({"target": "local", "baud": 0}, "baud rate"),
        ({"target": "local", "max_missed": 5}, "fraction"),
        ({"port": "x", "faults": {"restart": 1}}, "needs a --target"),
        ({"target": "local", "realtime": True, "faults": {"baud": 115200}}, "Use 1500000 baud"),
    ],
)
def test_bad_options_are_refused_before_anything_starts(options, words):
    def nothing_starts(*stage):
        raise AssertionError(stage)

    with pytest.raises(mecp.BadInput, match=words):
        mecp.hil("proximity", **options, progress=nothing_starts)
