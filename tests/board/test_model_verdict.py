"""A model that failed its build, or was never checked, says so wherever it goes.

Each model here is `proximity` with another verdict: the same weights, and so the same caches.
"""

import dataclasses
import json
import os
import subprocess
import sys

import pytest

import mecp
from mecp_board.compile.tools import qemu_arm
from mecp_board.emulators.process import cable
from mecp_board.packaging.package import MANIFEST, read_package, write_package
from mecp_ground.model.stored import load_model
from mecp_onboard.runtime.verdict import verdict_in
from support import need

FAILED, NEVER = "warning: the model FAILED", "warning: the model was never checked"
MEASURED = {"failed": {"passed": False, "runs": 500, "failed_runs": 7}, "unchecked": None}


def saved(folder, measured):
    dataclasses.replace(load_model("proximity"), folder=folder, measured=measured).save()
    return folder


@pytest.fixture
def failed(tmp_path):
    return saved(tmp_path / "failed", MEASURED["failed"])


def first_line(command):
    """What a controller says when it is ready, and all that it wrote on standard error."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with cable() as (_, far, _), subprocess.Popen([*command, "--port", far], **pipes) as process:
        line = next(line for line in process.stdout if not line.startswith("self-test"))
        process.terminate()
        return line.replace(far, "PORT"), process.stderr.read()


@pytest.mark.parametrize(
    ("measured", "verdict"),
    [
        ({"passed": True}, "passed"),
        ({"passed": False}, "failed"),
        *((odd, "unchecked") for odd in (None, {}, {"passed": "false"}, {"passed": 1}, [], "yes")),
    ],
)
def test_only_a_recorded_pass_is_a_pass(measured, verdict, tmp_path):
    assert load_model(saved(tmp_path, measured)).verdict == verdict


@pytest.mark.parametrize(
    ("line", "verdict"),
    [
        ("ready on /dev/a, model 0123: runtime=native verdict=failed clock_ns=3 ", "failed"),
        ("ready on /dev/a verdict=passed b, model 0123: verdict=unchecked\n", "unchecked"),
        ("ready on /dev/a, model 0123", None),
    ],
)
def test_a_ready_line_gives_its_verdict_or_none(line, verdict):
    assert verdict_in(line) == verdict


@pytest.mark.integration
def test_a_python_package_says_it_though_another_verdicts_is_in_the_cache(tmp_path, capsys):
    assert mecp.package("proximity", tmp_path / "out", runtime="python")["verdict"] == "passed"
    assert capsys.readouterr().err == ""
    for verdict, words in (("unchecked", NEVER), ("failed", FAILED)):
        model = saved(tmp_path / verdict, MEASURED[verdict])
        assert mecp.package(model, tmp_path / "out", runtime="python")["verdict"] == verdict
        assert words in capsys.readouterr().err
        assert json.loads((tmp_path / "out" / MANIFEST).read_text())["verdict"] == verdict


@pytest.mark.slow
def test_the_python_executable_says_it(failed, tmp_path):
    mecp.package(failed, tmp_path / "out", runtime="python")
    line, errors = first_line([sys.executable, tmp_path / "out" / "mecp-flight"])
    assert verdict_in(line) == "failed" and errors.startswith(f"mecp-flight: {FAILED}")


@pytest.mark.integration
def test_a_native_package_says_it_in_its_manifest_header_and_executable(failed, tmp_path, capsys):
    need("qemu-arm")
    for model, verdict in (("proximity", "passed"), (failed, "failed")):
        out, passed = tmp_path / f"{verdict}-package", verdict == "passed"
        mecp.package(model, out)
        assert json.loads((out / MANIFEST).read_text())["verdict"] == verdict
        header = (out / "include" / "mecp_model.h").read_text()
        assert f'#define MECP_VERDICT "{verdict}"\n#define MECP_PASSED {passed:d}\n' in header
        command = [*qemu_arm(), out / "mecp-flight", "--priority=0"]
        tested = subprocess.run([*command, "--self-test"], capture_output=True, text=True)
        line, errors = first_line(command)
        assert tested.returncode == 0 and f": runtime=native verdict={verdict} " in line
        for said in (capsys.readouterr().err, tested.stderr, errors):
            assert said == "" if passed else FAILED in said


@pytest.mark.integration
def test_serve_says_it_after_all_that_its_line_said_before(failed):
    line, errors = first_line([sys.executable, "-m", "mecp", "serve", failed])
    assert line == f"ready on PORT, model {load_model(failed).hash[:12]}: verdict=failed\n"
    assert errors.startswith(f"mecp: {FAILED}")


@pytest.mark.integration
def test_a_campaign_that_passes_still_says_it_in_each_report(failed, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("mecp_hil.report.page.draw_figures", lambda *_: {})
    result = mecp.hil(failed, target="local", runs=1, out=tmp_path / "record")
    assert result["passed"] and result["target_says"]["verdict"] == "failed"
    assert capsys.readouterr().err.count(FAILED) == 1
    for name in ("report.html", "summary.json", "junit.xml"):
        assert "the model FAILED" in (tmp_path / "record" / name).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "command",
    [
        lambda model: mecp.bench(model, port=os.devnull + "/absent", out=model / "../times.json"),
        lambda model: mecp.qualify(model, board="unused", port=os.devnull + "/absent"),
    ],
    ids=["bench", "qualify"],
)
def test_it_is_said_before_a_port_is_opened(command, failed, capsys):
    with pytest.raises(mecp.LinkFailure, match="absent"):
        command(failed)
    assert FAILED in capsys.readouterr().err


@pytest.mark.integration
def test_deploy_rollback_and_doctor_say_it_of_a_package(board, tmp_path, capsys):
    def deploy(verdict):
        fact = f" verdict={verdict}" if verdict else ""
        script = f'[ "$1" = --self-test ] && exit; echo ready{fact}; exec sleep 600'
        files = {"mecp-flight": f"#!/usr/bin/env sh\n{script}\n".encode()}
        write_package(tmp_path / "package", "native", "hash", ["any"], files, verdict)
        manifest = json.loads((tmp_path / "package" / MANIFEST).read_text())
        as_released = {key: value for key, value in manifest.items() if value is not None}
        (tmp_path / "package" / MANIFEST).write_text(json.dumps(as_released))
        assert (
            mecp.deploy(tmp_path / "package", board.host, **where)["target_says"] == f"ready{fact}"
        )
        return capsys.readouterr().err

    where = {"folder": str(board.folder)}
    assert "does not say whether its model passed" in deploy(None)
    assert FAILED in deploy("failed")
    assert deploy("passed") == ""
    release = mecp.rollback(board.host, **where)["release"]
    assert FAILED in capsys.readouterr().err
    warnings = mecp.doctor(board.host, **where)["warnings"]
    assert any(text.startswith(f"In release {release}, the model FAILED") for text in warnings)


@pytest.mark.parametrize("verdict", ["fine", True, ["passed"]])
def test_a_package_with_a_verdict_that_none_has_is_damaged(verdict, tmp_path):
    write_package(tmp_path, "native", "hash", ["any"], {"mecp-flight": b""}, verdict)
    with pytest.raises(mecp.BadInput, match="is damaged"):
        read_package(tmp_path)


@pytest.mark.integration
def test_an_export_checks_an_unchecked_model_and_does_not_clear_a_failed_one(tmp_path, capsys):
    for before, after in (("unchecked", "passed"), ("failed", "failed")):
        model, out = saved(tmp_path / before, MEASURED[before]), tmp_path / f"{before}-export"
        assert mecp.export(model, out, precision="float32", runs=1)["written"]
        assert load_model(out).verdict == after
        assert (FAILED in capsys.readouterr().err) == (after == "failed")


@pytest.mark.integration
def test_load_and_simulate_say_it(failed, capsys):
    mecp.load(failed)
    assert FAILED in capsys.readouterr().err
    assert "the model FAILED" in mecp.simulate(failed, runs=1)["warnings"][0]
    assert FAILED in capsys.readouterr().err
