"""Each command prints every JSON key that it did in a release, and returns what its type declares.

A case with no `command` needs a board or a long run, so the test that has one checks it.
The keys that only some results have are held by what each type declares.
"""

import functools
import json
import os
import subprocess
import sys

import pytest
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

import mecp
from releases import RESULTS, check_result, declared_keys, frozen, lost_keys, result_type
from results import mismatches
from support import DATA, mecp_json, need

CASES = {name: case for cases in RESULTS for name, case in cases.items() if "command" in case}
DECLARED = frozen("v2", "declared")


@pytest.mark.integration
@pytest.mark.parametrize("name", CASES)
def test_a_released_command_line_gives_its_status_keys_and_types(name, tmp_path, monkeypatch):
    words = [word.format(data=DATA) for word in CASES[name]["command"].split()]
    need(*{"bench": ["qemu-arm"], "doctor": ["ssh"]}.get(name, []))
    function, returned = getattr(mecp, words[0]), []

    @functools.wraps(function)
    def observed(*arguments, **options):
        returned.append(function(*arguments, **options))
        return returned[-1]

    monkeypatch.setattr(list_ports, "comports", lambda: [ListPortInfo(str(tmp_path / "ttyUSB0"))])
    monkeypatch.setitem(vars(mecp), words[0], observed)
    printed = mecp_json(*words, status=CASES[name]["status"], cwd=tmp_path)
    check_result(name, printed, *returned)


@pytest.mark.integration
def test_serve_says_in_json_when_it_is_ready():
    master, slave = os.openpty()
    port = os.ttyname(slave)
    command = [sys.executable, "-m", "mecp", "serve", DATA / "model-v1", "--port", port, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        line = process.stdout.readline()
        process.kill()
    os.close(slave)
    os.close(master)
    assert json.loads(line).items() >= {"ready": True, "port": port}.items()


def test_a_later_release_did_not_displace_a_command_line():
    for cases in RESULTS:
        for name in cases.keys() & CASES.keys():
            assert all(cases[name][key] == CASES[name][key] for key in ("command", "status"))


@pytest.mark.parametrize("function", DECLARED)
def test_a_result_declares_every_key_that_it_declared(function):
    assert set(DECLARED[function]) - set(declared_keys(result_type(function))) == set()


def test_a_lost_key_and_a_changed_kind_are_noticed():
    assert lost_keys("init", {"problem": "problem.toml", "new": 1}) == []
    assert lost_keys("init", {"path": "problem.toml"}) == [".problem"]
    assert lost_keys("init", {"problem": ["problem.toml"]}) == [".problem"]


@pytest.mark.parametrize(
    "change", [{"passed": 1}, {"problems": [3]}, {"cpu_mhz": "528"}, {"undeclared": None}]
)
def test_a_result_that_is_not_its_type_is_noticed(change):
    right = {"passed": True, "problems": [], "warnings": ["slow"], "cpu_mhz": None}
    assert mismatches(right, mecp.DoctorResult) == []
    assert len(mismatches(right | change, mecp.DoctorResult)) == 1
    assert len(mismatches({"passed": True}, mecp.DoctorResult)) == 2
