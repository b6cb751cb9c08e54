"""Ctrl-C from Python: a real SIGINT, sent to this process at a chosen place."""

import contextlib
import ctypes
import os
import signal
import threading
import time
from dataclasses import replace
from pathlib import Path

import casadi
import pytest

import mecp
from mecp_ground.io.workers import run_tasks
from mecp_ground.model.destination import save_keeping
from mecp_ground.model.stored import load_model
from support import PROBLEMS, ROOT

NEVER = 60  # seconds


@pytest.fixture(autouse=True)
def heard():
    """A shell's background job starts with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def press():
    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)


@pytest.mark.integration
def test_an_interrupt_in_ipopt_is_no_failed_guess(monkeypatch, capfd):
    finger, make = threading.Timer(0.002, press), casadi.nlpsol

    class Pressed:
        def __init__(self, *arguments):
            self.solver = make(*arguments)
            self.stats = self.solver.stats

        def __call__(self, **arguments):
            if finger.ident is None:
                finger.start()
            return self.solver(**arguments)

    monkeypatch.setattr(casadi, "nlpsol", Pressed)
    with pytest.raises(KeyboardInterrupt):
        mecp.solve(PROBLEMS / "hurry.toml", [1, 0])
        finger.join()
    assert capfd.readouterr().err == ""


def test_ipopt_is_made_in_one_place():
    folders = (ROOT / name for name in ("mecp", "ground", "hil", "board"))
    sources = (path for folder in folders for path in folder.rglob("*.py"))
    assert [path.name for path in sources if "nlpsol(" in path.read_text()] == ["ipopt.py"]


def in_a_callback():
    ctypes.CFUNCTYPE(None)(press)()  # as LLVM calls numba
    time.sleep(NEVER)


def in_a_finaliser():
    type("Doomed", (), {"__del__": lambda _: press()})()
    time.sleep(NEVER)


def as_another_error():
    try:
        press()
    except KeyboardInterrupt:
        raise ImportError("initialization failed") from None


@pytest.mark.parametrize("lose", [in_a_callback, in_a_finaliser, as_another_error])
def test_an_interrupt_that_a_library_loses_is_still_raised(lose):
    def progress(*_):
        lose()
        pytest.fail("It went on.")

    began = time.monotonic()
    with pytest.raises(KeyboardInterrupt):
        mecp.simulate("proximity", runs=1, progress=progress)
    assert time.monotonic() - began < NEVER  # the wait was cut short


def test_an_interrupt_does_not_wait_for_a_busy_worker():
    free, finished = threading.Event(), threading.Event()

    def busy(_):
        time.sleep(0.1)  # until the main thread waits for the result
        press()
        free.wait(NEVER)
        finished.set()

    with pytest.raises(KeyboardInterrupt):
        list(run_tasks(busy, [0], workers=1))
    assert not finished.is_set()
    free.set()


def test_a_worker_gives_up_its_solves_after_an_interrupt():
    from mecp_ground.solvers.collocation.ipopt import Ipopt

    x, raised, ended = casadi.SX.sym("x"), threading.Event(), threading.Event()
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    solver, found = Ipopt("bowl", {"x": x, "f": (x - 3) ** 2}, options), []

    def solve_twice(_):
        with contextlib.ExitStack() as ending:
            ending.callback(ended.set)
            found.append(float(solver(x0=0)["x"]))
            time.sleep(0.1)
            press()
            raised.wait(NEVER)
            found.append(float(solver(x0=0)["x"]))

    with pytest.raises(KeyboardInterrupt):
        list(run_tasks(solve_twice, [0], workers=1))
    raised.set()
    assert ended.wait(NEVER) and found == [pytest.approx(3)]


def test_an_interrupt_never_leaves_half_of_one_model_and_half_of_another(tmp_path, monkeypatch):
    old, new = (replace(load_model(name), folder=tmp_path / "m") for name in ("proximity", "glide"))
    old.save()

    def rename(scratch, path):
        os.replace(scratch, path)  # noqa: PTH105
        if path.parent == new.folder:
            press()

    monkeypatch.setattr(Path, "replace", rename)
    with pytest.raises(KeyboardInterrupt):
        save_keeping(new)
    assert [load_model(path).hash for path in sorted(tmp_path.iterdir())] == [new.hash, old.hash]
