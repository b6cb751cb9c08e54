"""The slew on spinning wheels, in Basilisk. `make basilisk` runs these."""

import runpy

import numpy as np
import pytest

import mecp
from support import ROOT, need

pytestmark = pytest.mark.basilisk
EXAMPLE = ROOT / "examples" / "basilisk"


class Recorded:
    """The example's spacecraft, and where each run has ended by Basilisk's own account."""

    def __init__(self):
        self.craft, self.ends = runpy.run_path(EXAMPLE / "wheels.py")["Spacecraft"](), []

    def reset(self, state, parameters):
        self.craft.reset(state, parameters)
        self.ends.append(state)

    def advance(self, control, duration):
        self.ends[-1] = self.craft.advance(control, duration)
        return self.ends[-1]

    def worst(self):
        """In degrees, and degrees a second."""
        attitude, rate = np.linalg.norm(np.reshape(self.ends, (-1, 2, 3)), axis=2).max(axis=0)
        return np.degrees(4 * np.arctan(attitude)), np.degrees(rate)


def test_the_built_in_slew_which_has_no_filter_does_not_come_to_rest():
    plant = Recorded()
    mecp.simulate("slew", runs=3, plant=plant)
    angle, rate = plant.worst()
    print(f"3 runs with no filter: {angle:.2g} degrees, {rate:.2g} a second")
    assert rate > 0.01


@pytest.mark.parametrize(("runs", "target"), [(20, None), (3, "qemu")])
def test_the_example_ends_within_a_twentieth_of_a_degree(runs, target, tmp_path):
    plant = Recorded()
    if target:
        need("qemu-arm")
        result = mecp.hil(EXAMPLE / "model", runs=runs, plant=plant, target=target, out=tmp_path)
    else:
        result = mecp.simulate(EXAMPLE / "model", runs=runs, plant=plant)
    angle, rate = plant.worst()
    print(f"{runs} runs on {target or 'the workstation'}: {angle:.2g} degrees, {rate:.2g} a second")
    # The wheels' friction and momentum cost more than the limit, over the nominal optimum.
    assert all(len(run["reasons"]) == 1 for run in result["failures"])
    assert not result["passed"] and all("effort excess" in reason for reason in result["reasons"])
    assert angle < 0.05 and rate < 0.01
