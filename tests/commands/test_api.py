"""The public names are typed and documented. test_install.py runs mypy as a user does."""

import ast
import inspect
import re
import subprocess
import sys
import tomllib
import typing

import pytest

import mecp
from key_stubs import summary_of
from support import ROOT, run_mecp

FUNCTIONS = [name for name in mecp.__all__ if name.islower()]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_argument_is_typed_and_documented(name):
    function = getattr(mecp, name)
    arguments = list(inspect.signature(function).parameters)
    assert list(typing.get_type_hints(function)) == [*arguments, "return"]
    section = inspect.getdoc(function).partition("Args:\n")[2].partition("\n\n")[0]
    assert re.findall(r"(?m)^    (\w+): \S", section) == arguments


@pytest.mark.parametrize("name", [name for name in FUNCTIONS if name != "serve"])
def test_each_result_has_a_public_type(name):
    returned = typing.get_type_hints(getattr(mecp, name))["return"]
    assert getattr(mecp, returned.__name__) is returned
    assert name == "load" or typing.is_typeddict(summary_of(returned))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_number_in_the_place_of_a_path_or_a_negative_seed_is_refused_by_name(name):
    function = getattr(mecp, name)
    arguments = inspect.signature(function).parameters
    needed = {key: "x" for key, each in arguments.items() if each.default is each.empty}
    if "seed" in arguments:
        with pytest.raises(mecp.BadInput, match="seed must be a whole number"):
            function(**needed, seed=-1)
    for key in arguments.keys() & {"problem", "model", "dataset", "record", "out"}:
        with pytest.raises(mecp.BadInput, match=f"{key} must be a name or a path"):
            function(**needed | {key: 3})


def test_type_checkers_are_shown_the_names_that_exist():
    statements = ast.parse((ROOT / "mecp" / "__init__.pyi").read_text()).body
    (listed,) = [s.value for s in statements if isinstance(s, ast.Assign)]
    assert sorted(ast.literal_eval(listed)) == mecp.__all__


@pytest.mark.integration
def test_importing_mecp_imports_none_of_its_dependencies():
    script = "import sys; old = set(sys.modules); import mecp; print(*set(sys.modules) - old)"
    imported = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {name.split(".")[0] for name in imported} - sys.stdlib_module_names == {"mecp"}


@pytest.mark.integration
def test_the_version_is_the_projects():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert run_mecp("--version").stdout == f"mecp {version}\n"


def test_every_folder_of_source_is_listed_for_the_wheel():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    found = {
        ".".join([name, *path.parent.relative_to(ROOT / folder).parts])
        for name, folder in settings["package-dir"].items()
        for path in (ROOT / folder).rglob("*.py")
    }
    assert found == set(settings["packages"])
