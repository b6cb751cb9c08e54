"""All that decides what a campaign flies, as its record keeps it."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from mecp_ground.model.stored import Model
from mecp_ground.problems import fields
from mecp_ground.simulation.scenario import Scenario
from mecp_hil.link.connection import Connection
from mecp_onboard.errors import BadInput

_RATES = (1e-3, 1e5)  # Hz: from a step in a quarter of an hour to beyond any serial line


@dataclass(frozen=True)
class Pace:
    """How the plant keeps time. Without a `rate`, a control period lasts that many seconds."""

    realtime: bool = False
    rate: float | None = None

    def __post_init__(self) -> None:
        low, high = _RATES
        if self.rate is not None and not low <= fields.number(self.rate, "--rate") <= high:
            raise BadInput(f"--rate must be from {low:g} to {high:g} Hz, not {self.rate:g}.")


def settings_of(
    model: Model, scenario: Scenario, pace: Pace, connection: Connection, plant: str | None = None
) -> dict[str, Any]:
    """In JSON's own types, so that they compare equal to those read back."""
    digest = hashlib.sha256()
    for trial in scenario.trials:
        digest.update(np.hstack([trial.time_to_go, trial.start, trial.parameters]).tobytes())
    gain = {name: list(bounds) for name, bounds in scenario.gain.items()}
    # Left out unless they are used, so that a record from before they existed can be resumed.
    optional = {"gain": gain, "bias": scenario.bias, "set": scenario.settings, "plant": plant}
    return {key: value for key, value in optional.items() if value} | {
        "model": model.name,
        "model_hash": model.hash,
        "runs": len(scenario.trials),
        "seed": scenario.seed,
        "starts": scenario.source,
        "starts_hash": digest.hexdigest(),
        "disperse": {name: list(bounds) for name, bounds in scenario.disperse.items()},
        "noise": scenario.noise,
        "mode": "realtime" if pace.realtime else "lockstep",
        "rate": float(pace.rate or 1 / model.problem.period),
        # An adapter that was unplugged may come back under another name.
        "target": connection.target or "port",
        "refine": bool(connection.refine),
        "backend": connection.backend,
        "faults": connection.faults.active(),
    }
