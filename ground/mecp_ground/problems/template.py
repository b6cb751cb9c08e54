"""The commented problem file that `mecp init` writes."""

from pathlib import Path

from mecp_ground.io.files import write_file
from mecp_ground.problems.loader import PROBLEM_FILE
from mecp_onboard.errors import BadInput


def write_template(path: Path) -> Path:
    """Write the template to a new file, or into a folder."""
    if path.is_dir():
        path /= PROBLEM_FILE
    if path.exists():
        raise BadInput(f"{path} exists already. Give the name of a new file.")
    write_file(path, (Path(__file__).parent / "assets" / "template.toml").read_bytes())
    return path
