"""mecp as users install it: outside the checkout, and without its extras."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from importlib.metadata import distribution

import pytest
from packaging.requirements import Requirement

from manual import commands
from support import PROBLEMS, ROOT, need

pytestmark = pytest.mark.integration
ALONE = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
SCRIPT = """\
import mecp

controller = mecp.load("proximity")
controller.step(1.0, [0.2, 0.2, 0.0, 0.0]).control.max()
worst: float = (r := mecp.simulate("proximity"))["terminal_error"]["max"] + r.misses.max()
mecp.load("proximity").stepp(1.0, [0.2, 0.2, 0.0, 0.0])
mecp.simulate("proximity")["pased"]
mecp.simulate("proximity", runs="ten")
mecp.simulat("proximity")
"""
# Reading these packages would take mypy most of a minute, and no mistake above involves them.
MYPY_SETTINGS = """\
[mypy]
[mypy-numba.*,sympy.*,matplotlib.*,pyarrow.*,scipy.*,llvmlite.*,jinja2.*]
follow_imports = skip
follow_imports_for_stubs = true
"""


def run(*command, status=0, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == status and "Traceback" not in done.stderr, done.stdout + done.stderr
    return done


def link_installed(requirements, site_packages):
    """Link these distributions and all that they require: as good as a download, and at once."""
    for requirement in map(Requirement, requirements):
        if requirement.marker is None or requirement.marker.evaluate({"extra": ""}):
            installed = distribution(requirement.name)
            for name in {file.parts[0] for file in installed.files} - {"..", "__pycache__"}:
                if not (site_packages / name).exists():
                    (site_packages / name).symlink_to(installed.locate_file(name))
            link_installed(installed.requires or [], site_packages)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A repository of the checkout's files, its wheel, and a venv with only what that declares."""
    need("git")
    site = tmp_path_factory.mktemp("site")
    for name in run("git", "ls-files", cwd=ROOT).stdout.splitlines():
        (site / "source" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, site / "source" / name)
    git = "git", "-C", site / "source", "-c", "user.name=test", "-c", "user.email=test@localhost"
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Test"]):
        run(*git, *command)
    run(sys.executable, "-m", "build", "--wheel", "--outdir", site, site / "source")
    run(sys.executable, "-m", "venv", site / "venv")
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    link_installed(declared, next(site.glob("venv/lib/*/site-packages")))
    # With no index, pip checks that the links meet the wheel's requirements, and replaces none.
    run(site / "venv/bin/pip", "install", "--no-index", next(site.glob("*.whl")))
    return site


def assert_mypy_finds_the_mistakes(site):
    (site / "script.py").write_text(SCRIPT)
    (site / "mypy.ini").write_text(MYPY_SETTINGS)
    command = sys.executable, "-m", "mypy", "--python-executable", site / "venv/bin/python"
    report = run(*command, "script.py", status=1, cwd=site).stdout
    assert re.findall(r"(?m)^(\S+): error: .*\[(.*)\]$", report) == [
        ("script.py:6", "attr-defined"),
        ("script.py:7", "call-overload"),
        ("script.py:8", "arg-type"),
        ("script.py:9", "attr-defined"),
    ], report
    assert all(
        re.search(f"['\"]{name}['\"]", report) for name in ("stepp", "passed", "runs", "simulat")
    ), report


def test_the_wheel_solves_and_flies_without_torch(site):
    assert not list(site.glob("venv/lib/*/site-packages/torch*"))
    run(site / "venv/bin/mecp", "init", "--from", "van_der_pol", cwd=site)
    run(site / "venv/bin/mecp", "solve", "problem.toml", "--state=1,0", "--plot=a.png", cwd=site)
    command = "hil", "proximity", "--target", "local", "--runs", 2, "--json"
    result = json.loads(run(site / "venv/bin/mecp", *command, cwd=site).stdout)
    assert result["runs"] == 2 and result["terminal_error"]["max"] <= 1e-9


@pytest.mark.parametrize(
    "command, extra",
    [
        ("demo", "train"),
        ("package proximity --out package", "board"),
        ("simulate proximity --scheduler tcp://127.0.0.1:1", "cluster"),
    ],
)
def test_a_missing_extra_names_its_install_command(site, command, extra):
    done = run(site / "venv/bin/mecp", *command.split(), status=2, cwd=site)
    assert f"pip install '.[{extra}]'" in done.stderr


def test_mypy_checks_a_users_script_against_the_wheel(site):
    assert_mypy_finds_the_mistakes(site)


def test_a_git_url_installs_the_wheels_files(site):
    with zipfile.ZipFile(next(site.glob("*.whl"))) as wheel:
        files = {name: wheel.read(name) for name in wheel.namelist() if ".dist-info/" not in name}
    assert {"mecp_models/proximity/policy.tflite", "mecp_examples/crane.toml"} < files.keys()
    run(site / "venv/bin/pip", "uninstall", "--yes", "mecp")
    run(site / "venv/bin/pip", "install", "--no-deps", f"git+{(site / 'source').as_uri()}")
    (packages,) = site.glob("venv/lib/*/site-packages")
    assert [name for name in files if (packages / name).read_bytes() != files[name]] == []
    assert run(site / "venv/bin/mecp", "--version").stdout.startswith("mecp ")


def test_mypy_checks_a_users_script_against_what_make_installs(site):
    need("make")
    run(site / "venv/bin/pip", "uninstall", "--yes", "mecp")
    settings = "VENV=../venv", "INSTALL=../venv/bin/pip install --no-deps"
    run("make", "install", *settings, cwd=site / "source")
    assert_mypy_finds_the_mistakes(site)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_whole_installation_solves_builds_and_flies(site, source, tmp_path):
    url = {"wheel": next(site.glob("*.whl")).as_uri(), "git": f"git+file://localhost{site}/source"}
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    wanted = f"mecp[train,board] @ {url[source]}"
    run(tmp_path / "venv/bin/pip", "install", "-c", ROOT / "constraints.txt", wanted)

    def mecp(command):
        words = tmp_path / "venv/bin/mecp", *command.split(), "--json"
        return json.loads(run(*words, cwd=tmp_path, env=ALONE).stdout)

    assert mecp(f"solve {PROBLEMS}/double_integrator_rest.toml --state=0,0 --plot u.png")[
        "cost"
    ] == pytest.approx(12)
    mecp("init --from orbit")
    assert (tmp_path / mecp("build problem.toml --out orbit")["report"]).is_file()
    assert mecp("hil orbit --target qemu --runs 2")["passed"]


@pytest.mark.slow
def test_the_manuals_installation_and_the_demo_work_in_a_fresh_copy(site, tmp_path):
    run("git", "clone", site / "source", tmp_path)
    script = "\n".join([*commands(ROOT / "docs" / "index.md"), "make demo"])
    printed = run("bash", "-ec", script, cwd=tmp_path, env=ALONE).stdout
    assert "noisy_mars" in (tmp_path / printed.split()[-1]).read_text(encoding="utf-8")


def test_a_greek_name_prints_on_an_ascii_terminal(tmp_path):
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = run(sys.executable, "-m", "mecp", "init", "θ.toml", cwd=tmp_path, env=ascii_only)
    assert "\\u03b8.toml" in done.stdout


def test_help_imports_nothing_heavy():
    done = run(sys.executable, "-X", "importtime", "-m", "mecp", "--help")
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported and not imported & {"torch", "numba", "sympy"}
