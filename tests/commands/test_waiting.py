"""A long command: what it says meanwhile, and how Ctrl-C ends it."""

import contextlib
import json
import re
import signal
import subprocess
import sys
import threading
import time

import pytest

from mecp._cli import output

# `mecp solve`, with the function's body replaced.
COMMAND = """
import ctypes, hashlib, pathlib, runpy, sys, time
import mecp
from mecp._cli import output
from mecp_ground.io.files import replacing

def begun():
    print("begun", file=sys.stderr, flush=True)

def for_ever():  # compiled code that looks at no signal
    begun()
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1, 1 << 12)

def until_told():  # compiled code that holds the interpreter's lock
    ctypes.PyDLL(None).getchar()
    return {{"others": [], "warnings": []}}

def work(*arguments, **options):
    {body}

{setup}
mecp.solve = mecp.qualify = work
sys.argv[1:] = {arguments}
runpy.run_module("mecp", run_name="__main__")
"""
SOLVE = ["solve", "any", "--state=0", "--json"]
IMPATIENT = "sys.modules[output.progress.__module__].LONGEST_SILENCE = 0.05"
SLOW_TO_LOAD = """
class Slow:
    def find_spec(name, *_):
        if name == "mecp._cli":
            begun(), time.sleep(60)
del mecp._cli, sys.modules["mecp._cli"]
sys.meta_path.insert(0, Slow)
"""
NEVER = 30  # seconds


@contextlib.contextmanager
def running(body, folder, setup="", arguments=SOLVE):
    script, pipe = COMMAND.format(body=body, setup=setup, arguments=arguments), subprocess.PIPE
    with subprocess.Popen(
        [sys.executable, "-c", script],
        **{"stdin": pipe, "stdout": pipe, "stderr": pipe, "text": True, "cwd": folder},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        limit = threading.Timer(NEVER, process.kill)
        limit.start()
        try:
            yield process
        finally:
            limit.cancel()
            process.kill()


def interrupted(process):
    """The exit status and all further output."""
    assert "begun\n" in process.stderr
    time.sleep(0.3)  # for it to enter the call that follows
    process.send_signal(signal.SIGINT)
    return "".join(process.communicate()), process.returncode


@pytest.mark.integration
def test_ctrl_c_ends_compiled_code_that_never_returns_and_leaves_no_scratch(tmp_path):
    body = "with replacing(pathlib.Path('out.csv')) as scratch: scratch.touch(), for_ever()"
    with running(body, tmp_path) as process:
        assert interrupted(process) == ("", 130)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.integration
def test_ctrl_c_while_the_command_line_loads_shows_no_traceback(tmp_path):
    with running("pass", tmp_path, SLOW_TO_LOAD) as process:
        assert interrupted(process) == ("", 130)


@pytest.mark.integration
def test_qualify_is_given_the_time_to_put_the_old_release_back(tmp_path):
    body = "try: begun(), time.sleep(60)\n    finally: time.sleep(2), print('rolled back')"
    arguments = ["qualify", "any", "--board=none", "--port=none"]
    with running(body, tmp_path, arguments=arguments) as process:
        assert interrupted(process) == ("rolled back\n", 130)


@pytest.mark.integration
def test_lines_come_while_compiled_code_holds_the_interpreter(tmp_path):
    with running("return until_told()", tmp_path, IMPATIENT) as process:
        for _ in range(3):
            line = process.stderr.readline()
            assert re.fullmatch(r"Solving: \d+ s so far, time left unknown\n", line)
        assert json.loads(process.communicate("\n")[0]) == {"others": [], "warnings": []}


def test_a_short_command_says_nothing_and_no_thread_competes_with_it(capfd):
    threads = set(threading.enumerate())
    with output.progress(), output.waiting("Solving"):
        assert set(threading.enumerate()) <= threads
    assert capfd.readouterr() == ("", "")


def test_the_time_left_follows_the_rate_of_the_work_that_was_not_resumed(capsys, monkeypatch):
    reports = [(0, 400), (10, 500), (12, 520), (100, 600), (200, 1000), (300, 0), (320, 500)]
    with output.progress() as progress, monkeypatch.context() as patch:
        for now, done in reports:
            patch.setattr("time.monotonic", lambda now=now: now)
            progress("Training", done, 1000)
    assert capsys.readouterr().err.splitlines() == [
        "Training: 400 of 1000",
        "Training: 500 of 1000, 10 s so far, about 50 s left in this stage",
        "Training: 600 of 1000, 100 s so far, about 3 min left in this stage",
        "Training: 1000 of 1000",
        "Training: 0 of 1000",
        "Training: 500 of 1000, 20 s so far, about 20 s left in this stage",
    ]


@pytest.mark.parametrize(
    ("done", "now", "line"),
    [
        (0, 30, "Flying: 0 of 4, 30 s so far, time left unknown"),
        (1, 30, "Flying: 1 of 4, 30 s so far, about 10 s left in this stage"),
        (1, 50, "Flying: 1 of 4, 50 s so far, slower than it began, time left unknown"),
        (4, 30, "Flying: 4 of 4; the next step has taken 20 s, time left unknown"),
    ],
)
def test_a_silent_stage_is_given_no_time_left_that_is_not_known(done, now, line):
    from mecp._cli.ticker import Stage

    assert Stage("Flying", 0, 4, 0, 0, 0).after("Flying", done, 4, 10).line(now) == line
