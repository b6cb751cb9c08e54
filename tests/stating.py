"""Small problems for the tests of the language."""

import mecp
from mecp_ground.equations.sampled import value_at
from mecp_ground.problems.loader import parse_problem
from support import PROBLEMS

POINT = {
    "name": "point",
    "states": ["r[3]", "v[3]"],
    "controls": ["a[3]"],
    "final_time": 4,
    "terminal": ["r = [1, 2, 3]", "v"],
    "dynamics": {"r": "v", "v": "a"},
}


def point(**keys):
    """A point mass in three dimensions, with these keys changed."""
    return mecp.Problem(**POINT | keys)


def edited(name, old="", new=""):
    """One of the problem files, with `old` replaced."""
    text = (PROBLEMS / f"{name}.toml").read_text()
    assert old in text
    return parse_problem(text.replace(old, new), f"{name}.toml", PROBLEMS)


def numbers(problem, values, state=(), control=(), **more):
    """Of expressions."""
    names = dict(zip(problem.states, state, strict=False)) | dict(problem.parameters)
    names |= dict(zip(problem.controls, control, strict=False)) | more
    return [float(value_at(value, names)) for value in values]
