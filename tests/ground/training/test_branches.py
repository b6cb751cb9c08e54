"""A point that may end at 0 or at pi. The optimum goes to the nearer at a steady speed."""

import numpy as np
import pytest

import mecp

pytestmark = pytest.mark.integration
DIVIDE, PERIOD = np.pi / 2, 0.01


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    problem = mecp.Problem(
        name="either",
        states=["x"],
        controls=["u"],
        final_time=1,
        terminal=["sin(x)"],
        dynamics=["u"],
        control_period=PERIOD,
        envelope={"x": [0.8, 2.4]},
    )
    folder = tmp_path_factory.mktemp("either")
    return folder, mecp.build(problem, folder, extremals=2000, steps=4000, runs=100)


def test_both_branches_are_learnt(built):
    folder, result = built
    assert (result["passed"], result["training"]["branches"]) == (True, 2)
    controller = mecp.load(folder)
    for start, end in [(DIVIDE - 0.1, 0), (DIVIDE + 0.1, np.pi)]:
        controller.reset()
        assert controller.step(1.0, [start]).control[0] == pytest.approx(end - start, rel=0.01)


@pytest.mark.parametrize("backend", ["numba", "tflite"])
def test_a_run_from_the_divide_takes_one_branch_and_keeps_it(built, backend):
    controller, x, commands = mecp.load(built[0], backend=backend), DIVIDE, []
    for step in range(100):
        # At first the sensor puts the point on either side of the divide by turns.
        measured = x + (0.04 * (-1) ** step if step < 4 else 0)
        commands.append(controller.step(1 - step * PERIOD, [measured]).control[0])
        x += PERIOD * commands[-1]
    assert commands == pytest.approx([DIVIDE] * 100, rel=0.05)
    assert x == pytest.approx(np.pi, abs=1e-4)
