"""The plants under examples/. Basilisk's is flown by `make basilisk`."""

import runpy
import zipfile

import numpy as np
import pytest

import mecp
from mecp_ground.problems.loader import load_problem
from mecp_ground.simulation.expressions import expressions_of
from support import ROOT, mecp_json, need

pytestmark = pytest.mark.integration

EXAMPLES = ROOT / "examples"
ARM = [EXAMPLES / "mujoco" / "model", "--plant", f"{EXAMPLES / 'mujoco' / 'arm.py'}:Arm"]


@pytest.mark.parametrize("name", ["mujoco_arm", "basilisk_slew"])
def test_each_shipped_model_is_of_its_example(name):
    model = EXAMPLES / name.partition("_")[0] / "model"
    assert load_problem(EXAMPLES / "problems" / f"{name}.toml") == load_problem(model)


@pytest.mark.parametrize("mass", [1.0, 1.1])
def test_mujocos_arm_without_friction_is_the_problems_over_its_mass(mass):
    arm = runpy.run_path(EXAMPLES / "mujoco" / "arm.py")["Arm"](mass, friction=0.0)
    state, torques = np.array([0.3, 0.9, 0.0, 0.0]), np.array([2.0, -1.0])
    state[2:] = (1.0, -2.0) if mass == 1.0 else 0.0  # in motion, only some terms scale with mass
    arm.reset(state, {})
    flown = (arm.advance(torques, 1e-7) - state) / 1e-7
    (rates,) = expressions_of(load_problem(ARM[0])).rates(state[None], torques[None])
    np.testing.assert_allclose(flown[2:], rates[2:] / mass, rtol=1e-5)


def test_the_arm_ends_within_5_mrad_despite_friction_and_a_wrong_mass():
    result = mecp_json("simulate", *ARM, "--runs", 5, status=1)
    assert all(len(run["reasons"]) == 1 for run in result["failures"])
    assert all("effort excess" in reason for reason in result["reasons"])
    assert max(each["max"] for each in result["terminal"][:2]) < 5e-3
    # A tenth more torque is a fifth more effort, which the nominal optimum does not pay.
    assert result["commanded_effort"]["p50"] > 1.15
    assert result["effort_excess"]["p50"] == pytest.approx(result["commanded_effort"]["p50"] - 1)


@pytest.mark.slow
def test_the_arm_flies_against_emulated_arm(tmp_path):
    need("qemu-arm")
    result = mecp_json("hil", *ARM, "--runs", 3, "--target", "qemu", "--out", tmp_path, status=1)
    assert max(each["max"] for each in result["terminal"][:2]) < 5e-3


@pytest.fixture(scope="module")
def lander(tmp_path_factory):
    need("cc")
    fmu = tmp_path_factory.mktemp("fmu") / "lander.fmu"
    runpy.run_path(EXAMPLES / "fmu" / "build.py")["build"](fmu)
    return fmu


def test_the_cartesian_fmu_flies_as_the_polar_equations_do_with_the_same_dispersion(lander):
    options = {"runs": 2, "disperse": {"mu": (4.5e12, 4.6e12)}}
    own, other = (mecp.simulate("lunar_landing", **options, plant=p) for p in (None, lander))
    for flown, again in zip(own._runs.judged, other._runs.judged, strict=True):
        assert again[0].spent.effort == pytest.approx(flown[0].spent.effort, rel=1e-6)
    # Weaker gravity is cheaper than the nominal optimum, and not than its own.
    assert other["effort_excess"]["max"] < -0.05 and "nominal optimum" in other["caveats"][0]
    assert own.cost_excesses.min() > 0 and own["caveats"] == []
    assert other["terminal_error"] == pytest.approx(own["terminal_error"], rel=1e-2)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('name="vs"', 'name="speed"', "has no variable for the state vs"),
        ('name="ah"', 'name="thrust"', "has no variable for the control ah"),
        ('"4" causality="input"', '"4" causality="local"', "has ah, but not as an input"),
        ('initial="exact"><Real start="145"', "><Real", "has no way to set where vs starts"),
        ('name="mu"', 'name="gm"', "failed at the start of run 0: it has no parameter mu"),
        ('name="R"', 'name="s_start"', "failed at the start of run 0: it began with s = -7750"),
        ('valueReference="5"', 'valueReference="9"', "failed in run 0, at time 0: .*fmi2SetReal"),
        ("<CoSimulation", "<ModelExchange", "is not a co-simulation FMU"),
        ("</fmiModelDescription>", "", "is not an FMU that can be read"),
        ("binaries/", "unbuilt/", "has no binary for"),
    ],
)
def test_an_fmu_that_does_not_fit_the_problem_is_told_why(lander, tmp_path, old, new, words):
    with zipfile.ZipFile(lander) as good, zipfile.ZipFile(tmp_path / "odd.fmu", "w") as odd:
        for name in good.namelist():
            content = good.read(name)
            content = content.decode().replace(old, new) if name.endswith(".xml") else content
            odd.writestr(name.replace(old, new), content)
    with pytest.raises(mecp.BadInput, match=f"The plant odd.fmu {words}"):
        mecp.simulate("lunar_landing", runs=1, disperse={"mu": 5e12}, plant=tmp_path / "odd.fmu")
