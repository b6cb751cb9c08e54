"""Two writers of one folder."""

import errno
import fcntl
import subprocess
import sys

import pytest

import mecp
from support import CART

SMALL = {"extremals": 16, "sampling": "uniform"}
HOLDER = """
import pathlib, sys
from mecp_onboard import posix
with posix.locked(pathlib.Path(sys.argv[1]), wait=False) as granted:
    print(granted, flush=True)
    sys.stdin.read()
"""


class Begun(Exception):
    """Ends the first writer."""


def stop(*_):
    pytest.fail("The second writer began.")


@pytest.fixture(scope="module")
def writers(tmp_path_factory):
    dataset = tmp_path_factory.mktemp("dataset")
    mecp.generate(CART, dataset, **SMALL)
    return {
        "generate": lambda out, progress: mecp.generate(CART, out, progress=progress, **SMALL),
        "train": lambda out, progress: mecp.train(dataset, out, progress=progress),
        "build": lambda out, progress: mecp.build(CART, out, progress=progress),
        "export": lambda out, progress: mecp.export(
            "proximity", out, precision="float16", progress=progress
        ),
        "reproduce": lambda out, progress: mecp.reproduce(out, progress=progress),
    }


@pytest.mark.integration
@pytest.mark.parametrize("first", ["generate", "train", "build", "export", "reproduce"])
def test_a_folder_in_use_is_refused_to_every_other_writer(writers, first, tmp_path):
    out = tmp_path / "new" / "out"

    def meanwhile(*_):
        for second in writers.values():
            with pytest.raises(mecp.BadInput, match=f"Another mecp command is writing to {out}"):
                second(out, stop)
        assert out.is_dir()
        raise Begun

    with pytest.raises(Begun):
        writers[first](out, meanwhile)
    assert list(tmp_path.iterdir()) == []  # nothing was written, so nothing is left


@pytest.mark.integration
def test_a_killed_writer_leaves_no_lock(tmp_path):
    command, pipe = [sys.executable, "-c", HOLDER, tmp_path], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as holder:
        assert holder.stdout.readline() == "True\n"
        with pytest.raises(mecp.BadInput, match="Another mecp command"):
            mecp.generate(CART, tmp_path, **SMALL)
        holder.kill()
    assert mecp.generate(CART, tmp_path, **SMALL)["extremals"] == 16


@pytest.mark.integration
def test_a_file_system_without_locks_is_written_with_a_warning(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", refuse)
    with pytest.warns(UserWarning, match="has no locks"):
        assert mecp.generate(CART, tmp_path, **SMALL)["extremals"] == 16
