"""The one way to IPOPT."""

from collections.abc import Mapping
from typing import Any

import casadi

from mecp_ground.io.interrupts import interruptible
from mecp_ground.io.workers import stop_if_abandoned


class Ipopt:
    """`casadi.nlpsol`'s solver, except that Ctrl-C is raised, and never passes for a failure."""

    def __init__(self, name: str, program: Any, options: Mapping[str, Any]) -> None:
        self._solver = casadi.nlpsol(name, "ipopt", program, dict(options))

    def __call__(self, **arguments: Any) -> dict[str, casadi.DM]:
        """Solve from `x0`, with casadi's names for the parameters and the bounds."""
        stop_if_abandoned()
        with interruptible(muted=True):  # casadi warns of the exception that it swallows
            found: Any = self._solver(**arguments)
        return dict(found)

    def stats(self) -> dict[str, Any]:
        """Those of the last call."""
        return dict(self._solver.stats())
