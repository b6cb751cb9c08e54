"""What tests of every package share."""

import contextlib
import io
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest

from mecp._cli import main

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
PROBLEMS = DATA / "problems"
CART = PROBLEMS / "cart.toml"


def need(*programs):
    """Skip without these programs, except in CI, where their absence is a failure."""
    missing = [program for program in programs if shutil.which(program) is None]
    if missing:
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"{', '.join(missing)} not installed: see apt-packages.txt")


def run_mecp(*arguments, status=0, timeout=600, **options):
    """Run the command line as a user does, and check its exit status."""
    command = [sys.executable, "-m", "mecp", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stdout + done.stderr
    return done


def call_mecp(*arguments, status=0, cwd="."):
    """What a command prints, run in this process: a new one takes seconds to import and load."""
    printed, errors = io.StringIO(), io.StringIO()
    with (
        mock.patch("sys.argv", ["mecp", *map(str, arguments)]),
        contextlib.chdir(cwd),
        contextlib.redirect_stdout(printed),
        contextlib.redirect_stderr(errors),
        pytest.raises(SystemExit) as ending,
    ):
        main()
    allowed = status if isinstance(status, tuple) else (status,)
    assert ending.value.code in allowed, printed.getvalue() + errors.getvalue()
    return printed.getvalue()


def mecp_json(*arguments, **options):
    return json.loads(call_mecp(*arguments, "--json", **options))
