"""Every name, argument, command and flag of each release is still there, and means what it did.

The lists in a `surface` folder are what the `describe` functions gave for that release.
"""

import enum
import inspect
import json

import pytest
import typer

import mecp
from mecp._cli import app
from mecp_ground.problems.loader import load_problem
from releases import RELEASES, frozen
from support import CART, DATA


def plain(default):
    """A default as JSON. A function, such as the silent `progress`, has no value to keep."""
    if default is inspect.Parameter.empty:
        return "(required)"
    return "(function)" if callable(default) else json.loads(json.dumps(default, default=str))


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    named = [p for p in parameters if p.name != "self"]
    return {
        "positional": [p.name for p in named if p.kind == p.POSITIONAL_OR_KEYWORD],
        "defaults": {p.name: plain(p.default) for p in named},
    }


def describe_name(value):
    if isinstance(value, enum.EnumType):
        return {"members": {member.name: member.value for member in value}}
    if inspect.isclass(value) and issubclass(value, Exception):
        bases = [base.__name__ for base in value.__mro__]
        return {"bases": dict.fromkeys(bases, True), "exit_status": value.exit_status}
    if inspect.isclass(value):
        made_by_users = value in (mecp.Problem, mecp.Controller)
        return (signature(value) if made_by_users else {}) | {"attributes": describe_class(value)}
    return signature(value)


def describe_class(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("mecp")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    members = {name: getattr(kind, name, None) for name in sorted(names) if name[0] != "_"}
    return {name: signature(m) if inspect.isfunction(m) else {} for name, m in members.items()}


def describe_command(command):
    described = {"positional": [], "defaults": {}, "kinds": {}}
    for parameter in command.params:
        option = parameter.param_type_name == "option"
        kind = "flag" if option and parameter.is_flag else "value"
        if not option:
            described["positional"].append(f"argument {len(described['positional']) + 1}")
        for word in (
            parameter.opts + parameter.secondary_opts if option else described["positional"][-1:]
        ):
            described["defaults"][word] = (
                "(required)" if parameter.required else plain(parameter.default)
            )
            described["kinds"][word] = kind + ", repeatable" * parameter.multiple
    return described


def breaks(released, today, path=""):
    """What is gone or changed. A table may gain keys and a list may grow at its end."""
    if isinstance(released, dict):
        for key, value in released.items():
            if key not in today:
                yield f"{path}/{key} is gone"
            else:
                yield from breaks(value, today[key], f"{path}/{key}")
        for key in today.keys() - released.keys():
            if today[key] == "(required)":
                yield f"{path}/{key} is new and required"
    elif path.endswith("positional"):
        if today[: len(released)] != released:
            yield f"{path} is {today}, and was {released}"
    elif today != released and released != "(required)":
        yield f"{path} is {today!r}, and was {released!r}"


def each_of(kind):
    return [(release, name) for release in RELEASES for name in frozen(release, kind)]


@pytest.mark.parametrize(("release", "name"), each_of("names"))
def test_a_released_name_takes_what_it_took(release, name):
    assert name in mecp.__all__
    assert list(breaks(frozen(release, "names")[name], describe_name(getattr(mecp, name)))) == []


@pytest.mark.parametrize(("release", "name"), each_of("commands"))
def test_a_released_command_takes_what_it_took(release, name):
    command = typer.main.get_command(app).commands[name]
    assert list(breaks(frozen(release, "commands")[name], describe_command(command))) == []


@pytest.mark.parametrize(
    "today",
    [
        lambda model, *, seed=0: None,
        lambda runs=5, model=None, *, seed=0: None,
        lambda model, *, runs=5, seed=0: None,
        lambda model, runs=5, *, seed=1: None,
        lambda model, runs, *, seed=0: None,
        lambda model, runs=5, *, seed=0, out: None,
    ],
    ids=["gone", "reordered", "keyword only", "default", "required", "new and required"],
)
def test_each_way_to_break_a_caller_is_noticed(today):
    released = signature(lambda model, runs=5, *, seed=0: None)
    assert list(breaks(released, signature(today)))
    assert not list(breaks(released, signature(lambda model="", runs=5, more=1, seed=0: None)))


@pytest.mark.parametrize("release", RELEASES)
def test_a_problem_keeps_its_attributes(release):
    problem = load_problem(CART)
    assert isinstance(problem, mecp.Problem)
    assert [
        name for name in frozen(release, "objects")["problem"] if not hasattr(problem, name)
    ] == []


@pytest.mark.integration
@pytest.mark.parametrize("release", RELEASES)
def test_a_controller_and_its_command_keep_their_attributes(release):
    released, controller = frozen(release, "objects"), mecp.load(DATA / "model-v1")
    assert [name for name in released["controller"] if not hasattr(controller, name)] == []
    assert list(breaks(released["step"], signature(controller.step))) == []
    # A caller may unpack a command, so it cannot even gain a field.
    assert list(controller.step(1.0, [0.2, 0.2, 0, 0])._fields) == released["command"]
