"""No command loses the model that was in the folder that it writes."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mecp
from mecp_ground.model.destination import save_keeping
from mecp_ground.model.stored import load_model
from support import CART, run_mecp


def content(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.fixture
def mine(tmp_path):
    return Path(shutil.copytree(load_model("slew").folder, tmp_path / "mine"))


@pytest.mark.integration
def test_an_export_keeps_another_problems_model_and_says_where(mine):
    before = content(mine)
    options = "--precision", "float16", "--runs", 2, "--out", "mine"
    printed = run_mecp("export", "proximity", *options, cwd=mine.parent).stdout
    (kept,) = mine.parent.glob("mine.*")
    assert content(kept) == before and kept.name in printed
    assert (load_model(kept).name, load_model(mine).name) == ("slew", "proximity")


@pytest.mark.integration
def test_a_failing_build_and_a_training_keep_the_model_that_they_displace(mine, tmp_path):
    passing = content(mine)
    built = mecp.build(CART, mine, extremals=200, hidden=[4], steps=1, runs=2, mend=False)
    assert not built["passed"] and content(built["displaced"]) == passing
    failing = content(mine)
    mecp.generate(CART, tmp_path / "dataset", extremals=np.int64(200), seed=np.int64(1))
    trained = mecp.train(tmp_path / "dataset", mine, hidden=[4], steps=2, seed=np.int64(1))
    assert content(trained["displaced"]) == failing and content(built["displaced"]) == passing


@pytest.mark.integration
def test_neither_a_package_nor_a_benchmark_replaces_a_models_files(mine):
    mine = mine.rename(mine.with_name("flight"))  # where a Python package keeps its network
    before = content(mine)
    with pytest.raises(mecp.BadInput, match="part of a model"):
        mecp.package("proximity", out=mine.parent, runtime="python")
    with pytest.raises(mecp.BadInput, match="part of a model"):
        mecp.bench("proximity", out=mine / "manifest.json")
    assert content(mine) == before


def test_the_same_model_again_displaces_nothing(tmp_path):
    model = replace(load_model("proximity"), folder=tmp_path / "mine")
    assert (save_keeping(model), save_keeping(model)) == (None, None)
    assert [path.name for path in tmp_path.iterdir()] == ["mine"]


def test_a_stray_network_is_kept_too_and_other_files_stay(mine, monkeypatch):
    (mine / "manifest.json").unlink()
    (mine / "problem.toml").unlink()
    before = content(mine)
    (mine / "notes.txt").write_text("mine")
    monkeypatch.chdir(mine)
    kept = save_keeping(replace(load_model("proximity"), folder=Path()))
    assert Path(kept).parent == mine.parent and content(kept) == before
    assert (mine / "notes.txt").read_text() == "mine"
