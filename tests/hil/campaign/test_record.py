"""Records: what is refused, what is replayed, and the first format."""

import json
import shutil

import numpy as np
import pytest

import mecp
from mecp_hil.campaign.latency import Distribution
from mecp_hil.campaign.record import Record
from support import DATA, mecp_json


@pytest.fixture
def copy(clean, tmp_path):
    return shutil.copytree(clean["record"], tmp_path / "record")


def test_a_record_of_format_1_opens_whole():
    record = Record.open(DATA / "run-v1")
    assert record.model().hash == record.settings["model_hash"] and record.finished() == [0, 1]
    for index in record.finished():
        run = record.read(index)
        with np.load(record.path(index)) as stored:
            outline = json.loads(stored["outline"].tobytes())
            assert outline == {"format": "mecp-run", "format_version": 1} | vars(run.outline)
            np.testing.assert_equal(run.optimal, stored["optimal"])
            for name in set(stored) - {"outline", "optimal"}:
                np.testing.assert_equal(getattr(run.flight, name), stored[name])


def test_a_record_of_format_1_replays():
    result = mecp.replay(DATA / "run-v1", target="local")
    assert result["passed"] and (result["runs"], result["steps"]) == (2, 60)


def test_replay_on_the_other_back_end_agrees_to_float32(clean):
    result = mecp_json("replay", clean["record"], "--target", "local", "--backend", "tflite")
    assert result["steps"] == clean["steps"]
    assert 0 < result["difference"]["max"] < 1e-4


def test_replay_finds_the_one_command_that_differs(served, copy):
    assert mecp.replay(copy, port=served, tolerance=0)["passed"]
    record = Record.open(copy)
    run = record.read(1)
    run.flight.controls[123] *= 0.9
    record.add(run)
    result = mecp.replay(copy, port=served)
    assert not result["passed"]
    assert (result["difference"]["run"], result["difference"]["step"]) == (1, 123)


@pytest.mark.parametrize(
    ("options", "words"), [({}, "a finished campaign"), ({"seed": 1}, "differs in: seed")]
)
def test_a_finished_or_different_campaign_is_not_overwritten(served, copy, options, words):
    before = (copy / "summary.json").read_bytes()
    with pytest.raises(mecp.BadInput, match=words):
        mecp.hil("proximity", port=served, runs=3, out=copy, **options)
    assert (copy / "summary.json").read_bytes() == before


def test_a_folder_of_other_files_or_a_file_is_refused(served, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    for out in (tmp_path, tmp_path / "report.html"):
        with pytest.raises(mecp.BadInput, match="new folder"):
            mecp.hil("proximity", port=served, out=out)


def test_two_campaigns_cannot_share_a_record(copy):
    (copy / "summary.json").unlink()
    record = Record.open(copy)
    with record.writing(record.model()), pytest.raises(mecp.BadInput, match="Another campaign"):
        record.writing(record.model()).__enter__()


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
    ("change", "words"), [({"format_version": 2}, "Upgrade mecp"), ({"settings": []}, "damaged")]
)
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
