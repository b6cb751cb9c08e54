"""A base for each kind of result, on which `_keys.pyi` shows type checkers its keys.

A `TypedDict` can have no methods, so the keys of each `SUMMARIES` entry are repeated there as
overloads. `python tests/key_stubs.py` writes that file, and a test holds it to them.
"""

from typing import Final

SUMMARIES: Final = {
    "Solve": "mecp_ground.workflows.solve_result",
    "Extremal": "mecp_ground.workflows.queries",
    "Dataset": "mecp_ground.datasets.generate",
    "Training": "mecp_ground.training.result",
    "Simulation": "mecp_ground.simulation.results",
    "Build": "mecp_ground.workflows.build",
    "Export": "mecp_ground.workflows.export",
    "Campaign": "mecp_hil.campaign.results",
    "Replay": "mecp_hil.campaign.results",
    "Bench": "mecp_hil.bench.benchmark",
}
"""The module of each `NAMESummary`, which declares the keys of `NAMEKeys`."""

globals().update({f"{name}Keys": type(f"{name}Keys", (dict,), {}) for name in SUMMARIES})
