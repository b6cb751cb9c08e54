"""What `--plant` names, opened."""

import contextlib
import hashlib
import os
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mecp_ground.io.extras import require
from mecp_ground.problems.problem import Problem
from mecp_ground.simulation.plants.native_output import native_output_diverted
from mecp_ground.simulation.plants.simulator import Simulator, described
from mecp_onboard.errors import BadInput


@contextlib.contextmanager
def open_simulator(plant: object, problem: Problem) -> Iterator[Simulator | None]:
    """`plant` is FILE.py:NAME, FILE.fmu, an object that is the caller's to close, or None."""
    if plant is None:
        yield None
    else:
        with native_output_diverted(), _opened(plant, problem) as simulator:
            yield simulator


@contextlib.contextmanager
def _opened(plant: object, problem: Problem) -> Iterator[Simulator]:
    if not isinstance(plant, str | os.PathLike):
        name = plant.__name__ if isinstance(plant, type) else type(plant).__name__
        yield Simulator(_made(plant, name), name, problem)
    else:
        path, name = _parts(os.fspath(plant))
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        label = f"{path.name}:{name}" if name else path.name
        with _importing_beside(path):
            model = _python(path, name, label, digest) if name else _fmu(path, problem)
            with contextlib.closing(Simulator(model, label, problem, digest)) as simulator:
                yield simulator


def _parts(text: str) -> tuple[Path, str]:
    file, _, name = (text, "", "") if text.lower().endswith(".fmu") else text.rpartition(":")
    if file != text and not (file.lower().endswith(".py") and name.isidentifier()):
        raise BadInput(
            f"--plant takes FILE.py:NAME, where NAME is a class in it, or FILE.fmu; not {text!r}."
        )
    if not Path(file).is_file():
        raise BadInput(f"The plant's file {file} does not exist. Check the path.")
    return Path(file), name


@contextlib.contextmanager
def _importing_beside(path: Path) -> Iterator[None]:
    """Like a script, a plant can import the modules in its folder. It shadows no others."""
    sys.path.append(folder := str(path.resolve().parent))
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):
            sys.path.remove(folder)


def _fmu(path: Path, problem: Problem) -> Any:
    require("fmpy", "plants")
    from mecp_ground.simulation.plants.fmu import Fmu

    return Fmu(path, problem)


def _python(path: Path, name: str, label: str, digest: str) -> Any:
    module = types.ModuleType(f"mecp_plant_{digest[:24]}")
    module.__file__ = str(path.resolve())
    sys.modules[module.__name__] = module  # where dataclasses look for it
    with _starting(label):
        exec(compile(path.read_bytes(), module.__file__, "exec"), vars(module))
    if not hasattr(module, name):
        found = [key for key, value in vars(module).items() if hasattr(value, "advance")]
        hint = f"Give one of: {', '.join(found)}." if found else "Add a class of that name."
        raise BadInput(f"The plant {label} does not exist: {path} defines no {name}. {hint}")
    return _made(getattr(module, name), label)


def _made(given: Any, label: str) -> Any:
    """A class or a function is called; anything else is the plant already."""
    if isinstance(given, type) or (callable(given) and not hasattr(given, "advance")):
        with _starting(label):
            return given()
    return given


@contextlib.contextmanager
def _starting(label: str) -> Iterator[None]:
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    except (Exception, SystemExit) as error:
        remedy = "Install what it imports" if isinstance(error, ImportError) else "Mend it"
        raise BadInput(
            f"The plant {label} could not be loaded: {described(error)}. {remedy}."
        ) from error
