"""A model with settings, from Python, over the wire and in C, against the cart's closed form."""

import itertools
import math
import subprocess

import numpy as np
import pytest

import mecp
from mecp_board.compile.tools import qemu_arm
from mecp_board.emulators.process import serve_behind_pty
from mecp_board.packaging.native import arm_package, compile_for_board
from mecp_ground.model.stored import load_model
from mecp_hil.bench.timing import time_steps
from support import DATA, PROBLEMS, ROOT, need

pytestmark = pytest.mark.integration
MODEL = DATA / "loaded_cart"  # what `mecp build` made of problems/loaded_cart.toml
TIME, PERIOD = 4.0, 0.004
PROGRAM = r"""
#include <stdio.h>
#include "mecp.h"

static mecp_memory memory;

static void step(void) {
    mecp_request request = {.time_to_go = 4, .state = {0, 0}};
    mecp_reply reply;
    mecp_reset(&memory);
    mecp_step(&request, &reply, &memory);
    printf("%g %g %g\n", mecp_get(&memory, "mass"), mecp_get(&memory, "site"), reply.control[0]);
}

int main(void) {
    if (mecp_self_test() || MECP_STATES != 2) return 1;
    step();
    if (mecp_set(&memory, "site", 3) != MECP_SET_OK) return 2;
    step();
    if (mecp_set(&memory, "mass", 5) != MECP_SET_OK) return 3;
    if (mecp_set(&memory, "mass", 20.001) != MECP_OUT_OF_RANGE) return 4;
    if (mecp_set(&memory, "mass", NAN) != MECP_OUT_OF_RANGE) return 5;
    if (mecp_set(&memory, "x", 1) != MECP_UNKNOWN_SETTING) return 6;
    step();
}
"""


def first_force(mass, site):
    """From rest at zero."""
    return pytest.approx(6 * mass * site / TIME**2, rel=1e-2)


def check_corners(model):
    """Each corner of the settings and the envelope, on a plant that is integrated exactly."""
    controller = mecp.load(model)
    for mass, site, x, v in itertools.product((5, 20), (1, 3), (-0.5, 0.5), (-0.2, 0.2)):
        gap, effort = site - x, 0.0
        least = mass**2 * (12 * gap**2 - 12 * gap * v * TIME + 4 * (v * TIME) ** 2) / TIME**3
        controller.set(mass=mass, site=site)
        controller.reset()
        for left in range(round(TIME / PERIOD), 0, -1):
            (force,) = controller.step(left * PERIOD, [x, v]).control
            x, v = x + (v + force / mass * PERIOD / 2) * PERIOD, v + force / mass * PERIOD
            effort += force**2 * PERIOD
        assert math.hypot(x - site, v) < 1e-4
        assert effort == pytest.approx(least, rel=1e-3)


def test_one_controller_is_optimal_at_every_corner():
    check_corners(MODEL)


@pytest.mark.slow
def test_the_cart_and_the_lander_build_untuned(tmp_path):
    assert mecp.build(PROBLEMS / "loaded_cart.toml", tmp_path / "cart")["passed"]
    check_corners(tmp_path / "cart")
    assert mecp.build(ROOT / "examples/problems/site_lander.toml", tmp_path / "lander")["passed"]


@pytest.mark.parametrize("bad", [{"site": 3.001}, {"site": math.nan}, {"site": None}, {"x": 0}])
def test_a_refused_call_changes_nothing(bad):
    controller = mecp.load(MODEL)
    controller.set(site=1)
    with pytest.raises(mecp.BadInput, match="setting"):
        controller.set(mass=20, **bad)
    assert controller.settings == {"mass": 10, "site": 1}
    assert controller.step(TIME, [0, 0]).control[0] == first_force(10, 1)


def test_a_failed_run_lists_its_settings_apart_from_its_start():
    result = mecp.simulate(MODEL, runs=2, settings={"mass": 7}, max_terminal_error=1e-12)
    first, second = result["failures"]
    assert len(first["start"]) == 2 and abs(first["effort_excess"]) < 1e-3
    assert first["settings"]["mass"] == second["settings"]["mass"] == 7
    assert first["settings"]["site"] != second["settings"]["site"]


@pytest.fixture(scope="module")
def package():
    need("qemu-arm")
    return arm_package(load_model(MODEL))


def test_a_c_program_sets_them(package, tmp_path):
    (tmp_path / "main.c").write_text(PROGRAM)
    link = ["-L", package.folder / "lib", "-lmecp", "-lm", "-static", "-o", "main"]
    flags = ["-Wall", "-Wextra", "-Werror", "-I", package.folder / "include"]
    compile_for_board([*flags, "main.c", *link], tmp_path)
    rows = np.loadtxt(subprocess.check_output([*qemu_arm(), tmp_path / "main"]).splitlines())
    assert rows.tolist() == [[*pair, first_force(*pair)] for pair in [(10, 2), (10, 3), (5, 3)]]


def test_the_executable_begins_with_its_option_and_then_takes_the_hosts(package, tmp_path):
    command = [*qemu_arm(), str(package.executable), "--priority", "0", "--set", "mass=15"]
    with serve_behind_pty(lambda port: [*command, "--port", port], "qemu", True, 60) as target:
        steps = time_steps(target.port, load_model(MODEL).hash, np.array([[TIME, 0, 0]]))
        assert steps.controls[0, 0] == first_force(15, 2)
        assert mecp.hil(MODEL, port=target.port, runs=2, out=tmp_path)["passed"]
    refused = subprocess.run([*command, "--set", "site=4"], capture_output=True, text=True)
    assert refused.returncode == 2 and "from 1 to 3" in refused.stderr
