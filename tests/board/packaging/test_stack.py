"""`stack_bytes` against the stack that a user's program uses, as QEMU runs it."""

import subprocess

import pytest

from mecp_board.compile.tools import qemu_arm
from mecp_board.emulators.instructions import Workload, count_steps
from mecp_board.packaging.native import arm_package, compile_for_board
from mecp_board.packaging.vectors import flown_requests
from mecp_ground.model.stored import load_model
from support import need

PROGRAM = r"""
#include <stdio.h>
#include "mecp.h"

int main(void) {
    volatile unsigned *top, *word;
    __asm__ volatile("mov %0, sp" : "=r"(top));
    for (word = top - 100000; word < top; word++) *word = 0xdeadbeef;
    if (mecp_self_test()) return 1;
    for (word = top - 100000; *word == 0xdeadbeef;) word++;
    printf("%d\n", 4 * (int)(top - word));
}
"""


@pytest.mark.integration
@pytest.mark.parametrize("name", ["proximity", "mars_landing"])
def test_it_has_room_for_the_librarys_self_test(name, tmp_path):
    need("qemu-arm")
    model = load_model(name)
    package, requests = arm_package(model), [flown_requests(model, 2, seed=0)]
    _, stack_bytes = count_steps(package.executable, model, Workload(requests, [], requests))
    (tmp_path / "main.c").write_text(PROGRAM)
    link = ["-L", package.folder / "lib", "-lmecp", "-lm", "-static", "-o", "main"]
    compile_for_board(["main.c", "-I", package.folder / "include", *link], tmp_path)
    written = int(subprocess.check_output([*qemu_arm(), tmp_path / "main"]))
    assert written <= stack_bytes <= 1.1 * written  # some is reserved, and never written
