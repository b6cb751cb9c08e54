"""A model's folder: every released version opens, and a damaged one is refused by name."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import mecp
from mecp_ground.model.stored import load_model
from mecp_ground.model.whitening import Whitening
from support import DATA


@pytest.mark.integration
def test_a_model_of_format_1_flies():
    command = mecp.load(DATA / "model-v1").step(1.0, [0.2, 0.2, -0.1, -0.1])
    assert command.control == pytest.approx([-0.157653, -0.884842], abs=3e-3)


def test_a_model_of_format_1_keeps_its_hash_when_it_is_read_and_when_it_is_saved_anew(tmp_path):
    released = json.loads((DATA / "model-v1" / "manifest.json").read_text())
    model = load_model(DATA / "model-v1")
    replace(model, folder=tmp_path).save()
    saved = json.loads((tmp_path / "manifest.json").read_text())
    assert model.hash == load_model(tmp_path).hash == released["hashes"]["model"]
    assert saved["format_version"] > released["format_version"]
    for key in ("training", "measured", "hashes"):
        assert saved[key] == released[key]
    for key, part in released["scaling"].items():
        assert part.items() < saved["scaling"][key].items() or part == saved["scaling"][key]


@pytest.mark.parametrize(
    "part, change", [("features", {"horizon": 0.5}), ("shooting", {"always": True})]
)
def test_a_newer_field_that_changes_the_flight_changes_the_hash(part, change, tmp_path):
    model = load_model(DATA / "model-v1")
    other = replace(model, folder=tmp_path, **{part: replace(getattr(model, part), **change)})
    other.save()
    assert load_model(tmp_path).hash == other.hash != model.hash


@pytest.mark.parametrize(
    "change",
    [{"branches": 2}, {"horizon": -1.0}, {"whitening": Whitening(0.1, 1.0, (0, 7), (), ())}],
)
def test_a_model_whose_sizes_do_not_fit_is_refused_though_its_hashes_do(change, tmp_path):
    model = load_model(DATA / "model-v1")
    replace(model, folder=tmp_path, features=replace(model.features, **change)).save()
    with pytest.raises(mecp.BadInput, match="manifest.json is damaged"):
        load_model(tmp_path)


def changed(*path, to):
    def change(data):
        table = manifest = json.loads(data)
        for key in path[:-1]:
            table = table[key]
        table[path[-1]] = to
        return json.dumps(manifest).encode()

    return change


@pytest.mark.parametrize(
    "file, damage, words",
    [
        ("policy.tflite", lambda data: data[:-8], "damaged"),
        ("problem.toml", lambda data: data.replace(b"2*vy", b"3*vy"), "changed"),
        ("manifest.json", lambda data: data[:200], "damaged"),
        ("manifest.json", changed("format_version", to=99), "Upgrade mecp"),
        ("manifest.json", changed("scaling", "shooting", "rk4_steps", to=7), "damaged"),
        ("manifest.json", changed("scaling", "shooting", "unit_time", to="print()"), "damaged"),
    ],
)
def test_a_damaged_or_newer_model_is_refused_by_name(file, damage, words, tmp_path):
    folder = Path(shutil.copytree(DATA / "model-v1", tmp_path / "model"))
    (folder / file).write_bytes(damage((folder / file).read_bytes()))
    with pytest.raises(mecp.BadInput, match=f"{file} .*{words}"):
        mecp.load(folder)
