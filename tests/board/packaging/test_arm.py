"""The ARM executable and library, under emulation."""

import json
import re
import subprocess
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from elftools.elf.elffile import ELFFile

import mecp
from manual import follow
from mecp_board.compile.crosscompile import CORTEX_A7, check_symbols, core_object, undefined_symbols
from mecp_board.compile.tools import qemu_arm
from mecp_board.emulators import instructions
from mecp_board.emulators.machine import Machine
from mecp_board.emulators.process import serve_behind_pty
from mecp_board.emulators.targets import open_target
from mecp_board.packaging import native
from mecp_board.packaging.headers import literal
from mecp_board.packaging.vectors import flown_requests, hostile_requests, replies
from mecp_ground.model.program import flight_program
from mecp_ground.model.stored import load_model
from mecp_ground.problems.expressions import FUNCTIONS
from mecp_ground.problems.problem import Problem
from mecp_hil.bench.timing import time_steps
from mecp_onboard.errors import BadInput
from mecp_onboard.runtime.controller import Controller
from mecp_onboard.status import Status
from support import ROOT, mecp_json, need

pytestmark = pytest.mark.integration
# Of the largest command. Processors fuse and order float32 sums in their own ways: four layers of
# 30 terms, each rounded by 6e-8, come to 7e-6 if every error has the same sign.
ROUNDING = 1e-5


@pytest.fixture(scope="module")
def model():
    need("qemu-arm")
    return load_model("proximity")


@pytest.fixture(scope="module")
def package(model):
    return native.arm_package(model)


def test_a_hundred_runs_on_the_arm_executable_end_within_a_billionth(model, tmp_path):
    result = mecp_json("hil", "proximity", "--target", "qemu", "--runs", 100, cwd=tmp_path)
    assert (result["runs"], result["target"]) == (100, "qemu")
    assert result["terminal_error"]["max"] <= 1e-9


@pytest.mark.parametrize(
    "name",
    [
        "proximity",
        "slew",
        "balance",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("rendezvous", "lunar_landing", "glide")
        ),
    ],
)
def test_every_built_in_model_passes_with_refinement(name, tmp_path):
    need("qemu-arm")
    result = mecp_json("hil", name, "--target", "qemu", "--refine", "--runs", 3, cwd=tmp_path)
    assert (result["passed"], result["runs"], result["refine"]) == (True, 3, True)
    assert native.arm_package(load_model(name)).executable.stat().st_size < 200_000


def test_a_run_on_the_virtual_board_has_real_time_privileges(tmp_path):
    need("qemu-system-arm", "apt-get")
    result = mecp_json("hil", "proximity", "--target", "virtual-board", "--runs", 1, cwd=tmp_path)
    assert result["terminal_error"]["max"] <= 1e-9
    says = result["target_says"]
    assert "i.MX6 UltraLite" in says["board"]
    assert (says["machine"], says["priority"], says["memory"]) == ("armv7l", "fifo-50", "locked")


@pytest.mark.parametrize("refine", [False, True])
def test_arm_commands_match_the_workstations(model, refine):
    requests = flown_requests(model, 5000, seed=3)
    controller = Controller(flight_program(model), refine=refine)
    runs = np.split(requests, np.flatnonzero(np.diff(requests[:, 0]) > 0) + 1)
    expected = np.concatenate([replies(controller, run) for run in runs])
    with open_target("qemu", model, refine=refine) as target:
        found = time_steps(target.port, model.hash, requests, timeout=60)
    assert found.statuses.tolist() == expected[:, 0].tolist()
    difference = np.abs(found.controls - expected[:, 3:]).max() / np.abs(expected[:, 3:]).max()
    print(f"largest difference: {difference:.1e} of the largest command")
    assert difference <= ROUNDING


@pytest.mark.parametrize("refine", [False, True])
def test_the_guard_survives_cross_compilation(model, refine):
    requests = hostile_requests(flown_requests(model, 3000, seed=4), seed=4)
    with open_target("qemu", model, refine=refine) as target:
        found = time_steps(target.port, model.hash, requests, timeout=60)
    assert np.isfinite(found.controls).all()
    assert ((found.statuses == Status.NOT_FINITE) == ~np.isfinite(requests).all(axis=1)).all()
    assert not (found.statuses[np.abs(requests).max(axis=1) > 1e9] == Status.OK).any()


def test_the_executable_is_small_static_hard_float_arm(package):
    assert package.executable.stat().st_size < 200_000
    with package.executable.open("rb") as file:
        elf = ELFFile(file)
        assert (elf["e_machine"], elf["e_flags"] & 0x400) == ("EM_ARM", 0x400)
        assert not {s["p_type"] for s in elf.iter_segments()} & {"PT_INTERP", "PT_DYNAMIC"}


def test_the_core_refers_to_no_allocator(model):
    names = undefined_symbols(core_object(flight_program(model), CORTEX_A7))
    assert not [name for name in names if re.search("alloc|free|NRT|numba|Py|mmap|brk", name)]


def test_an_object_that_allocates_is_refused(tmp_path):
    source = "void *malloc(unsigned); double sin(double); void *f(int n) { return malloc(sin(n)); }"
    (tmp_path / "core.c").write_text(source)
    native.compile_for_board(["-c", "core.c", "-o", "core.o"], tmp_path)
    with pytest.raises(BadInput, match="needs malloc, which"):
        check_symbols(tmp_path / "core.o")


@pytest.mark.slow
def test_every_function_of_a_problem_file_and_a_curved_manifold_cross_compile(model):
    calls = [f"{name}(0.6 + x{', 2 + y' * (name == 'atan2')})" for name in FUNCTIONS]
    keys = tomllib.loads(model.problem.toml)
    keys["dynamics"]["vx"] += f" + 0.001*({' + '.join(calls)} + (2 + x)^(0.3 + y) + (1 + y)^17)"
    keys["terminal"][0] = "x + 0.001*vx^2"
    executable = native.arm_package(replace(model, problem=Problem(**keys))).executable
    assert b"passed" in subprocess.check_output([*qemu_arm(), executable, "--self-test"])


def test_a_bench_file_records_the_boards_clock_and_governor(package, tmp_path):
    clock = tmp_path / "sys/devices/system/cpu/cpu0/cpufreq"
    clock.mkdir(parents=True)
    (clock / "scaling_cur_freq").write_text("528000\n")
    (clock / "scaling_governor").write_text("ondemand\n")
    # With -L, the emulated program sees these files in the place of this machine's.
    command = [*qemu_arm(), "-L", str(tmp_path), str(package.executable), "--priority=0", "--port"]
    with serve_behind_pty(lambda device: [*command, device], "", True, 60) as target:
        mecp.bench("proximity", port=target.port, steps=10, out=tmp_path / "bench.json")
    says = json.loads((tmp_path / "bench.json").read_text())["target_says"]
    assert (says["cpu_mhz"], says["governor"], says["machine"]) == ("528", "ondemand", "armv7l")


def test_bench_counts_instructions_within_the_budget(model):
    result = mecp_json("bench", "proximity", "--target", "qemu", "--steps", 200)
    counts = result["instructions"]
    assert result["emulated"]
    assert 0 < counts["network"] < counts["step"] < counts["refined_step"]
    assert counts["network"] <= 4500
    assert counts["step"] + counts["framing"] <= 8000
    assert counts["refined_step"] <= 12_000


def test_the_counted_requests_hold_each_runs_first_step_and_all_of_its_last(model):
    period, runs = model.problem.period, instructions.workload(model, 0).flown
    assert len(runs) == 10
    for run in runs:
        assert run[0, 0] == model.problem.final_time
        assert run[-17:, 0] == pytest.approx(period * np.arange(17, 0, -1))


def test_the_instruction_count_is_the_length_of_qemus_own_trace(package, tmp_path):
    trace = ["-singlestep", "-d", "exec,nochain", "-D", tmp_path / "trace"]
    subprocess.run([*qemu_arm(), *trace, package.executable, "--self-test"], check=True)
    with (tmp_path / "trace").open() as lines:
        addresses = [int(line.split("/")[1], 16) for line in lines]
    machine = Machine(package.executable)
    entry = addresses.index(machine.symbols["mecp_self_test"])
    back = addresses.index(addresses[entry - 1] + 4, entry)
    assert machine.call("mecp_self_test") == back - entry


def test_the_guides_c_program_links_with_the_library_and_flies(model, package, tmp_path):
    printed = follow(ROOT / "docs" / "reference" / "packaging.md", tmp_path)["qemu-arm main"]
    expected = Controller(flight_program(model)).step(1.0, [0.2, 0.2, 0.0, 0.0]).control
    found = [float(line.split()[-1]) for line in printed.splitlines()]
    assert found == pytest.approx(expected, rel=ROUNDING)


def test_any_name_stays_text_in_a_header(tmp_path):
    need("cc")
    name = 'θ "*/ ??/ \\ %s\n1'
    source = f"#include <stdio.h>\nint main(void) {{ fputs({literal(name)}, stdout); }}"
    (tmp_path / "a.c").write_text(source)
    subprocess.run(["cc", "-std=c11", "a.c"], cwd=tmp_path, check=True)
    assert subprocess.check_output([tmp_path / "a.out"]).decode() == name
