"""What a training leaves behind: its checkpoint, its result and the model's record of it."""

from typing import Any, TypedDict

import numpy as np

from mecp_ground.datasets.dataset import Plan

CHECKPOINT = ".checkpoint.npz"
ROUND_STEPS = 2000  # from one checkpoint to the next
ASSESSED = 20_000  # samples that were trained on, whose error is in the curve
_CURVE = ("step", "trained_on", "held_out")
_RECORDED = ("validation_mse", "validation_mse_physical", "inputs", "branches", "hidden", "steps")


class TrainingSummary(TypedDict):
    """What `mecp.train` returns. The errors are those of the control, on held-out extremals."""

    validation_mse: float
    validation_mse_physical: float
    inputs: str  # plain, scaled, whitened or planned
    branches: int
    hidden: list[int]
    steps: int
    resumed_at_step: int
    seconds: float
    displaced: str | None  # where the model that was in the folder has been kept


def record_of(
    result: TrainingSummary, plan: Plan, seed: int, curve: list[list[float]]
) -> dict[str, Any]:
    """What the manifest keeps. `curve` has rows of the step, and the scaled control's error."""
    record = {key: value for key, value in result.items() if key in _RECORDED}
    record |= {"seed": seed, "dataset_seed": plan.seed, "extremals": plan.extremals}
    steps, *errors = zip(*curve, strict=True)
    columns = [list(map(int, steps)), *([float(f"{x:.4g}") for x in each] for each in errors)]
    return record | {"curve": dict(zip(_CURVE, columns, strict=True))}


def curve_of(record: dict[str, Any]) -> np.ndarray:
    """The rows of the curve in a record: the step, then the error trained on and held out."""
    return np.array([record["curve"][name] for name in _CURVE], float).T
