"""Points on extremals, in memory."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from mecp_ground.integrator.flow import Flow
from mecp_onboard.layout import augmented


@dataclass(frozen=True)
class Samples:
    """A row for each sample. `efforts` is the effort still to spend.

    `held` is the control's mean over the next period. It is NaN where an integration will give it.
    """

    extremals: np.ndarray
    times: np.ndarray
    states: np.ndarray
    costates: np.ndarray
    controls: np.ndarray
    efforts: np.ndarray
    held: np.ndarray

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: np.ndarray | slice) -> "Samples":
        return Samples(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def z(self) -> np.ndarray:
        """The state, then the costate."""
        return np.hstack([self.states, self.costates])

    @property
    def typical_control(self) -> float:
        """The root mean square of the control's norm."""
        return float(np.sqrt(np.mean(np.sum(self.controls**2, axis=1)))) or 1.0

    def choose(self, count: int, rng: np.random.Generator) -> "Samples":
        """At most `count` rows, at random."""
        return self[rng.choice(len(self), min(count, len(self)), replace=False)]


def unknown(like: np.ndarray) -> np.ndarray:
    """NaN in the shape of `like`, in no memory."""
    return np.broadcast_to(np.nan, like.shape)


def join(parts: Sequence[Samples]) -> Samples:
    """The rows of all `parts`."""
    names = [field.name for field in fields(Samples)]
    return Samples(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def from_flow(arcs: Flow, kept: np.ndarray, times: np.ndarray, first: int = 0) -> Samples:
    """The first `kept` samples of each backward extremal, numbered from `first`.

    `times` is the time to go of each sample, or of each extremal's each sample.
    """
    n, (_, count, size, _) = arcs.z.shape[1] // 2, arcs.blocks.shape
    # A column at a time, which is how Parquet wants them.
    columns = arcs.blocks.transpose(2, 0, 3, 1).reshape(size, -1)[:, : len(kept) * count]
    times = np.broadcast_to(times, (len(kept), count)).ravel()
    if (kept < count).any():
        valid = (np.arange(count) < kept[:, None]).ravel()
        columns, times = columns.compress(valid, axis=1), times[valid]
    extremals = np.arange(first, first + len(kept)).repeat(kept)
    costate, cost, control, _ = augmented(n)  # a sample has the control in place of the fields
    states, costates, controls = columns[:n].T, columns[costate:cost].T, columns[control:].T
    return Samples(extremals, times, states, costates, controls, -columns[cost], unknown(controls))
