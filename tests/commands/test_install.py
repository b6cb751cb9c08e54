"""mecp as users install it: outside the checkout, and without its extras."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from support import ROOT, need


def run(*command, status=0, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == status and "Traceback" not in done.stderr, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder with a repository of the checkout's files, its wheel, and a venv that has it."""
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
    run(site / "venv/bin/pip", "install", "--no-compile", next(site.glob("*.whl")))
    return site


def flies(site, out):
    command = "hil", "proximity", "--target", "local", "--runs", 2, "--out", out, "--json"
    result = json.loads(run(site / "venv/bin/mecp", *command, cwd=site).stdout)
    return result["runs"] == 2 and result["terminal_error"]["max"] <= 1e-9


def test_the_wheel_flies_without_torch(site):
    assert not list(site.glob("venv/lib/*/site-packages/torch*"))
    assert flies(site, "from-wheel")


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


def test_a_git_url_installs_the_same(site):
    run(site / "venv/bin/pip", "uninstall", "--yes", "mecp")
    run(site / "venv/bin/pip", "install", f"git+{(site / 'source').as_uri()}")
    assert flies(site, "from-git")


@pytest.mark.slow
def test_the_demo_runs_with_the_train_extra(site):
    wheel = next(site.glob("*.whl"))
    run(site / "venv/bin/pip", "install", "-c", ROOT / "constraints.txt", f"{wheel}[train]")
    result = json.loads(run(site / "venv/bin/mecp", "demo", "--json", cwd=site).stdout)
    assert result["terminal_error"]["max"] <= 1.5e-7


def test_a_greek_name_prints_on_an_ascii_terminal(tmp_path):
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = run(sys.executable, "-m", "mecp", "init", "θ.toml", cwd=tmp_path, env=ascii_only)
    assert "\\u03b8.toml" in done.stdout


def test_help_imports_nothing_heavy():
    done = run(sys.executable, "-X", "importtime", "-m", "mecp", "--help")
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported and not imported & {"torch", "numba", "sympy"}
