"""What a person sees: the page in a browser, the live view and the list of ports."""

import contextlib
import os
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread
from serial.tools.list_ports_common import ListPortInfo

import mecp
from mecp_ground.model.stored import load_model
from mecp_onboard.runtime.shell import Responder
from support import mecp_json, need

pytestmark = pytest.mark.integration
MARKUP = "<img src=x onerror=alert(1)>$\\frac{$ & </td>"


def browse(page, folder, *arguments):
    """The document that a browser makes of a copy of the page, with nothing beside it."""
    need("chromium")
    alone = shutil.copy(page, folder / "alone.html")
    options = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"]
    options += [f"--user-data-dir={folder / 'profile'}", "--host-resolver-rules=MAP * ~NOTFOUND"]
    command = ["chromium", *options, *arguments, "--dump-dom", alone.as_uri()]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, check=True).stdout


def share_of(pixels, colour):
    return np.all(np.abs(pixels[..., :3] * 255 - list(bytes.fromhex(colour))) < 2, axis=-1).mean()


def test_the_page_shows_the_verdict_first_and_its_figures_on_its_own(clean, tmp_path):
    picture = f"--screenshot={tmp_path}/page.png", "--window-size=1000,1400"
    page = browse(clean["report"], tmp_path, *picture)
    pixels = imread(tmp_path / "page.png")
    assert share_of(pixels[:150], "eaf6ee") > 0.4  # the green of a pass
    assert share_of(pixels[150:], "2a6fbb") > 0.002  # the bars of the histograms
    sections = ["accuracy", "trajectories", "controls", "latency", "events", "runs", "where"]
    assert re.findall('<section id="(.*?)"', page) == sections
    assert re.findall('(?:src|href)="(.{15})', page) == ["data:image/png;"] * 4
    assert f"{clean['terminal_error']['max']:.3g}" in page and clean["model_hash"] in page


def test_a_targets_text_and_a_file_name_stay_text(far_end, drawing, tmp_path):
    responder = Responder(mecp.load("proximity"), f"runtime={MARKUP}\x1b[2J\n")
    far_end.behaviour = lambda data: b"".join(responder.respond(data))
    starts = tmp_path / "<b>&.csv"
    starts.write_text(",".join(load_model("proximity").problem.states) + "\n0.2,0.2,0,0\n")
    out = tmp_path / "record"
    result = mecp.hil(
        "proximity", port=far_end.port, starts=starts, max_terminal_error=1e-30, out=out
    )
    assert result["target_says"] == {"runtime": MARKUP + "[2J"}
    page = browse(result["report"], tmp_path)
    assert "<h1>FAILED" in page and page.count("<img") == 4 and "<b>" not in page
    assert "&lt;img src=x" in page
    assert ElementTree.parse(out / "junit.xml").find(".//failure") is not None


def test_a_terminal_gets_a_table_that_is_redrawn(served, tmp_path):
    master, slave = os.openpty()
    command = [sys.executable, "-m", "mecp", "hil", "proximity", "--port", served, "--runs", "3"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    process = subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=slave, cwd=tmp_path, env=environment
    )
    os.close(slave)
    screen = b""
    with os.fdopen(master, "rb", buffering=0) as terminal, contextlib.suppress(OSError):
        while chunk := terminal.read(4096):
            screen += chunk
    assert b"3 of 3, 0 failed" in process.communicate()[0]
    assert b"1 of 3, 0 failed" in screen and b"round trip, us" in screen
    assert b"\x1b[1A" in screen  # the cursor goes up


def test_ports_lists_each_adapter_with_its_identity(far_end, monkeypatch):
    assert isinstance(mecp_json("ports")["ports"], list)
    adapter = ListPortInfo(far_end.port, skip_link_detection=True)
    adapter.vid, adapter.pid, adapter.description = 0x0403, 0x6001, "FT232R"
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: [adapter])
    with subprocess.Popen(["sleep", "60"], stdout=far_end.slave) as holder:
        (port,) = mecp.ports()["ports"]
        holder.kill()
    assert (port["device"], port["usb_id"]) == (far_end.port, "0403:6001")
    assert port["held_by"] == [f"sleep (process {holder.pid})"]
