"""A full disk is named, with a remedy. A limit on the size of files stands in for it."""

import contextlib
import resource
import shutil
import subprocess
import sys

import pytest

import mecp
from mecp_board.compile.tools import cached, run_tool
from mecp_ground.model.program import flight_program
from mecp_ground.model.stored import load_model


@contextlib.contextmanager
def files_of_at_most(size):
    """For this process and those that it starts."""
    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, hard))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))


def by_a_tool(folder):
    write = "open('core.ll', 'wb', 0).write(bytes(4096)); open('core.ll', 'ab', 0).write(b'0')"
    run_tool([sys.executable, "-I", "-S", "-c", write], "compile", folder=folder)


@pytest.mark.parametrize("build", [by_a_tool, lambda to: (to / "mecp.h").write_bytes(bytes(4097))])
def test_a_build_names_the_cache_and_leaves_nothing_half_made(build, tmp_path, monkeypatch):
    monkeypatch.setenv("MECP_CACHE", str(tmp_path))
    with files_of_at_most(4096), pytest.raises(mecp.BadInput) as caught:
        cached("ir", [], build)
    assert str(caught.value) == (
        f"Cannot write {tmp_path / 'board'}: File too large. Free some space or set MECP_CACHE to "
        "another folder, then run the command again."
    )
    assert [path.suffix for path in (tmp_path / "board").iterdir()] == [".lock"]


@pytest.mark.integration
def test_a_python_target_names_the_folder_of_its_compiled_code(tmp_path):
    unused = shutil.ignore_patterns("__pycache__")
    flight = shutil.copytree(flight_program(load_model("proximity")), tmp_path / "f", ignore=unused)
    command = [sys.executable, "-B", "-m", "mecp_onboard.serve", flight, "--port", "loop://"]
    with files_of_at_most(4096):
        done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    (message,) = done.stderr.splitlines()
    assert message.startswith(f"mecp: Cannot write {flight / '__pycache__'}: File too large. Free")


def test_bench_refuses_a_place_without_room_before_it_measures(tmp_path):
    stages, out = [], tmp_path / "times.json"
    out.write_text("earlier")
    with files_of_at_most(4096), pytest.raises(mecp.BadInput, match=r"Cannot write .*times\.json"):
        mecp.bench("proximity", steps=2000, out=out, progress=lambda *stage: stages.append(stage))
    assert (stages, list(tmp_path.iterdir()), out.read_text()) == ([], [out], "earlier")
