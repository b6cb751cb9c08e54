"""Distributions of latency, in memory that does not grow with a campaign."""

import math

import numpy as np

from mecp_hil.campaign.flight import Flight

PARTS = ("compute", "link", "harness", "round_trip")
_PER_DECADE = 1000  # so a percentile is within 0.12 % of a sample
_LOWEST, _HIGHEST = -3, 9  # decades of microseconds
EDGES = np.logspace(_LOWEST, _HIGHEST, (_HIGHEST - _LOWEST) * _PER_DECADE + 1)


class Distribution:
    """A histogram of microseconds between EDGES, with exact extremes and moments."""

    def __init__(self) -> None:
        self.counts = np.zeros(len(EDGES) - 1, np.int64)
        self._least, self._most = math.inf, 0.0
        self._sum = self._squares = 0.0

    def add(self, microseconds: np.ndarray) -> None:
        """Count the finite values."""
        values = microseconds[np.isfinite(microseconds)].astype(float)
        bins = np.clip(np.searchsorted(EDGES, values) - 1, 0, len(self.counts) - 1)
        self.counts += np.bincount(bins, minlength=len(self.counts))
        self._least = float(values.min(initial=self._least))
        self._most = float(values.max(initial=self._most))
        self._sum += float(values.sum())
        self._squares += float(values @ values)

    def summary(self) -> dict[str, float | None]:
        """The median, the 99th percentile, the maximum, and the standard deviation as jitter."""
        total = int(self.counts.sum())
        if not total:
            return dict.fromkeys(("p50", "p99", "max", "jitter"))
        bins = np.searchsorted(np.cumsum(self.counts), [0.5 * total, 0.99 * total])
        p50, p99 = np.clip(np.sqrt(EDGES[bins] * EDGES[bins + 1]), self._least, self._most).tolist()
        variance = max(0.0, self._squares / total - (self._sum / total) ** 2)
        return {"p50": p50, "p99": p99, "max": self._most, "jitter": math.sqrt(variance)}


def split(flight: Flight) -> dict[str, np.ndarray]:
    """Each step's microseconds in each of PARTS. A round trip is compute plus link."""
    return {
        "compute": flight.compute_us,
        "link": np.maximum(flight.round_trip_us - flight.compute_us, 0),
        "harness": flight.harness_us,
        "round_trip": flight.round_trip_us,
    }
