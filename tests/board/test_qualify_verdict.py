"""`mecp qualify` where nothing is emulated, so that times are judged: on this machine's shell."""

import dataclasses
import os

import pytest

import mecp
from mecp_board.emulators.process import cable
from mecp_board.packaging.native import workstation_package
from mecp_ground.model.stored import load_model
from support import need


@pytest.fixture
def qualify(board, monkeypatch, tmp_path):
    """Deploys an old release. Both are this machine's, on a board that passes for an ARM one."""
    need("cc")
    board.mock("uname", "echo armv8l")

    def package(model, *_):
        return dataclasses.replace(workstation_package(model), machines=["any"])

    monkeypatch.setattr("mecp_hil.qualify.qualification.arm_package", package)
    monkeypatch.setattr("mecp_hil.report.page.draw_figures", lambda *_: {})
    old = package(load_model("proximity")).copy_to(tmp_path / "old").folder
    with cable() as (near, far, _):
        where = {"board": board.host, "folder": str(board.folder), "board_port": far}

        def qualify(model="proximity", port=near, **options):
            return mecp.qualify(model, port=port, out=tmp_path / "report", **where, **options)

        deployed = mecp.deploy(old, board.host, folder=where["folder"], port=far, refine=True)
        qualify.old = deployed["release"]
        qualify.current = lambda: (board.folder / "state").read_text().split()[0]
        yield qualify


@pytest.mark.integration
def test_a_silent_port_ends_it_with_the_old_release_back(qualify):
    master, slave = os.openpty()
    with pytest.raises(mecp.LinkFailure, match=f"runs its old release again, {qualify.old}"):
        qualify(port=os.ttyname(slave), timeout=0.2)
    os.close(slave)
    os.close(master)
    assert qualify.current() == qualify.old


@pytest.mark.integration
def test_a_rate_beyond_the_link_fails_and_the_release_does_not_stay(qualify, tmp_path):
    result = qualify(rate=1e5, runs=1)  # 10 microseconds, for four system calls and two wake-ups
    assert (result["passed"], result["emulated"]) == (False, False)
    assert any(reason.startswith("link: it sustains") for reason in result["reasons"])
    assert {figure["source"] for figure in result["figures"]} == {"board", "paper"}
    assert result["release"] == qualify.current() == qualify.old
    assert "<h1>FAILED" in (tmp_path / "report/report.html").read_text()


@pytest.mark.slow
def test_the_reports_say_that_the_model_was_never_checked(qualify, tmp_path):
    model = dataclasses.replace(load_model("proximity"), folder=tmp_path / "model", measured=None)
    model.save()
    result = qualify(model.folder, rate=1e5, runs=1)
    assert result["verdict"] == result["target_says"]["verdict"] == "unchecked"
    assert "never checked" in result["warnings"][0]
    assert not [reason for reason in result["reasons"] if "never checked" in reason]
    for page in ("report.html", "lockstep/report.html", "realtime/report.html"):
        header, _ = (tmp_path / "report" / page).read_text(encoding="utf-8").split("</header>")
        assert "never checked" in header


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "Give both --board"),
        ({"target": "qemu"}, "only target with a system"),
        ({"target": "virtual-board", "rate": 0.0}, "--rate"),
        ({"target": "virtual-board", "runs": 0}, "runs"),
        ({"target": "virtual-board", "baud": 1}, "baud rate"),
        ({"target": "virtual-board", "out": "."}, "holds other files"),
    ],
)
def test_bad_options_are_refused_before_a_board_is_reached(options, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.txt").touch()
    with pytest.raises(mecp.BadInput, match=words):
        mecp.qualify("proximity", **options)
