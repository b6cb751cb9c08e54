"""The commented problem file that `mecp init` writes."""

import os
from pathlib import Path

from mecp_ground.io.files import write_file
from mecp_ground.problems.loader import PROBLEM_FILE, built_in, examples, load_problem
from mecp_onboard.errors import BadInput


def write_template(path: Path, source: str | Path | None = None) -> Path:
    """Write the template, or the problem of `source`, to a new file or into a folder."""
    if path.is_dir():
        path /= PROBLEM_FILE
    if path.exists():
        raise BadInput(f"{path} exists already. Give the name of a new file.")
    template = Path(__file__).parent / "assets" / "template.toml"
    write_file(path, template.read_bytes() if source is None else _text_of(source))
    return path


def _text_of(source: str | Path) -> str:
    """Of a name from the gallery, or else of a problem file or a model folder."""
    gallery = built_in() | examples()
    if isinstance(source, str) and source in gallery:
        source = gallery[source]
    elif not os.path.exists(source):  # noqa: PTH110 - Path.exists raises on an over-long name
        raise BadInput(
            f"There is nothing to start from at {str(source)!r:.200}. Give a problem file, a "
            f"model folder, or one of {', '.join(sorted(gallery))}."
        )
    return load_problem(source).toml
