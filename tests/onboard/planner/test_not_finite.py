"""A NaN in a sample, a margin or a correction, on a network that always gives the same plan.

The plan's thrust goes along a straight line in time, so what it commands is known by hand.
"""

import math

import numpy as np
import pytest

from mecp import Status
from mecp_ground.model.features import Features
from mecp_ground.model.planner import Planner
from mecp_ground.model.program import flight_program
from mecp_ground.model.scaling import Ranges, Shooting
from mecp_ground.model.stored import Model
from mecp_ground.model.weights.network import Layer, Network
from mecp_ground.model.weights.tflite_file import to_tflite
from mecp_ground.problems.problem import Problem
from mecp_onboard.layout import CONTROL, STATUS
from mecp_onboard.runtime.controller import Controller
from mecp_onboard.runtime.program import load_program
from support import PROBLEMS

pytestmark = pytest.mark.integration
PERIOD, REACH, INSIDE = 0.1, 2.0, 3.0
# Each root is NaN for a state of its own, and no other part of the problem has that state.
PROBLEM = {
    "name": "roots",
    "states": ["x", "a", "b", "c"],
    "controls": ["u"],
    "dynamics": ["u + sqrt(a) - 1", "0", "-1", "0"],
    "terminal": ["x"],
    "constraints": ["sqrt(b) >= 0.1", "sqrt(u + c) >= 0.1"],
    "limits": {"u": [0, 4]},
    "final_time": 4.0,
    "control_period": PERIOD,
    "envelope": {"x": [-8, 0], "a": 1, "b": 9, "c": 1},
}
PLANNER = Planner(
    timed=True,
    places=(0.0, 0.5, 1.0),
    substeps=1,
    reach=REACH,
    tail=0.25,
    reserve=0.0,
    held_back=(0.0,),
    inside=(INSIDE,),
    terminal_sizes=(8.0,),
    softness=(1e-7,),
    margin_sizes=(3.0, 2.0),
    clearances=(0.01, 0.01),
    tapers=(0.0, 0.0),
    watched=2,
    coast_groups=(-1,),
    dead_bands=(0.0,),
    units=(2.0,),
)


@pytest.fixture(scope="module")
def program():
    """Its thrust rises from 1 to 3 over the plan's span."""
    rising = np.array([-0.5, 0.0, 0.5])
    layers = Layer(np.zeros((4, 5)), np.zeros(4)), Layer(np.zeros((3, 4)), rising)
    low, high = (-10.0,) * 4, (10.0,) * 4
    model = Model(
        PROBLEMS,
        Problem(**PROBLEM),
        to_tflite(Network(layers)),
        Features(False, (), (), (), 0, planner=PLANNER),
        Ranges(low, high, (*low, 0.0), (*high, 4.0), (0.0,) * 3, (4.0,) * 3, 1.0),
        Shooting(2, 1, (), 0.0, 0.0),
        {},
    )
    return flight_program(model)


@pytest.fixture
def controller(program):
    return Controller(program, backend="tflite")  # whose `finish` also serves the last test


def state(x=-4.0, a=1.0, b=9.0, c=1.0):
    return [x, a, b, c]


def answer(controller, time_to_go, sample):
    command = controller.step(time_to_go, sample)
    return command.status, pytest.approx(command.control[0], abs=1e-5)


def test_a_sound_plan_is_flown_as_it_is(controller):
    assert answer(controller, 2.0, state()) == (Status.OK, 1.05)


def test_a_correction_that_is_not_finite_is_dropped_and_says_so(controller):
    assert answer(controller, 2.0, state(a=-1)) == (Status.REFINEMENT_DROPPED, 1.05)


@pytest.mark.parametrize("b", [-1.0, 1.9], ids=["now", "at the plan's end"])
def test_a_margin_that_is_nan_anywhere_on_the_plan_is_not_kept(controller, b):
    assert controller.step(2.0, state(b=b)).status == Status.UNSAFE


def test_a_command_whose_margin_is_nan_gives_way_to_one_whose_margin_is_a_number(controller):
    assert answer(controller, 2.0, state(c=-2.5)) == (Status.UNSAFE, INSIDE)
    assert answer(controller, 0.0, state(c=-2.5)) == (Status.FINISHED, INSIDE)


@pytest.mark.parametrize("lost", [math.nan, math.inf])
@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize(
    "start", [4.0, 2.0, 1.0], ids=["beyond the plan's reach", "the network leads", "it is held"]
)
def test_lost_samples_are_bridged_along_the_plan_to_its_end(controller, start, timed, lost):
    span = min(start, REACH)
    assert controller.step(start, state(x=-2 * span)).status == Status.OK
    for step in range(1, round(span / PERIOD)):
        asked = (start - step * PERIOD, state(x=lost)) if timed else (lost, state())
        planned = 1 + 2 * (step + 0.5) * PERIOD / span
        assert answer(controller, *asked) == (Status.NOT_FINITE, planned)
    assert answer(controller, start - span - 1e-9, state(x=lost)) == (Status.NOT_FINITE, 0.0)


@pytest.mark.parametrize(
    "times", [[2.0], [2.0, 1.9], [3.0, 3.5], [3.5, 2.0], [3.9, 5.0, 4.0]], ids=str
)
def test_with_no_plan_or_one_from_another_time_a_lost_sample_coasts(controller, times):
    *earlier, last = times
    for time_to_go in earlier:
        controller.step(time_to_go, state(x=math.nan if times == [2.0, 1.9] else -4.0))
    assert answer(controller, last, state(x=math.nan)) == (Status.NOT_FINITE, 0.0)


def test_a_network_that_gives_nan_is_bridged_too(controller, program):
    controller.step(2.0, state())
    controller.request[0] = 1.9
    outputs = np.array([[0, math.nan, 0]], np.float32)
    finish = load_program(program, "entries").finish
    finish(controller.requests, controller.replies, controller.memory[None], outputs)
    assert controller.reply[[STATUS, CONTROL]] == pytest.approx([Status.NOT_FINITE, 1.15])
