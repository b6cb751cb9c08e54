"""Records: what is refused, what is resumed, and the first format."""

import filecmp
import json
import shutil

import numpy as np
import pytest
from scipy.optimize import root

import mecp
from mecp_hil.campaign.latency import Distribution
from mecp_hil.campaign.record import Record
from peers import Canonical
from support import DATA


def test_a_record_of_format_1_opens_whole():
    record = Record.open(DATA / "run-v1")
    assert record.model().hash == record.settings["model_hash"] and record.finished() == [0, 1]
    for index in record.finished():
        run = record.read(index)
        with np.load(record.path(index)) as stored:
            outline = json.loads(stored["outline"].tobytes())
            added = {
                "draws": {"noise": []},
                "plant_hash": "",
                "basis": "own",
                "replaced_cost": None,
            }
            assert outline | added == {"format": "mecp-run", "format_version": 1} | vars(
                run.outline
            )
            np.testing.assert_equal(run.optimal, stored["optimal"])
            for name in set(stored) - {"outline", "optimal"}:
                np.testing.assert_equal(getattr(run.flight, name), stored[name])


def least_effort(problem, start, time):
    """By shooting with casadi's derivatives and scipy's integrator. The final speed is free."""
    peer = Canonical(problem)

    def ends(costate):
        return peer.fly(np.append(start, costate), time)[2][[0, 1, 6, 7]]

    return peer.fly(np.append(start, root(ends, np.zeros(4)).x), time)[3]


@pytest.mark.integration
def test_a_record_of_format_1_resumes_and_flies_its_missing_run_as_it_was(tmp_path):
    out, starts = shutil.copytree(DATA / "run-v1", tmp_path / "record"), tmp_path / "starts.csv"
    stored = [dict(np.load(path)) for path in sorted(out.glob("runs/*"))]
    rows = [[run["time_to_go"][0], *run["states"][0]] for run in stored]
    np.savetxt(starts, rows, delimiter=",", header="time_to_go,x,y,vx,vy", comments="")
    (out / "runs" / "000001.npz").unlink()
    options = {"starts": starts, "noise": {"x": 1e-9}, "faults": {"lose": 0.05}}
    result = mecp.hil(DATA / "run-v1" / "model", target="local", out=out, **options)
    assert (result["passed"], result["resumed_runs"], result["statuses"]) == (True, 1, {"OK": 60})
    assert filecmp.cmp(out / "runs/000000.npz", DATA / "run-v1/runs/000000.npz", shallow=False)
    record = Record.open(out)
    assert record.read(1).flight.states == pytest.approx(stored[1]["states"], rel=0, abs=1e-7)
    flown = [record.read(index).flight for index in (0, 1)]
    errors = sorted(np.hypot(*flight.states[-1, :2]) for flight in flown)
    assert [result["terminal_error"][key] for key in ("p50", "max")] == pytest.approx(
        errors, rel=1e-9, abs=0
    )
    problem = record.model().problem
    excesses = [
        np.square(flight.controls).sum() * 1e-3 / least_effort(problem, flight.states[0], 0.03) - 1
        for flight in flown
    ]
    assert result["effort_excess"]["max"] == pytest.approx(max(excesses), abs=1e-6)


def rewrite_outline(path, **changes):
    with np.load(path) as stored:
        text = json.dumps(json.loads(stored["outline"].tobytes()) | changes)
        arrays = dict(stored) | {"outline": np.frombuffer(text.encode(), np.uint8)}
    np.savez(path, **arrays)


def test_a_restart_in_a_run_of_format_1_counts_as_a_lost_step(tmp_path):
    record = Record.open(shutil.copytree(DATA / "run-v1", tmp_path / "record"))
    rewrite_outline(record.path(0), link={"restarts": 2})
    assert record.read(0).flight.aborted_outcomes.tolist() == [2, 2]


@pytest.mark.parametrize(
    ("change", "words"),
    [({"format_version": 99}, "Upgrade mecp"), ({"seed": 1}, "not this campaign's")],
)
def test_a_newer_or_foreign_run_is_refused(tmp_path, change, words):
    record = Record.open(shutil.copytree(DATA / "run-v1", tmp_path / "record"))
    rewrite_outline(record.path(0), **change)
    with pytest.raises(mecp.BadInput, match=words):
        record.read(0)


@pytest.mark.parametrize(
    ("other", "changes", "version"),
    [
        ({"seed": 1}, {}, 2),
        ({"faults": {"split": 0.01}}, {}, 2),
        # A run of version 1 does not name its campaign.
        ({"noise": {"x": 1e-9}}, {"campaign": None}, 1),
        ({"faults": {"split": 0.01}}, {"campaign": None}, 2),
    ],
)
@pytest.mark.integration
def test_a_run_copied_from_another_campaign_is_not_resumed(
    served, copy, tmp_path, other, changes, version
):
    header = copy / "campaign.json"
    header.write_text(json.dumps(json.loads(header.read_text()) | {"format_version": version}))
    mecp.hil("proximity", port=served, runs=3, out=tmp_path / "other", **other)
    rewrite_outline(shutil.copy(tmp_path / "other/runs/000001.npz", copy / "runs"), **changes)
    (copy / "runs" / "000002.npz").unlink()
    with pytest.raises(mecp.BadInput, match="000001.npz is damaged, or is not this campaign's"):
        mecp.hil("proximity", port=served, runs=3, out=copy)
    assert (copy / "summary.json").exists()


@pytest.mark.parametrize(
    ("options", "words"), [({}, "a finished campaign"), ({"seed": 1}, "differs in: seed")]
)
@pytest.mark.integration
def test_a_finished_or_different_campaign_is_not_overwritten(served, copy, options, words):
    before = (copy / "summary.json").read_bytes()
    with pytest.raises(mecp.BadInput, match=words):
        mecp.hil("proximity", port=served, runs=3, out=copy, **options)
    assert (copy / "summary.json").read_bytes() == before


@pytest.mark.integration
def test_a_folder_of_other_files_or_a_file_is_refused(served, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    for out in (tmp_path, tmp_path / "report.html"):
        with pytest.raises(mecp.BadInput, match="new folder"):
            mecp.hil("proximity", port=served, out=out)


@pytest.mark.integration
def test_two_campaigns_cannot_share_a_record(copy):
    (copy / "summary.json").unlink()
    record = Record.open(copy)
    with record.writing(record.model()), pytest.raises(mecp.BadInput, match="Another campaign"):
        record.writing(record.model()).__enter__()


@pytest.mark.integration
def test_a_damaged_run_is_named_and_can_be_flown_again(served, clean, copy):
    path = copy / "runs" / "000001.npz"
    good = path.read_bytes()
    flipped = good[:9000] + bytes([good[9000] ^ 1]) + good[9001:]
    for content in (b"", good[:-100], flipped, path.with_name("000002.npz").read_bytes()):
        path.write_bytes(content)
        with pytest.raises(mecp.BadInput, match="000001.npz is damaged"):
            Record.open(copy).read(1)
    path.unlink()
    result = mecp.hil("proximity", port=served, runs=3, out=copy)
    assert (result["resumed_runs"], result["terminal_error"]) == (2, clean["terminal_error"])


@pytest.mark.integration
def test_a_resumed_campaign_that_stops_before_its_report_can_be_resumed_again(served, copy):
    def stop_before_the_report(stage, done, total):
        if stage == "Writing the report":
            raise KeyboardInterrupt

    (copy / "runs" / "000002.npz").unlink()
    with pytest.raises(KeyboardInterrupt):
        mecp.hil("proximity", port=served, runs=3, out=copy, progress=stop_before_the_report)
    result = mecp.hil("proximity", port=served, runs=3, out=copy)
    assert (result["passed"], result["resumed_runs"]) == (True, 3)


@pytest.mark.parametrize(
    ("change", "words"), [({"format_version": 99}, "Upgrade mecp"), ({"settings": []}, "damaged")]
)
@pytest.mark.integration
def test_a_newer_or_damaged_header_is_refused(copy, change, words):
    header = copy / "campaign.json"
    header.write_text(json.dumps(json.loads(header.read_text()) | change))
    with pytest.raises(mecp.BadInput, match=words):
        mecp.replay(copy, target="local")


def test_latency_percentiles_from_the_histogram_match_the_samples():
    samples, distribution = np.random.default_rng(0).lognormal(4, 1, 30_000), Distribution()
    for part in np.split(samples, 10):
        distribution.add(np.append(part, np.nan))
    p50, p99 = np.percentile(samples, [50, 99], method="inverted_cdf")
    exact = {"p50": p50, "p99": p99, "max": samples.max(), "jitter": samples.std()}
    assert distribution.summary() == pytest.approx(exact, rel=1.2e-3)
