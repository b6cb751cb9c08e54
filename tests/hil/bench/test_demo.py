"""The demo's whole chain, on a cart that is quick to build and whose motion has a closed form."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import mecp
from mecp_ground.model.stored import load_model
from mecp_ground.simulation.grading.acceptance import criteria_of
from mecp_hil.campaign.record import Record
from support import CART, call_mecp

pytestmark = pytest.mark.integration


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The folder of a demo that found an earlier record there, and its result."""
    out = tmp_path_factory.mktemp("demo")
    (out / "hil").mkdir()
    (out / "hil" / "campaign.json").write_text("earlier")
    return out, mecp.demo(CART, out=out, runs=4)


def test_the_demo_flies_what_it_built_with_nearly_the_least_effort(demo):
    _, result = demo
    assert (result["model"], result["target"], result["runs"]) == ("cart", "local", 4)
    record = Record.open(Path(result["record"]))
    runs = [record.read(index) for index in record.finished()]
    for run in runs:
        least = 3 * (2.0 * run.flight.states[0].sum()) ** 2  # 3 (mass (x + v T))^2 / T^3
        assert run.outline.optimal_effort == pytest.approx(least, rel=1e-6)
        assert run.flight.effort == pytest.approx(least, rel=1e-2)
        assert abs(run.flight.states[-1, 0]) <= result["terminal_error"]["max"] < 1e-3
    assert result["monitors"]["speed"]["max"] == max(-run.flight.states[:, 1].min() for run in runs)


def test_the_demo_saves_its_plots_and_keeps_an_earlier_record(demo):
    out, _ = demo
    assert (out / "hil" / "campaign.json").read_text() == "earlier"
    for name in ("trajectories", "controls", "errors", "latency"):
        assert imread(out / "hil-2" / f"{name}.png").std() > 0.01


def test_the_demo_goes_on_to_the_noisy_landing_and_has_one_page_for_both(demo):
    out, result = demo
    landing, page = result["then"], Path(result["overview"]).read_text(encoding="utf-8")
    assert (landing["model"], landing["runs"], landing["passed"]) == ("noisy_mars", 4, True)
    flight = Record.open(Path(landing["record"])).read(0).flight
    assert (flight.measured - flight.states[:-1])[:, 0].std() == pytest.approx(1.0, rel=0.1)
    links = re.findall(r'href="([^#].*?)"', page)
    assert len(links) == 3 and all((out / link).is_file() for link in links)
    assert page.count("<img") == 2 and "PASSED" in page


def test_the_command_ends_with_that_page_and_fails_if_the_second_flight_does(tmp_path, monkeypatch):
    def build(problem, out, **options):
        shutil.copytree(load_model(problem).folder, out)
        return {"passed": True, "displaced": None}

    out, real = tmp_path / ("long " * 20), mecp.demo
    monkeypatch.setattr(mecp, "build", build)
    monkeypatch.setattr(mecp, "demo", lambda **given: real(runs=1, then="balance", **given))
    limits = {"proximity": None, "balance": 1e-30}
    criteria = lambda problem: criteria_of(problem, limits[problem.name])  # noqa: E731
    monkeypatch.setattr("mecp_hil.bench.demonstration.criteria_of", criteria)
    printed = call_mecp("demo", "--out", out, status=1)
    assert printed.endswith(f"{out / 'report.html'}\n") and "balance: run 0" in printed
    assert "FAILED" in (out / "report.html").read_text(encoding="utf-8")


def test_a_demo_whose_build_fails_has_not_passed_however_well_it_flies(tmp_path, monkeypatch):
    def build(problem, out, **options):
        shutil.copytree(load_model(problem).folder, out)
        verdict = {"passed": False, "runs": 500, "failed_runs": 3}
        return verdict | {"advice": ["Widen the network."], "displaced": None}

    monkeypatch.setattr(mecp, "build", build)
    result = mecp.demo(out=tmp_path, runs=1, then=None)
    assert (result["passed"], result["failed_runs"]) == (False, 0)
    assert result["reasons"] == ["the build failed 3 of its 500 runs", "Widen the network."]
    assert json.loads((tmp_path / "hil" / "summary.json").read_text())["passed"] is False


def test_starts_noise_and_dispersions_reach_the_plant_and_the_record(demo, tmp_path):
    starts, out = tmp_path / "starts.csv", tmp_path / "record"
    starts.write_text("v,x\n0.25,1.5\n0.25,1.5\n")
    options = {"starts": starts, "disperse": {"mass": (2.1, 2.4)}, "noise": {"x": 1e-3}}
    mecp.hil(demo[0] / "model", target="local", out=out, **options)
    runs = [Record.open(out).read(index) for index in (0, 1)]
    masses = [run.outline.parameters["mass"] for run in runs]
    assert 2.1 < min(masses) < max(masses) < 2.4
    for flight, mass in zip((run.flight for run in runs), masses, strict=True):
        assert flight.states[0].tolist() == [1.5, 0.25]
        assert np.diff(flight.states[:, 1]) == pytest.approx(flight.controls[:, 0] / mass * 0.01)
        added = flight.measured - flight.states[:-1]
        assert 0.7e-3 < added[:, 0].std() < 1.3e-3 and not added[:, 1].any()
