"""The checks of a campaign as a whole, on the released record's runs with their notes changed."""

from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from mecp_ground.simulation.grading import verdict
from mecp_ground.simulation.grading.acceptance import criteria_of
from mecp_hil.campaign.record import Record
from mecp_hil.campaign.tally import CampaignCriteria, Tally
from mecp_hil.link.faults import unmet_faults
from mecp_onboard.errors import BadInput
from support import DATA


@pytest.fixture(scope="module")
def released():
    record = Record.open(DATA / "run-v1")
    return record.model().problem, record.settings, [record.read(0), record.read(1)]


@pytest.fixture
def add_up(released, monkeypatch):
    """The result of two runs of 30 steps, on time but for the first run's `outcomes`."""
    monkeypatch.setattr(verdict, "moves_of", lambda problem: SimpleNamespace(effort=1.0))
    problem, settings, runs = released

    def add_up(outcomes=(), aborted=(), count=2, faults=(), optimal=(), mode=None, **criteria):
        own = settings | {"faults": dict(faults), "mode": mode or settings["mode"]}
        tally = Tally(problem, own, CampaignCriteria(criteria_of(problem), **criteria))
        for run, notes, lost in zip(runs[:count], (outcomes, ()), (aborted, ()), strict=False):
            padded = np.array([*notes, *[0] * (30 - len(notes))], np.uint8)
            flight = replace(run.flight, outcomes=padded, aborted_outcomes=np.array(lost, np.uint8))
            outline = replace(run.outline, **dict(optimal))
            tally.add(replace(run, flight=flight, outline=outline))
        return tally.result() | {"rows": tally.rows}

    return add_up


def test_every_step_that_was_not_on_time_is_a_missed_deadline(add_up):
    result = add_up(outcomes=[1, 1, 1, 2, 3, 3], aborted=[0, 0, 1, 2])
    assert result["deadlines"] == {"on_time": 56, "late": 4, "lost": 2, "not_sent": 2}
    assert (result["steps"], result["aborted_steps"], result["deadlines_missed"]) == (64, 4, 8)
    assert [(row.missed, row.guarded) for row in result["rows"]] == [(8, 0), (0, 0)]
    assert result["passed"] and result["target"] == "local"


@pytest.mark.parametrize(
    ("late", "allowed", "passed"),
    [(15, 0.25, True), (16, 0.25, False), (0, 0, True), (1, 0, False), (30, 1, True)],
)
def test_deadlines_fail_a_campaign_only_beyond_the_share_allowed(add_up, late, allowed, passed):
    result = add_up(outcomes=[1] * late, missed=allowed)
    assert (result["passed"], result["failed_runs"], result["limits"]["missed"]) == (
        passed,
        0,
        allowed,
    )
    assert len(result["reasons"]) == (not passed)


def test_deadlines_missed_in_real_time_qualify_the_verdict_unless_a_limit_allows_them(add_up):
    (caveat,) = (result := add_up(outcomes=[2] * 15, mode="realtime"))["caveats"]
    assert "15 of 60 deadlines were missed (25%)" in caveat and caveat in result["warnings"]
    assert not add_up(mode="realtime")["caveats"]
    assert not add_up(outcomes=[2] * 15, mode="realtime", missed=0.5)["caveats"]
    assert not add_up(outcomes=[1] * 15, mode="lockstep")["caveats"]


@pytest.mark.parametrize("share", [-0.1, 1.1, np.nan, "0"])
def test_a_share_of_deadlines_must_be_a_fraction(add_up, share):
    with pytest.raises(BadInput, match="--max-missed"):
        add_up(missed=share)


def test_an_unfinished_campaign_has_not_passed_and_may_yet_meet_its_faults(add_up):
    result = add_up(count=1, faults={"unplug": 50})
    assert (result["passed"], result["failed_runs"], result["reasons"]) == (False, 0, [])


def test_a_failed_run_an_unmet_fault_or_an_earlier_check_fails_the_campaign(add_up):
    assert add_up(earlier={"build": []}, faults={"lose": 0.05})["passed"]
    for change, reason in [
        ({"earlier": {"build": ["it failed"]}}, "it failed"),
        ({"faults": {"unplug": 99}}, "unplug=99 was never injected"),
        ({"optimal": {"optimal_effort": None}}, "could not be checked"),
        ({"optimal": {"optimal_effort": 1e-6}}, "effort excess"),
    ]:
        result = add_up(**change)
        assert not result["passed"] and reason in result["reasons"][0]


def test_a_campaign_with_no_answer_fails_whatever_its_limits(released, monkeypatch):
    monkeypatch.setattr(verdict, "moves_of", lambda problem: SimpleNamespace(effort=1.0))
    problem, settings, runs = released
    tally = Tally(problem, settings | {"faults": {}}, CampaignCriteria(criteria_of(problem)))
    for run in runs:
        lost = replace(run.flight, outcomes=np.full(30, 2, np.uint8), statuses=np.full(30, -1))
        tally.add(replace(run, flight=lost))
    result = tally.result()
    assert not result["passed"] and "no step was answered" in result["reasons"][0]


def test_a_fault_is_unmet_until_a_run_has_had_to_get_through_it():
    asked = {"flip": 1e-9, "restart": 10, "delay": 0.1}
    flip, restart = unmet_faults(asked, Counter())
    assert "raise its chance" in flip and "earlier frame" in restart
    struck = Counter(injected_flip=1, injected_restart=1)
    (unfelt,) = unmet_faults(asked, struck)
    assert "restart=10 came after the last step" in unfelt
    assert unmet_faults(asked, struck + Counter(restarts=1)) == []
