"""A write that fails names its file. A limit on the size of files stands in for a full disk."""

import contextlib
import os
import resource
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import pytest

import mecp
from mecp_ground.equations.source import import_source
from mecp_ground.model.destination import save_keeping
from mecp_ground.model.program import flight_program
from mecp_ground.model.stored import FILES, load_model
from support import CART, run_mecp

KERNEL = "from numba import cfunc\n@cfunc('f8(f8)', cache=True)\ndef same(x): return x\n"


@contextlib.contextmanager
def files_of_at_most(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.integration
def test_simulate_names_the_cache_that_numba_cannot_write(tmp_path):
    environment = os.environ | {"MECP_CACHE": str(tmp_path)}
    environment.pop("NUMBA_CACHE_DIR", None)
    with pytest.MonkeyPatch.context() as patch:  # so that only numba's files are left to write
        patch.setenv("MECP_CACHE", str(tmp_path))
        flight_program(load_model("proximity"))

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000))

    done = run_mecp(
        "simulate", "proximity", "--runs=1", status=2, env=environment, preexec_fn=limit
    )
    message = done.stderr.splitlines()[-1]
    assert message.startswith("mecp: Cannot write /") and ".nb" in message
    assert "set MECP_CACHE" in message or "set NUMBA_CACHE_DIR" in message


def test_python_is_told_the_file_too(tmp_path):
    def log(*_):
        with files_of_at_most(10):
            (tmp_path / "log").write_text("more than ten bytes")

    with pytest.raises(OSError) as failure:
        mecp.simulate("proximity", runs=1, progress=log)
    assert failure.value.filename == str(tmp_path / "log")


def test_a_cache_in_which_numba_cannot_begin_is_named(tmp_path, monkeypatch):
    def full(**_):
        raise OSError(28, "No space left on device")

    monkeypatch.setenv("MECP_CACHE", str(tmp_path))
    monkeypatch.setattr(tempfile, "TemporaryFile", full)  # numba's test of each place
    with pytest.raises(mecp.BadInput, match=f"Cannot write {tmp_path}.*set MECP_CACHE"):
        import_source(KERNEL)


def test_a_model_that_does_not_fit_leaves_the_old_one_whole(tmp_path):
    old = replace(load_model("proximity"), folder=tmp_path / "m")
    old.save()
    room = max(map(len, old.files().values()))
    new = replace(old, policy=load_model("glide").policy, training={"notes": "x" * 9 * room})
    with files_of_at_most(8 * room), pytest.raises(mecp.BadInput, match="m/manifest.json"):
        save_keeping(new)
    assert load_model(old.folder).hash == old.hash
    assert sorted(path.name for path in old.folder.iterdir()) == sorted(FILES)


@pytest.mark.integration
@pytest.mark.parametrize("arguments", [["--version"], ["source", CART, "--json"]])
def test_a_full_standard_output_is_named(arguments):
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "mecp", *arguments]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2
    assert done.stderr.splitlines()[-1].startswith("mecp: Cannot write the standard output: No sp")
