"""A C program written for 0.1.0 links with today's library, and prints what it printed then."""

import subprocess

import numpy as np
import pytest

from mecp_board.compile.tools import qemu_arm
from mecp_board.packaging.native import arm_package, compile_for_board
from mecp_ground.model.stored import load_model
from support import DATA, need

pytestmark = pytest.mark.integration
RELEASED = DATA / "library-v1"


@pytest.fixture(scope="module")
def package():
    need("qemu-arm")
    return arm_package(load_model(DATA / "model-v1"))


@pytest.mark.parametrize("headers", ["released", "today's"])
def test_the_released_program_compiles_and_flies(package, headers, tmp_path):
    include = (RELEASED if headers == "released" else package.folder) / "include"
    link = ["-L", package.folder / "lib", "-lmecp", "-lm", "-static", "-o", "program"]
    compile_for_board(["-Wall", "-Werror", RELEASED / "program.c", "-I", include, *link], tmp_path)
    requests = np.loadtxt(RELEASED / "requests.txt").tobytes()
    printed = subprocess.check_output([*qemu_arm(), tmp_path / "program"], input=requests)
    definitions, replies = printed.decode().split("\n\n")
    released_definitions, released_replies = (RELEASED / "output.txt").read_text().split("\n\n")
    assert definitions == released_definitions
    # Another compiler may round the float32 network differently. The commands are of order one.
    assert np.loadtxt(replies.splitlines()) == pytest.approx(
        np.loadtxt(released_replies.splitlines()), abs=1e-5, nan_ok=True
    )


def test_the_library_defines_every_released_symbol(package):
    need("nm")
    command = ["nm", "--extern-only", "--defined-only", package.folder / "lib" / "libmecp.a"]
    defined = subprocess.check_output(command, text=True).split()
    assert [s for s in (RELEASED / "symbols.txt").read_text().split() if s not in defined] == []


def test_the_executable_takes_every_released_option(package):
    options = "--port /dev/null --baud 9600 --refine --priority 0 --watchdog /dev/null --self-test"
    printed = subprocess.check_output([*qemu_arm(), package.executable, *options.split()])
    assert b"self-test passed" in printed
