"""Prints pip constraints that hold each dependency at the lowest version that mecp allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [
    each for name, each in project["optional-dependencies"].items() if name not in ("test", "bench")
]
for requirement in sum(extras, project["dependencies"]):
    versions, semicolon, marker = requirement.partition(";")
    name, lowest = re.match(r"[\w.-]+", versions), re.search(r"[>~=]=\s*([\w.]+)", versions)
    if not lowest:
        raise SystemExit(f"{requirement} has no lowest version. Give it one in pyproject.toml.")
    print(f"{name[0]}=={lowest[1]}{semicolon}{marker}")  # a constraint may name no extras
