"""The constraints of `make test-lowest`."""

import runpy
import tomllib

from packaging.requirements import Requirement

from support import ROOT


def test_each_dependency_of_the_product_is_held_at_its_lower_bound(capsys):
    runpy.run_path(ROOT / "tests" / "lowest.py")
    pins = list(map(Requirement, capsys.readouterr().out.splitlines()))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    own = [each for name in extras.keys() - {"test", "bench"} for each in extras[name]]
    bounds = {
        (wanted.name, f"=={bound.version}")
        for wanted in map(Requirement, project["dependencies"] + own)
        for bound in wanted.specifier
        if bound.operator in (">=", "~=", "==")
    }
    assert {(pin.name, str(pin.specifier)) for pin in pins} == bounds
    assert not any(pin.extras for pin in pins)  # which pip refuses in a constraint
