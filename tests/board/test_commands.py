"""package, deploy, rollback, doctor and bench, as a user types them."""

import json
import os
import shlex
import subprocess
import sys

import pytest

import mecp
from mecp_board.emulators import process
from mecp_board.emulators.targets import open_target
from mecp_board.packaging.native import workstation_package
from mecp_ground.model.stored import load_model
from mecp_onboard.errors import BadInput
from releases import check_result
from support import mecp_json, need, run_mecp


@pytest.fixture
def cable():
    with process.cable() as (near, far, _):
        yield near, far


@pytest.mark.integration
def test_a_deployed_controller_flies_and_survives_a_bad_successor(board, cable, tmp_path):
    need("cc")
    near, far = cable
    package = workstation_package(load_model("proximity")).folder
    where = [board.host, "--folder", board.folder]
    plain = mecp_json("deploy", package, *where, "--port", far)
    refined = mecp_json("deploy", package, *where, "--port", far, "--refine")
    assert refined["previous"] == plain["release"]
    check_result("deploy", refined)

    failed = run_mecp("deploy", package, *where, "--port", "/dev/absent", status=3)
    assert "Cannot open /dev/absent" in failed.stderr
    flown = mecp_json("hil", "proximity", "--port", near, "--runs", 1, cwd=tmp_path)
    assert (flown["passed"], flown["refine"]) == (True, True)

    restored = mecp_json("rollback", *where)
    assert restored["release"] == plain["release"]
    check_result("rollback", restored)
    timed = mecp_json("bench", "proximity", "--port", near, "--steps", 300, cwd=tmp_path)
    assert (timed["refine"], timed["target_says"]["runtime"]) == (False, "native")
    saved = json.loads((tmp_path / timed["out"]).read_text())
    assert (saved["format"], len(saved["samples_us"][0])) == ("mecp-bench", 300)
    assert max(saved["samples_us"][0]) == timed["step_us"]["max"]

    report = mecp_json("doctor", *where, "--port", far, status=1)
    assert (report["release"], report["running"]) == (plain["release"], True)
    assert not [problem for problem in report["problems"] if far in problem]
    check_result("doctor of a board", report)


@pytest.mark.integration
def test_the_python_runtime_deploys_without_the_rest_of_mecp(board, cable):
    # The board's Python has numba, and none of the ground's packages.
    absent = "mecp mecp_ground mecp_board mecp_hil sympy torch"
    start = (
        f"import runpy, sys, os; sys.modules.update(dict.fromkeys({absent!r}.split())); "
        "del sys.argv[0]; sys.path[0] = os.path.dirname(sys.argv[0]); "
        "import mecp_onboard; assert mecp_onboard.__file__.startswith(sys.path[0]); "
        "runpy.run_path(sys.argv[0], run_name='__main__')"
    )
    board.mock("python3", f'exec {shlex.join([sys.executable, "-c", start])} "$@"')
    near, far = cable
    mecp.deploy("proximity", board.host, runtime="python", port=far, folder=str(board.folder))
    timed = mecp.bench("proximity", port=near, steps=10, out=board.base / "bench.json")
    assert timed["target_says"]["runtime"] == "python"


@pytest.mark.integration
def test_a_release_finds_an_interpreter_that_pip_put_beside_the_releases(tmp_path):
    release = tmp_path / "releases" / "one"
    mecp.package("proximity", release, runtime="python")
    (tmp_path / "ai_edge_litert.py").write_text("raise ImportError")
    command = [sys.executable, release / "mecp-flight", "--self-test", "--backend=tflite"]
    board = {"env": os.environ | {"PYTHONPATH": str(tmp_path)}, "capture_output": True}
    # Debian's pip refuses to install anywhere but in a venv or a --target.
    assert b"--target /opt/mecp/python" in subprocess.run(command, **board).stderr
    (tmp_path / "python").mkdir()
    (tmp_path / "python" / "tflite_runtime.py").write_text("raise SystemExit('found')")
    assert subprocess.run(command, **board).stderr == b"found\n"


@pytest.mark.integration
def test_an_arm_package_is_refused_by_another_architecture(board):
    board.mock("uname", "echo x86_64")
    done = run_mecp("deploy", "proximity", board.host, "--folder", board.folder, status=3)
    assert "This board is x86_64" in done.stderr


@pytest.mark.integration
def test_a_package_replaces_an_earlier_one_and_leaves_other_files(tmp_path):
    out = tmp_path / "it's -a folder"
    out.mkdir()
    (out / "notes.txt").write_text("mine")
    mecp.package("proximity", out, runtime="python")
    result = mecp_json("package", "proximity", "--out", out)
    found = {str(path.relative_to(out)) for path in out.rglob("*") if path.is_file()}
    assert found == {*result["files"], "mecp-package.json", "notes.txt"}
    assert {"mecp-flight", "lib/libmecp.a", "include/mecp.h"} < found
    assert os.access(out / "mecp-flight", os.X_OK)


@pytest.mark.integration
def test_bench_times_every_pair_of_precision_and_back_end():
    pairs = ["--backend=numba", "--backend=tflite", "--precision=float32", "--precision=int8"]
    result = mecp_json("bench", "proximity", *pairs, "--steps", 200)
    found = [(case["precision"], case["backend"]) for case in result["cases"]]
    assert found == [(p, b) for p in ("float32", "int8") for b in ("numba", "tflite")]
    assert 0 < result["step_us"]["p50"] <= result["step_us"]["p99"] <= result["step_us"]["max"]
    assert not result["emulated"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"steps": 0}, "--steps"),
        ({"steps": 10**9}, "--steps"),
        ({"target": "moon"}, "no target 'moon'"),
        ({"target": "qemu", "port": "/dev/null"}, "either"),
        ({"target": "qemu", "backends": ["tflite"]}, "only the numba back end"),
        ({"port": "/dev/null", "precisions": ["int8"]}, "Deploy each"),
        ({"precisions": ["int3"]}, "int3"),
        ({"out": "/dev/null/bench.json"}, "Cannot write"),
        ({"out": "."}, "is a folder"),
    ],
)
def test_bench_refuses_bad_options(options, words):
    with pytest.raises(BadInput, match=words):
        mecp.bench("proximity", **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"runtime": "rust"}, "no runtime 'rust'"),
        ({"backend": "tflite"}, "Use --runtime python"),
        ({"runtime": "python", "watchdog": "/dev/watchdog0"}, "Only the native"),
        ({"port": "/dev/a\n--watchdog=/dev/watchdog0"}, "one line"),
    ],
)
@pytest.mark.integration
def test_deploy_refuses_bad_options(board, options, words):
    with pytest.raises(BadInput, match=words):
        mecp.deploy("proximity", board.host, folder=str(board.folder), **options)


def test_a_missing_emulator_names_its_package(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(BadInput, match="apt-get install qemu-user"):
        open_target("qemu", load_model("proximity"))
