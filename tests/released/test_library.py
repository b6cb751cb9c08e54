"""A C program written for a release links with today's library, and prints what it did then."""

import subprocess
from dataclasses import dataclass

import numpy as np
import pytest

from mecp_board.compile.tools import qemu_arm
from mecp_board.packaging.native import arm_package, compile_for_board
from mecp_board.packaging.vectors import TOLERANCE
from mecp_ground.model.stored import load_model
from support import DATA, need

pytestmark = pytest.mark.integration


@dataclass(frozen=True)
class Released:
    """A model, the `folder` of its headers and answers, and what its program was given."""

    model: str
    folder: str
    flags: str = ""
    options: str = ""
    # Another compiler may round the float32 network differently. The commands of the first model
    # are of order one, and take no relative tolerance.
    relative: float = TOLERANCE

    def __truediv__(self, name):
        return DATA / self.folder / name


LIBRARIES = [
    Released("model-v1", "library-v1", relative=0),
    Released("model-v4-settings", "library-v2/settings", options="--set mass=15 --cycles"),
    Released("model-v4-planned", "library-v2/planned"),
    pytest.param(
        Released("model-v4-filtered", "library-v2/filtered", "-DFILTERED"), marks=pytest.mark.slow
    ),
]


@pytest.fixture(scope="module", params=LIBRARIES, ids=lambda released: released.folder)
def released(request):
    return request.param


@pytest.fixture(scope="module")
def package(released):
    need("qemu-arm")
    return arm_package(load_model(DATA / released.model))


@pytest.mark.parametrize("headers", ["released", "today's"])
def test_the_released_program_compiles_and_flies(released, package, headers, tmp_path):
    program = DATA / released.folder.split("/")[0] / "program.c"
    include = (released if headers == "released" else package.folder) / "include"
    link = ["-L", package.folder / "lib", "-lmecp", "-lm", "-static", "-o", "program"]
    compile_for_board(
        ["-Wall", "-Werror", *released.flags.split(), program, "-I", include, *link], tmp_path
    )
    requests = np.loadtxt(released / "requests.txt").tobytes()
    printed = subprocess.check_output([*qemu_arm(), tmp_path / "program"], input=requests)
    definitions, replies = printed.decode().split("\n\n")
    released_definitions, released_replies = (released / "output.txt").read_text().split("\n\n")
    assert definitions == released_definitions
    assert np.loadtxt(replies.splitlines()) == pytest.approx(
        np.loadtxt(released_replies.splitlines()), rel=released.relative, abs=1e-5, nan_ok=True
    )


def test_the_library_defines_every_released_symbol(released, package):
    need("nm")
    command = ["nm", "--extern-only", "--defined-only", package.folder / "lib" / "libmecp.a"]
    defined = subprocess.check_output(command, text=True).split()
    assert [s for s in (released / "symbols.txt").read_text().split() if s not in defined] == []


def test_the_executable_takes_every_released_option(released, package):
    options = "--port /dev/null --baud 9600 --refine --priority 0 --watchdog /dev/null --self-test"
    printed = subprocess.check_output(
        [*qemu_arm(), package.executable, *options.split(), *released.options.split()]
    )
    assert b"self-test passed" in printed
