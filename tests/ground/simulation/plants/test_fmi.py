"""FMUs that use what the standard allows: fixed steps, discards, their own clock, and printing."""

import dataclasses
import json
import re
import subprocess
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pytest

import mecp
from mecp_ground.simulation.plants.loading import open_simulator
from mecp_ground.simulation.scenario import plan_trials
from support import DATA, need, run_mecp

pytestmark = pytest.mark.integration

SOURCE = Path(__file__).with_name("cart_fmu.c")
HABITS = ("ramp", "inner", "constant", "event", "discard", "end", "mute")
VARIABLE = 'canHandleVariableCommunicationStepSize="true"'
PERIOD = 0.05
both_versions = pytest.mark.parametrize("version", [2, 3])


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    """Each function of the standard that the cart has no use for returns OK."""
    need("cc")
    folder, own = tmp_path_factory.mktemp("cart"), SOURCE.read_text()
    headers = "".join(map(Path.read_text, Path(fmpy.__file__).parent.glob("c-code/fmi[23]F*ns.h")))
    names = set(re.findall(r"#define (fmi\w+) +fmi\dFullName", headers))
    rest = "".join(f"int {name}(void) {{ return 0; }}\n" for name in names if f"{name}(" not in own)
    (folder / "cart.c").write_text(own + rest)
    subprocess.run(
        ["cc", "-shared", "-fPIC", "cart.c", "-o", "cart", "-lm"], cwd=folder, check=True
    )
    return (folder / "cart").read_bytes()


def description(version, declared, experiment):
    roles = {"x": "output", "v": "output", "force": "input", "time": "independent"}
    variables = ""
    for index, name in enumerate([*roles, "mass", "site", *HABITS]):
        role = roles.get(name, "parameter")
        keys = f'name="{name}" valueReference="{index}" causality="{role}"'
        keys += {"output": ' initial="exact"', "parameter": ' variability="fixed"'}.get(role, "")
        start = "" if name == "time" else 'start="0"'
        second = f"<ScalarVariable {keys}><Real {start}/></ScalarVariable>"
        variables += second if version == 2 else f"<Float64 {keys} {start}/>"
    return (
        f'<fmiModelDescription fmiVersion="{version}.0" modelName="cart" guid="cart" '
        f'instantiationToken="cart"><CoSimulation modelIdentifier="cart" {declared}/>{experiment}'
        f"<ModelVariables>{variables}</ModelVariables><ModelStructure/></fmiModelDescription>"
    )


@pytest.fixture
def export(library, tmp_path):
    def export(version, declared=VARIABLE, experiment="", binary=library):
        platform = fmpy.platform if version == 2 else fmpy.platform_tuple
        with zipfile.ZipFile(tmp_path / "cart.fmu", "w") as fmu:
            fmu.writestr("modelDescription.xml", description(version, declared, experiment))
            fmu.writestr(f"binaries/{platform}/cart{fmpy.sharedLibraryExtension}", binary)
        return tmp_path / "cart.fmu"

    return export


def cart(final_time=1.0, delay=0.0, **habits):
    keys = {"states": ["x", "v"], "controls": ["force"], "terminal": ["x"], "parameters": habits}
    keys |= {
        "dynamics": ["v", "force"],
        "envelope": {"x": 1, "v": 2},
        "actuators": {"delay": delay},
    }
    return mecp.Problem(name="cart", final_time=final_time, control_period=PERIOD, **keys)


def flown(fmu, problem, holds, time_to_go=1.0):
    """The state after each (force, duration)."""
    trial = dataclasses.replace(plan_trials(problem, 1, 0)[0], time_to_go=time_to_go)
    with open_simulator(fmu, problem) as simulator:
        simulator.reset(trial)
        return np.array([simulator.advance(np.array([u]), 0.0, hold) for u, hold in holds])


def exact(holds):
    x, v, states = 1.0, 2.0, []
    for force, hold in holds:
        x, v = x + hold * (v + force * hold / 2), v + force * hold
        states.append((x, v))
    return np.array(states)


def fixed(step):
    return f'{VARIABLE} fixedInternalStepSize="{step}"'


WHOLE = [(3.0, PERIOD), (-2.0, PERIOD), (1.0, PERIOD), (4.0, PERIOD)]
REAL_TIME = [(0.0, 0.00312), (3.0, 0.04688), (3.0, 0.00777), (-2.0, 0.04223)]


@pytest.mark.parametrize(
    ("version", "declared", "experiment"),
    [(3, fixed(0.02), ""), (2, "", '<DefaultExperiment stepSize="0.02"/>')],
)
def test_a_step_that_does_not_divide_the_period_is_refused_before_any_run(
    export, version, declared, experiment
):
    words = (
        r"cart.fmu cannot be flown: its fixed.* of 0.02 does not divide the control period, 0.05"
    )
    with pytest.raises(mecp.BadInput, match=words):
        flown(export(version, declared, experiment), cart(inner=0.02), [])


@pytest.mark.parametrize(
    ("delay", "time_to_go", "words"),
    [(0.03, 1.0, "the delay of force, 0.03"), (0.0, 0.51, "this run's time to go, 0.51")],
)
def test_so_is_one_that_a_delay_or_a_late_start_would_split(export, delay, time_to_go, words):
    with pytest.raises(mecp.BadInput, match=f"0.025 does not divide {words}. Make that a multiple"):
        flown(export(3, fixed(0.025)), cart(delay=delay, inner=0.025), [], time_to_go)


@both_versions
@pytest.mark.parametrize("inner", [0.02, 0.1])
def test_an_undeclared_step_is_found_from_the_fmus_clock(export, version, inner):
    with pytest.raises(mecp.PlantFailure, match="cart.fmu failed .* its own clock stopped at 0."):
        flown(export(version), cart(inner=inner), WHOLE)


@both_versions
def test_an_fmu_that_never_sets_its_time_is_taken_to_keep_ours(export, version):
    assert flown(export(version), cart(mute=1), REAL_TIME) == pytest.approx(exact(REAL_TIME))


@pytest.mark.parametrize(
    ("version", "declared", "habits"),
    [
        (3, fixed(0.025), {"inner": 0.025}),
        (3, 'fixedInternalStepSize="0.025"', {"inner": 0.025, "constant": 1}),
        (2, VARIABLE, {"inner": 0.025}),
        (2, "", {"constant": 1}),
    ],
)
@pytest.mark.parametrize("last", [0.004, 0.037])
def test_a_free_final_time_may_fall_between_two_steps(export, version, declared, habits, last):
    holds = [*WHOLE, (-5.0, last)]
    states = flown(export(version, declared), cart([0.0, 1.0], **habits), holds)
    assert states == pytest.approx(exact(holds), abs=1e-12)


@both_versions
def test_an_fmu_that_cannot_vary_its_step_gets_one_that_fits_the_delay_and_the_start(
    export, version
):
    holds = [(0.0, 0.01), (0.0, 0.01), (3.0, 0.01), (-2.0, 0.03), (-2.0, 0.02), (1.0, 0.03)]
    states = flown(export(version, ""), cart(delay=0.02, constant=1), holds, time_to_go=0.51)
    assert states == pytest.approx(exact(holds), abs=1e-12)


def test_real_time_needs_a_fine_step_and_then_moves_a_command_by_half_of_one_at_most(export):
    with pytest.raises(mecp.PlantFailure, match="only in steps of 0.025.*real time.*most 0.001"):
        flown(export(3, fixed(0.025)), cart(inner=0.025), REAL_TIME)
    coasting = [(0.0, hold) for _, hold in REAL_TIME]
    fmu, problem = export(3, fixed(0.001)), cart(inner=0.001)
    assert flown(fmu, problem, coasting) == pytest.approx(exact(coasting), abs=1e-12)
    moved = [(0.0, 0.003), (3.0, 0.055), (-2.0, 0.042)]
    assert flown(fmu, problem, REAL_TIME)[-1] == pytest.approx(exact(moved)[-1], abs=1e-12)


def test_an_early_return_is_taken_up_from_where_it_was(export):
    assert flown(export(3), cart(event=0.07), WHOLE) == pytest.approx(exact(WHOLE), abs=1e-12)


@pytest.mark.parametrize(
    ("version", "habits", "words"),
    [
        (2, {"discard": 0.07}, "discarded the step of 0.05 from its time 0.05, .* as far as 0.07"),
        (3, {"discard": 0.07}, "discarded the step of 0.05 from its time 0.05"),
        (2, {"end": 0.07}, "ended the simulation at its time 0.07"),
        (3, {"end": 0.07}, "ended the simulation at its time 0.07"),
        (3, {"end": 0.1}, "ended the simulation at its time 0.1"),
    ],
)
def test_an_fmu_that_gives_up_says_where(export, version, habits, words):
    with pytest.raises(mecp.PlantFailure, match=words):
        flown(export(version), cart(**habits), WHOLE)


@both_versions
def test_an_fmu_may_end_the_simulation_with_the_last_step(export, version):
    assert flown(export(version), cart(end=0.2), WHOLE) == pytest.approx(exact(WHOLE))


@both_versions
def test_the_clock_of_a_late_start_begins_late(export, version):
    ((_, speed),) = flown(export(version), cart(ramp=1), [(0.0, 0.25)], time_to_go=0.25)
    assert speed == pytest.approx(2 + (1 - 0.75**2) / 2)


def test_a_library_that_does_not_load_is_named_and_leaves_us_where_we_were(export, monkeypatch):
    monkeypatch.chdir(DATA)
    with pytest.raises(mecp.PlantFailure, match="library could not be loaded.*cart.*Install"):
        flown(export(2, binary=b"not a library"), cart(), [])
    assert Path.cwd() == DATA.resolve()


def test_what_an_fmu_prints_goes_to_standard_error(export):
    done = run_mecp("simulate", DATA / "loaded_cart", "--runs=1", "--plant", export(3), "--json")
    assert json.loads(done.stdout)["passed"]
    assert all(f"cart: {word}" in done.stderr for word in ("instantiated", "stepping", "unloaded"))
