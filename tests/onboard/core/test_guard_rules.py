"""Each rule of the guard at its edge, on constants chosen so that the sums can be done by hand."""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from numba import njit

import mecp_onboard.core
from mecp_onboard.jit.pointers import pointer
from mecp_onboard.runtime.program import load_program
from mecp_onboard.status import Status

MODEL = """
import numpy as np
STATES, CONTROLS, FINAL_TIME, ENDGAME, SURGE, LEAST_PEAK = 3, 2, 8.0, 0.5, 1.5, 0.125
OUTPUT_RADIUS = np.array([2.0, 4.0])
LIMIT_LOW, LIMIT_HIGH = np.array([-10.0, -20.0]), np.array([30.0, 40.0])
"""
EARLY, LATE = 1.0, 0.5  # the endgame begins at 0.5, inclusive


@pytest.fixture(scope="module")
def guard(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guard")
    for name in ("__init__.py", "guard.py"):
        shutil.copy(Path(mecp_onboard.core.__file__).with_name(name), folder)
    (folder / "model.py").write_text(MODEL)
    return load_program(folder, "guard")


@pytest.fixture(scope="module")
def screen(guard):
    kernel = guard.screen
    compiled = njit(lambda request: kernel(pointer(request)))
    # The NaN lies behind the request, and must not be read.
    return lambda *request: compiled(np.array([*request, math.nan]))


@pytest.fixture(scope="module")
def release(guard):
    """The status, the command and the remembered peak after one release."""
    kernel = guard.release
    compiled = njit(lambda time, status, u, m: kernel(time, status, pointer(u), pointer(m)))

    def release(time_to_go, command, peak, status=Status.OK):
        command, memory = np.array(command, float), np.array([peak], float)
        return compiled(time_to_go, int(status), command, memory), command.tolist(), memory[0]

    return release


@pytest.mark.parametrize(
    ("time_to_go", "status"),
    [
        (-1.0, Status.FINISHED),
        (0.0, Status.FINISHED),
        (5e-324, Status.OK),
        (8.0, Status.OK),
        (8.0 * (1 + 5e-10), Status.OK),  # a sum of periods that overshot
        (8.0 * (1 + 1.5e-9), Status.TOO_EARLY),
    ],
)
def test_only_a_time_to_go_within_the_flight_is_guided(screen, time_to_go, status):
    assert screen(time_to_go, -1.0, 0.0, 1e300) == status


@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf])
@pytest.mark.parametrize("place", range(4))
def test_a_value_that_is_not_finite_is_named_wherever_it_stands(screen, place, value):
    assert screen(*np.where(np.arange(4) == place, value, -1.0)) == Status.NOT_FINITE


@pytest.mark.parametrize(
    ("command", "before", "after"),
    [
        ([-6, 4], 1, 3),
        ([2, -16], 1, 4),
        ([2, 4], 5, 5),
        ([1e-9, 0], 0, 0.125),  # a quiet run may still correct a small late miss
        ([0, 0], 0, 0),  # coasting sets no cap
        ([-6, 4], math.nan, 3),  # or nothing would be capped for the rest of the run
    ],
)
def test_the_peak_is_the_largest_early_command_over_its_range(release, command, before, after):
    assert release(EARLY, command, before) == (Status.OK, command, after)


@pytest.mark.parametrize(
    ("command", "peak", "status", "released"),
    [
        ([6, -12], 2, Status.OK, [6, -12]),
        ([8, 4], 2, Status.CAPPED, [6, 3]),
        ([1, -24], 2, Status.CAPPED, [0.5, -12]),
        ([1.5, 0], 0.25, Status.CAPPED, [0.75, 0]),
        ([8, 4], 0, Status.OK, [8, 4]),  # a run that begins in the endgame has no peak
    ],
)
def test_a_late_command_is_capped_along_its_direction(release, command, peak, status, released):
    assert release(LATE, command, peak) == (status, released, peak)


@pytest.mark.parametrize(
    ("command", "status", "released"),
    [
        ([-10, 40], Status.OK, [-10, 40]),
        ([31, 1], Status.LIMITED, [30, 1]),
        ([1, -21], Status.LIMITED, [1, -20]),
        ([-11, 41], Status.LIMITED, [-10, 40]),
        ([1, math.nan], Status.LIMITED, [1, -20]),
    ],
)
def test_each_control_is_held_within_its_own_limits(release, command, status, released):
    assert release(EARLY, command, 0)[:2] == (status, released)


def test_the_limits_come_after_the_cap(release):
    assert release(LATE, [-24, 4], 4) == (Status.LIMITED, [-10, 2], 4)


@pytest.mark.parametrize("status", Status)
def test_a_fault_of_the_input_outranks_an_altered_command(release, status):
    faults = Status.NOT_FINITE, Status.TOO_EARLY, Status.FINISHED, Status.OUTSIDE_TRAINING
    assert release(EARLY, [1, 1], 0, status)[0] == status
    assert release(EARLY, [99, 1], 0, status)[0] == (status if status in faults else Status.LIMITED)
