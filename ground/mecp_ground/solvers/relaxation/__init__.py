"""Extremals solved over the whole path at once, which suits unstable and stiff plants."""

from mecp_ground.solvers.relaxation.continuation import follow
from mecp_ground.solvers.relaxation.paths import Paths, stack, straight_paths
from mecp_ground.solvers.relaxation.scales import shootable
from mecp_ground.solvers.relaxation.solve import TOLERANCE, Relaxed, relax

__all__ = [
    "TOLERANCE",
    "Paths",
    "Relaxed",
    "follow",
    "relax",
    "shootable",
    "stack",
    "straight_paths",
]
