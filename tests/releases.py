"""What each release offered, from its `surface` folder, and holding a real result against that."""

import json
import typing

import mecp
from key_stubs import summary_of
from results import kinds, mismatches
from support import DATA

RELEASES = ("v1", "v2")  # 0.1.0, and the one that added limits, noise, settings and free time


def frozen(release, name):
    return json.loads((DATA / f"surface-{release}" / f"{name}.json").read_text())


RESULTS = [frozen(release, "results") for release in RELEASES]


def result_type(function):
    return summary_of(typing.get_type_hints(getattr(mecp, function))["return"])


def declared_keys(hint, path=""):
    """The path to each key that a type declares, whether or not every result has it."""
    if typing.is_typeddict(hint):
        for key, inner in typing.get_type_hints(hint).items():
            yield f"{path}.{key}"
            yield from declared_keys(inner, f"{path}.{key}")
    else:
        for inner in typing.get_args(hint):
            yield from declared_keys(inner, path)


def lost_keys(case, printed):
    """The keys of a released case that are gone or changed in kind. Null may become anything."""
    found = set(kinds(printed))
    paths = {path for path, _ in found}
    released = {pair for cases in RESULTS if case in cases for pair in cases[case]["keys"].items()}
    assert released, f"no release has the case {case}"
    return sorted(path for path, kind in released - found if not (kind == "null" and path in paths))


def check_result(case, printed, returned=None):
    """Check what a case's command printed, and what its function returned if that differs."""
    assert not (lost := lost_keys(case, printed)), f"{case} no longer prints {lost}"
    declared = result_type(case.split()[0])
    assert typing.is_typeddict(declared), f"{case} returns {declared}"
    assert not (wrong := mismatches(returned or printed, declared)), wrong
