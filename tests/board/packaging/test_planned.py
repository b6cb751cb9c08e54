"""Packages and bench for a free final time, on a flight program whose answers can be told by hand.

It drives x to zero at a speed of 1. It reads x once, and from then on counts periods, so that a
step that is repeated, left out or carried over from another run shows in its time to go.
"""

import json
import shutil
import struct
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import mecp
import mecp_onboard.core
from mecp_board.compile.tools import qemu_arm
from mecp_board.emulators import instructions
from mecp_board.emulators.targets import open_target
from mecp_board.packaging.native import arm_package
from mecp_board.packaging.python_package import python_package
from mecp_board.packaging.vectors import flown_requests, self_test_stretches
from mecp_ground.model.program import flight_program
from mecp_hil.bench.benchmark import Benchmark, run_benchmark
from mecp_hil.bench.timing import time_steps
from mecp_onboard.runtime.controller import Controller
from support import need

pytestmark = pytest.mark.integration
PERIOD, SCRATCH = 0.01, 1000
PROGRAM = {
    "model.py": f"""
import numpy as np
SETTINGS, SETTING_NAMES, SETTING_LOW, SETTING_HIGH, SETTING_VALUES = 0, (), *np.empty((3, 0))
MODEL_HASH, FREE_TIME, CAN_REFINE = "{"cd" * 32}", True, False
STATES, CONTROLS, MEMORY, INPUTS, OUTPUTS = 1, 1, 40, 1, 1
""",
    "network.py": """
from mecp_onboard.jit.pointers import kernel

@kernel
def forward(inputs, outputs):
    outputs[0] = inputs[0]
""",
    "guidance.py": f"""
import math
import numpy as np
from mecp_onboard.jit.pointers import kernel, stack

@kernel
def step(request, reply, memory):
    if memory[38] == 0.0:
        memory[39] = request[1] if 0.0 < request[1] < 2.0 else 0.0
    left = max(memory[39] - {PERIOD} * memory[38], 0.0)
    memory[38] += 1.0
    reply[0], reply[1], reply[2] = 0.0 if left else 3.0, math.nan, 0.0
    reply[3], reply[4] = -1.0 if left else 0.0, left
    if 0.0 < left <= {PERIOD} and memory[38] > 50.0:  # only the end of a whole run is dear
        scratch = stack({SCRATCH}, np.float64)
        for i in range({SCRATCH}):
            scratch[i] = left = left * 0.5 + request[1]
        reply[1] = scratch[int(memory[38])]

refined_step = step
""",
    "policy.tflite": "",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flight")
    for name in ("__init__.py", "entries.py"):
        shutil.copy(Path(mecp_onboard.core.__file__).with_name(name), folder)
    for name, text in PROGRAM.items():
        (folder / name).write_text(text)
    return folder


@pytest.fixture
def model(folder, monkeypatch):
    for name, module in list(sys.modules.items()):
        if name.startswith("mecp_") and vars(module).get("flight_program") is flight_program:
            monkeypatch.setattr(module, "flight_program", lambda model: folder)
    keys = {"states": ["x"], "controls": ["u"], "dynamics": {"x": "u"}, "terminal": ["x"]}
    keys |= {"final_time": [0, 3], "control_period": PERIOD, "envelope": {"x": [0.6, 0.9]}}
    problem = mecp.Problem(name="dash", cost={"running": "1 + u^2"}, **keys)
    facts = {"name": "dash", "hash": "cd" * 32, "precision": "float32", "can_refine": False}
    return SimpleNamespace(problem=problem, verdict="passed", **facts)


def test_a_controller_takes_no_time_to_go_and_gives_its_own(folder):
    controller = Controller(folder)
    commands = [controller.step(time, [0.025]) for time in (None, 9.0, None, None)]
    assert [command.time_to_go for command in commands] == pytest.approx([0.025, 0.015, 0.005, 0])
    control, status, _, _ = commands[-1]
    assert (control.tolist(), status) == ([0.0], mecp.Status.FINISHED)


def test_the_arm_executable_flies_each_run_from_an_empty_memory(model):
    need("qemu-arm")
    requests = flown_requests(model, 400, seed=0)
    assert len(requests) == 400
    with open_target("qemu", model) as target:
        found = time_steps(target.port, model.hash, requests, timeout=60)
    assert found.welcome.free_time and (found.controls == -1).all()
    assert found.times_to_go == pytest.approx(requests[:, 1], abs=1e-12)


def test_the_self_test_resumes_flights_and_checks_the_time_to_go(model, tmp_path):
    need("qemu-arm")
    memory, requests = self_test_stretches(model)[4]
    assert memory[39] - PERIOD * memory[38] == pytest.approx(requests[0, 1]) and memory[38] > 0
    steps, start = memory[38:]
    damaged = Path(shutil.copy(arm_package(model).executable, tmp_path))
    stored, wrong = (struct.pack("2d", count, start) for count in (steps, steps + 1))
    damaged.write_bytes(damaged.read_bytes().replace(stored, wrong))
    done = subprocess.run([*qemu_arm(), damaged, "--self-test"], capture_output=True, text=True)
    assert done.returncode == 1 and "failed on vector 9" in done.stderr


def test_a_point_where_rounding_decides_the_answer_is_not_stored(model, monkeypatch):
    first = self_test_stretches(model)[4]
    edge = first.requests[0, 1]

    class Switching(Controller):
        def __init__(self, folder):
            super().__init__(folder)
            step = self.advance

            def advance():
                step()
                self.reply[3] += self.request[1] > edge

            self.advance = advance

    monkeypatch.setattr("mecp_board.packaging.vectors.Controller", Switching)
    assert self_test_stretches(model)[4].requests[0].tolist() == first.requests[1].tolist()


def test_a_python_packages_self_test_checks_the_time_to_go(model, monkeypatch, tmp_path):
    def numba_only(folder, refine=False, backend="numba"):
        return Controller(folder, refine)

    monkeypatch.setattr("mecp_board.packaging.vectors.Controller", numba_only)
    command = [sys.executable, python_package(model).copy_to(tmp_path).executable, "--self-test"]
    assert b"passed" in subprocess.check_output(command)
    vectors = json.loads((tmp_path / "vectors.json").read_text())
    vectors["numba"]["plain"]["control"][9][1] += PERIOD
    (tmp_path / "vectors.json").write_text(json.dumps(vectors))
    assert b"failed on vector 10" in subprocess.run(command, capture_output=True).stderr


def test_bench_finds_a_dear_step_at_the_end_of_whole_runs(model):
    need("qemu-arm")
    benchmark = Benchmark("qemu", None, 115_200, 10, False, (), (), 0)
    result, _ = run_benchmark(model, benchmark, None, lambda *progress: None)
    counts = result["instructions"]
    assert counts["typical_step"] < 100 < SCRATCH < counts["step_in_flight"] <= counts["step"]
    doubles = SCRATCH + 2 * 40 + 5  # the step's scratch; the self-test's two memories and a reply
    assert 8 * doubles <= result["stack_bytes"] < 8 * doubles + 200
    for run in instructions.workload(model, 0).flown:
        assert np.diff(run[:, 1]) == pytest.approx(-PERIOD) and run[-1, 1] <= PERIOD
