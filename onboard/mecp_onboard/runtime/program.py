"""Importing a flight program: a folder with the flight core and one model's generated source."""

import hashlib
import importlib
import importlib.util
import sys
import threading
from pathlib import Path
from types import ModuleType

from mecp_onboard.errors import BadInput

_IMPORTING = threading.Lock()


def load_program(folder: Path | str, module: str) -> ModuleType:
    """One module of the flight program in `folder`."""
    folder = Path(folder).resolve()
    if not (folder / "model.py").is_file():
        raise BadInput(f"{folder} is not a flight program. Make one with `mecp package`.")
    # numba's cache records the module's name, so that must follow from the content alone.
    content = b"".join(file.read_bytes() for file in sorted(folder.glob("*.py")))
    name = "mecp_flight_" + hashlib.sha256(content).hexdigest()[:24]
    with _IMPORTING:
        if name not in sys.modules:
            spec = importlib.util.spec_from_file_location(name, folder / "__init__.py")
            assert spec and spec.loader
            sys.modules[name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(sys.modules[name])
    return importlib.import_module(f"{name}.{module}")
