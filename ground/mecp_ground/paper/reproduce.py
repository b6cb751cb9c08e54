"""Every numerical experiment of the paper, as figures and one table."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mecp_ground.io.files import write_file
from mecp_ground.io.progress import Progress
from mecp_ground.paper.experiments import Entry, run_study
from mecp_ground.paper.figures import draw_study
from mecp_ground.paper.table import as_markdown, rows_of


def reproduce_studies(
    studies: Sequence[Entry], out: Path, seed: int, progress: Progress
) -> dict[str, Any]:
    """Run `studies`, and write their figures and `table.md` to `out`."""
    rows, figures = [], []
    for entry in studies:
        study = run_study(entry, out, seed, progress)
        rows += rows_of(study)
        figures += draw_study(study, out)
    write_file(out / "table.md", as_markdown(rows))
    return {"rows": rows, "table": str(out / "table.md"), "figures": list(map(str, figures))}
