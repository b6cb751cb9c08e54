"""The shapes of what `hil`, `demo` and `replay` return."""

from typing import Any, NotRequired, TypedDict

from mecp_ground.simulation.results import AcceptanceLimits, Grades


class CampaignLimits(AcceptanceLimits):
    """`missed` is the share of all deadlines that may be missed."""

    missed: float | None


class Latency(TypedDict):
    """Microseconds, or None if no step was timed. Jitter is the standard deviation."""

    p50: float | None
    p99: float | None
    max: float | None
    jitter: float | None


class Latencies(TypedDict):
    """A round trip, and its parts."""

    compute: Latency
    link: Latency
    harness: Latency
    round_trip: Latency


class Deadlines(TypedDict):
    """The number of steps with each outcome."""

    on_time: int
    late: int
    lost: int
    not_sent: int


class CampaignSummary(Grades):
    """What `mecp.hil` and `mecp.demo` return, and what their `watch` is given."""

    planned_runs: int
    resumed_runs: int
    model: str
    model_hash: str
    seed: int
    mode: str
    rate: float
    limits: CampaignLimits
    target: str
    where: str
    emulated: bool
    refine: bool
    backend: str
    target_says: dict[str, str]
    low_latency_mode: bool
    host: str
    steps: int
    aborted_steps: int
    deadlines_missed: int
    deadlines: Deadlines
    latency_us: Latencies
    link: dict[str, int]
    injected: dict[str, int]
    record: str
    report: str
    finished: str
    overview: NotRequired[str]  # of `demo`: the page for both of its campaigns
    then: NotRequired[dict[str, Any]]  # of `demo`: the summary of its second campaign


class Difference(TypedDict):
    """The largest difference of a command, as a share of its run's peak, and where it is."""

    max: float
    run: int | None
    step: int | None


class ReplaySummary(TypedDict):
    """What `mecp.replay` returns."""

    passed: bool
    reasons: list[str]
    runs: int
    planned_runs: int
    steps: int
    recorded_on: str
    target: str
    where: str
    difference: Difference
    tolerance: float
    statuses_differing: int
