"""What a plant in Python is told, where its output goes, and the examples' own failures."""

import dataclasses
import runpy
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest

import mecp
from mecp_ground.problems.loader import load_problem
from mecp_ground.simulation.plants.simulator import Simulator
from mecp_ground.simulation.scenario import plan_trials
from support import CART, ROOT

EXAMPLES = ROOT / "examples"


class Told:
    def reset(self, state, parameters, start_time):
        self.time = start_time

    def advance(self, control, duration):
        return [self.time, 0.0]


class Untold(Told):
    def reset(self, state, parameters):
        self.time = -1.0


class Forwarding(Untold):
    def reset(self, *arguments, **named):
        super().reset(*arguments, **named)


@pytest.mark.parametrize(("plant", "time"), [(Told, 0.75), (Untold, -1), (Forwarding, -1)])
def test_only_a_plant_that_asks_is_told_when_a_late_start_is(plant, time):
    problem = load_problem(CART)
    simulator = Simulator(plant(), "plant", problem)
    simulator.reset(dataclasses.replace(plan_trials(problem, 1, 0)[0], time_to_go=0.25))
    assert simulator.advance(np.zeros(1), 0.0, 0.1)[0] == time


PRINTING = """
import ctypes, os, subprocess, sys
from mecp_ground.simulation.plants.native_output import native_output_diverted as diverted

puts = ctypes.CDLL(None).puts
puts(b"before")
first, second = diverted(), diverted()
first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
puts(b"C"), os.write(1, b"descriptor\\n"), subprocess.run(["echo", "child"]), print("caller")
second.__exit__(None, None, None)
print("after")
"""


@pytest.mark.integration
def test_native_output_is_diverted_and_the_callers_own_is_not():
    done = subprocess.run([sys.executable, "-c", PRINTING], capture_output=True, text=True)
    assert done.stdout.split() == ["before", "caller", "after"]
    assert sorted(done.stderr.split()) == ["C", "child", "descriptor"]


@pytest.mark.integration
@pytest.mark.parametrize(("torque", "warning"), [(1e9, "BADQ"), (1e12, "BADCTRL")])
def test_mujocos_divergence_is_the_plants_failure(torque, warning, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # where MuJoCo writes its log
    problem = load_problem(EXAMPLES / "mujoco" / "model")
    arm = Simulator(runpy.run_path(EXAMPLES / "mujoco" / "arm.py")["Arm"](), "arm", problem)
    (trial,) = plan_trials(problem, 1, 0)
    arm.reset(trial)
    with pytest.raises(mecp.PlantFailure, match=f"The plant arm failed in run 0.*{warning}"):
        arm.advance(np.array([torque, 0.0]), 0.0, problem.period)
    arm.reset(trial)
    assert arm.advance(np.zeros(2), 0.0, 1e-9) == pytest.approx(trial.start, abs=1e-6)


def test_the_basilisk_example_does_not_round_a_hold_to_its_ticks():
    names = [f"Basilisk{part}" for part in ("", ".architecture", ".simulation", ".utilities")]
    with mock.patch.dict(sys.modules, dict.fromkeys(names, mock.Mock())):
        craft = runpy.run_path(EXAMPLES / "basilisk" / "wheels.py")["Spacecraft"]()
    with pytest.raises(ValueError, match="0.014 s, not whole ticks of 0.01 s"):
        craft.advance(np.zeros(3), 0.014)
