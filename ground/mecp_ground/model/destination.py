"""Writing a model to a folder that a user named, so that what was there is never lost."""

import hashlib
import os
import shutil
from pathlib import Path

from mecp_ground.io.files import read_bytes, write_files
from mecp_ground.io.formats import MAX_BYTES
from mecp_ground.io.interrupts import uninterrupted
from mecp_ground.model.stored import FILES, FORMAT, MANIFEST, Model
from mecp_ground.problems.loader import PROBLEM_FILE, load_problem
from mecp_ground.problems.problem import Problem
from mecp_onboard.errors import BadInput

REPORT = "build-report.html"  # beside a model's files, and no part of it


def check_destination(folder: Path, problem: Problem) -> None:
    """Refuse a place where saving a model of `problem` would replace anything but a model."""
    if (folder / MANIFEST).exists():
        try:
            FORMAT.read(folder / MANIFEST)
        except BadInput as error:
            raise BadInput(
                f"No model can be written to {folder}; choose another. {error}"
            ) from None
    elif folder.is_file() or (
        (folder / PROBLEM_FILE).exists() and load_problem(folder / PROBLEM_FILE) != problem
    ):
        raise BadInput(f"A model in {folder} would replace another file. Choose a new folder.")


def check_not_a_model(path: Path) -> None:
    """Refuse to let another kind of file replace one of a model's."""
    if path.name in FILES and all((path.parent / name).exists() for name in FILES):
        raise BadInput(f"{path} is part of a model, and would be replaced. Choose another --out.")


@uninterrupted()
def save_keeping(model: Model) -> str | None:
    """Save a model. If it displaces another, copy that beside it first, and return where."""
    folder, new = model.folder, model.files()
    old = {name: read_bytes(folder / name, MAX_BYTES) for name in FILES if (folder / name).exists()}
    kept = None
    # A problem file alone is the model's own: `check_destination` has seen to that.
    if set(old) - {PROBLEM_FILE} and any(new[name] != content for name, content in old.items()):
        kept = _beside(folder, hashlib.sha256(b"".join(old.values())).hexdigest()[:8])
        write_files(kept, old)
    write_files(folder, new)
    if kept and (folder / REPORT).is_file():  # it is of the model that has gone
        shutil.move(folder / REPORT, kept / REPORT)
    return None if kept is None else str(kept)


def _beside(folder: Path, mark: str) -> Path:
    """Named by its content, so that no kept model displaces another."""
    named = folder if folder.name not in ("", "..") else folder.resolve()
    if named.name and os.access(named.parent, os.W_OK):
        return named.with_name(f"{named.name}.displaced-{mark}")
    return folder / f"displaced-{mark}"
