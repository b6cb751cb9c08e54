"""A free final time and constraints over a serial line, against a controller in closed form."""

import math
import re
from dataclasses import dataclass, replace
from types import MappingProxyType

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

import mecp
from mecp_ground.pictures.forbidden import FORBIDDEN, shade_over_time
from mecp_ground.simulation.grading.acceptance import criteria_of
from mecp_ground.simulation.plant import Plant
from mecp_ground.simulation.scenario import plan_scenario
from mecp_hil.bench.conduct import run_campaign
from mecp_hil.bench.replay import compare_flight
from mecp_hil.campaign.realtime import fly_realtime
from mecp_hil.campaign.settings import Pace
from mecp_hil.campaign.tally import CampaignCriteria
from mecp_hil.link.connection import Connection
from mecp_onboard.status import Status

pytestmark = pytest.mark.integration
PERIOD = 0.05
# Straight to the origin at a speed of 1 costs twice the distance, and nothing costs less.
FERRY = mecp.Problem(
    name="ferry",
    states=["x", "y"],
    controls=["u", "v"],
    dynamics={"x": "u", "y": "v"},
    terminal=["x", "y"],
    constraints=["(x - 1)^2 + y^2 >= 0.04", "y <= 1.5", "u^2 + v^2 >= 0.25"],
    limits={"u": [-2, -0.25]},
    cost={"running": "1 + u^2 + v^2"},
    final_time=[0.0, 3.0],
    control_period=PERIOD,
    envelope={"x": [1.0, 1.2], "y": [0.8, 1.0]},
    acceptance={"tolerances": [1e-6, 1e-6], "cost_excess": 1e-4},
)


class Straight:
    """It says that it is UNSAFE when it passes within the obstacle's radius."""

    n_states, n_controls, model_hash, refine, backend = 2, 2, "ab" * 32, False, "numba"
    setting_ranges = MappingProxyType({})
    free_time = True

    def __init__(self):
        self.request, self.reply = np.zeros(3), np.zeros(6)

    def reset(self):
        pass

    def advance(self):
        assert math.isnan(self.request[0])
        distance = math.hypot(*self.request[1:])
        heading = self.request[1:] / distance if distance else np.zeros(2)
        self.reply[0] = Status.UNSAFE if heading[1] < 0.2 and distance > 0.8 else Status.OK
        self.reply[3:] = *-heading, distance


def campaign(far_end, folder, starts):
    far_end.reboot(Straight())
    (file := folder / "starts.csv").write_text("x,y\n" + starts)
    model = Unsaved(FERRY, folder)
    scenario, criteria = plan_scenario(FERRY, None, 0, file), CampaignCriteria(criteria_of(FERRY))
    rest = Connection(far_end.port, None), criteria, folder / "record", lambda *_: None, None
    return run_campaign(model, scenario, Pace(), *rest).summary


@dataclass
class Unsaved:
    problem: mecp.Problem
    folder: object
    name, hash, verdict = "ferry", Straight.model_hash, "passed"

    def save(self):
        pass


def test_a_campaign_reports_and_draws_what_its_runs_came_nearest_to(
    far_end, open_link, flights, drawing, tmp_path
):
    result = campaign(far_end, tmp_path, "1.2,0.9\n2,0.2\n1.1,1.6\n")
    good, through, above = flights(tmp_path / "record")
    assert good.time_to_go == pytest.approx(np.append(good.own_time_to_go, 0))
    assert (good.time_to_go[0], good.cost, good.effort) == pytest.approx((1.5, 3, 1.5))
    assert result["terminal_error"]["max"] < 1e-12 and result["statuses"]["UNSAFE"] > 0
    assert [failure["run"] for failure in result["failures"]] == [1, 2]
    assert "in 1 of the runs some steps were UNSAFE" in result["warnings"][-1]
    assert (result["starts_breaking_constraints"], result["unsolved_starts"]) == (1, 1)
    assert abs(result["cost_excess"]["max"]) < 1e-5
    # The line from (2, 0.2) passes 0.2 / d from (1, 0), at 2 / d from its end.
    d, (obstacle, ceiling, *_) = math.hypot(2, 0.2), result["constraints"]
    assert obstacle["least_margin"] == pytest.approx((0.2 / d) ** 2 - 0.04, abs=1e-12)
    assert (obstacle["run"], obstacle["time"]) == pytest.approx((1, d - 2 / d), abs=1e-6)
    assert result["constraint_violation"] == -ceiling["least_margin"] == pytest.approx(0.1)

    page = (tmp_path / "record" / "report.html").read_text()
    assert re.search(r"y &lt;= 1.5</td>\s*<td class=\"number\">-0.1<", page)
    assert page.count("<img") == 6 and "cost excess" in page
    for name in ("trajectories", "controls", "planes", "margins"):
        pixels = imread(tmp_path / "record" / f"{name}.png")[:-50, :, :3] * 255  # no legend
        shaded = np.all(np.abs(pixels - list(bytes.fromhex(FORBIDDEN[1:]))) < 1, axis=-1)
        assert shaded.mean() > 0.005, name

    (tmp_path / "record" / "runs" / "000000.npz").unlink()
    resumed = campaign(far_end, tmp_path, "1.2,0.9\n2,0.2\n1.1,1.6\n")
    assert (resumed["resumed_runs"], resumed["constraints"]) == (2, result["constraints"])

    link = open_link(far_end.port)
    assert compare_flight(link, through)[1].max() == 0
    late = replace(above, own_time_to_go=2 * above.own_time_to_go)
    assert compare_flight(link, late)[1].max() == pytest.approx(0.5)
    veered = replace(through, controls=through.controls * [1, 2])
    assert compare_flight(link, veered, apart=True)[1].max() == pytest.approx(0.5)


def test_in_real_time_a_run_ends_when_the_newest_time_to_go_is_spent(far_end, open_link):
    far_end.reboot(Straight())
    (trial,) = plan_scenario(FERRY, 1, 0).trials
    flight = fly_realtime(open_link(far_end.port, lose=0.1), Plant(FERRY), trial, 50.0)
    duration, elapsed = flight.time_to_go[0], PERIOD * np.arange(len(flight.statuses))
    arrivals = elapsed + (flight.harness_us + flight.round_trip_us) / 1e6 * 50 * PERIOD
    newest = np.flatnonzero(arrivals <= duration + 1e-6)[-1]
    planned = elapsed[newest] + flight.own_time_to_go[newest]
    assert duration == pytest.approx(min(max(planned, arrivals[newest]), 3 + 2 * PERIOD), abs=1e-6)
    assert 0 < flight.time_to_go[-2] <= PERIOD + 1e-12
    assert flight.cost == pytest.approx(duration + flight.effort)
    # Until the first command the plant holds u = -0.25, which is not held to the least speed.
    first = np.nanmin(arrivals)
    assert flight.effort == pytest.approx(duration - first + first / 16, rel=1e-5)
    assert flight.margins[2] == pytest.approx(0.75)


def test_a_panel_grows_to_show_a_bound_unless_that_is_far():
    def view(name, low, high):
        axes = Figure().add_subplot(ylim=(low, high))
        return shade_over_time(axes, FERRY, name), axes.get_ylim()

    shaded, (low, high) = view("y", 0, 1)
    assert shaded and low == 0 and 1.5 < high < 1.7
    assert view("y", 0, 0.01) == (False, (0, 0.01)) and view("x", 0, 2) == (False, (0, 2))
    shaded, (low, high) = view("u", -1, -0.99)
    assert shaded and low < -2 and high > -0.25
