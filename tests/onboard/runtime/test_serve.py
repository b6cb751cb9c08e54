"""The Python shell, as its own process behind a pty."""

import contextlib
import math
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

import mecp
import mecp_onboard
from mecp_board.emulators.process import serve_behind_pty
from mecp_ground.model.program import flight_program
from mecp_ground.model.stored import load_model
from mecp_hil.bench.timing import time_steps
from mecp_onboard.status import Status
from support import run_mecp

pytestmark = pytest.mark.integration
STATE = [0.2, 0.2, 0.0, 0.0]


@pytest.fixture(scope="module")
def model():
    return load_model("proximity")


def serving(*command):
    return serve_behind_pty(
        lambda device: [*map(str, command), "--port", device], "serve", False, 600
    )


@pytest.mark.parametrize("refine", [False, True])
def test_commands_are_the_controllers_and_a_nan_state_gets_a_status(model, refine):
    requests = np.array([[0.9, *STATE], [0.8, math.nan, 0, 0, 0], [0.7, *STATE]])
    with serving(
        sys.executable, "-m", "mecp", "serve", "proximity", *["--refine"] * refine
    ) as target:
        replies = time_steps(target.port, model.hash, requests)
    controller = mecp.load("proximity", refine=refine)
    expected = [controller.step(row[0], row[1:]).control.tolist() for row in requests]
    assert replies.controls.tolist() == expected and np.isfinite(replies.controls).all()
    assert replies.statuses.tolist() == [Status.OK, Status.NOT_FINITE, Status.OK]
    assert (replies.welcome.refine, replies.welcome.description["runtime"]) == (refine, "python")


def test_it_serves_warm_where_numba_can_write_no_cache(model, tmp_path):
    # A file where each cache folder would go stops root too, which permissions would not.
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(mecp_onboard.__path__[0], tmp_path / "mecp_onboard", ignore=ignore)
    shutil.copytree(flight_program(model), tmp_path / "flight", ignore=ignore)
    for package in list(tmp_path.rglob("__init__.py")):
        package.with_name("__pycache__").touch()
    blocked = tmp_path / "flight" / "__pycache__" / "below"
    variables = [f"{name}={blocked}" for name in ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR")]
    command = sys.executable, "-m", "mecp_onboard.serve", tmp_path / "flight"
    with serving("env", f"PYTHONPATH={tmp_path}", *variables, *command) as target:
        replies = time_steps(target.port, model.hash, np.array([[0.9, *STATE]]))
    assert replies.statuses.tolist() == [Status.OK]
    assert not list(tmp_path.rglob("*.nbi"))


def test_nothing_is_compiled_after_the_responder_is_made(model):
    script = (
        "import mecp, numba.core.event as event; from mecp_hil.link import wire; "
        "from mecp_onboard.runtime.shell import Responder; "
        "responder = Responder(mecp.load('proximity'), ''); "
        "recorder = event.RecordingListener(); event.register('numba:compiler_lock', recorder); "
        f"data = wire.hello(0, bytes(8), False) + wire.step(1, 0, 0.9, {STATE}); "
        "print(len(list(responder.respond(data))), len(recorder.buffer))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["2", "0"]


def test_a_missing_port_is_a_link_failure(tmp_path):
    done = run_mecp("serve", "proximity", "--port", tmp_path / "absent", status=3)
    assert "Cannot open" in done.stderr


def test_losing_the_port_ends_it_with_a_message(model):
    master, slave = os.openpty()
    command = [sys.executable, "-m", "mecp_onboard.serve", flight_program(model), "--port"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*command, os.ttyname(slave)], **pipes) as process:
        assert process.stdout.readline().startswith("ready")
        os.close(slave)
        os.close(master)
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(60)
        process.kill()
        assert process.stderr.read().startswith("mecp: Lost /dev/pts/")
    assert process.returncode == 3


def test_a_cached_function_is_compiled_again_only_when_a_module_it_inlines_changes(tmp_path):
    (tmp_path / "user.py").write_text(
        "import sizes\nfrom mecp_onboard.jit.caching import compiled\n"
        "@compiled(sizes)\ndef size():\n    return sizes.SIZE\n"
    )
    script = "from user import size; print(size(), len(size.stats.cache_hits))"

    def size_and_hits(size):
        (tmp_path / "sizes.py").write_text(f"SIZE = {size}\n")
        command = [sys.executable, "-B", "-c", script]
        return subprocess.check_output(command, cwd=tmp_path, text=True).strip()

    assert [size_and_hits(size) for size in (1, 1, 2)] == ["1 0", "1 1", "2 0"]
