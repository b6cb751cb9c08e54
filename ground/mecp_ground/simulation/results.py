"""The shapes of what `simulate` returns. `hil` shares those of the verdict."""

from typing import NotRequired, TypedDict


class Percentiles(TypedDict):
    """Over the runs. Each is NaN if there is nothing to count."""

    p50: float
    p99: float
    max: float


class Extremes(TypedDict):
    """Over every step of every run."""

    min: float
    max: float


class AcceptanceLimits(TypedDict):
    """No run that passes has a larger figure.

    With a [cost], the limit on excess is on that cost alone, and is repeated as `cost_excess`.
    """

    terminal_error: float
    effort_excess: float
    cost_excess: NotRequired[float]


class TerminalErrors(Percentiles):
    """How far from zero one terminal expression ended, in its own unit."""

    expression: str
    tolerance: float
    failed_runs: int
    filter_sigma: NotRequired[float]  # of the miss, as an estimator expects it


class DomainViolation(TypedDict):
    """The furthest that any run broke one condition of the domain. Zero if none did."""

    condition: str
    violation: float
    run: int | None
    time_to_go: float | None
    tolerance: float
    failed_runs: int


class LeastMargin(TypedDict):
    """The nearest that any run came to breaking one constraint or limit. Negative if one did."""

    constraint: str
    least_margin: float
    run: int | None
    time: float | None  # since that run's start
    tolerance: float
    failed_runs: int


class OutsideStart(TypedDict):
    """A start outside the envelope, and the states that put it there."""

    run: int
    start: list[float]
    states: list[str]


class Failure(TypedDict):
    """A run that did not pass."""

    run: int
    start: list[float]
    settings: dict[str, float]
    terminal_error: float
    effort_excess: float
    cost_excess: float
    solved: bool
    reasons: list[str]


class FailureRate(TypedDict):
    """The share of the runs that failed, and a bound on that share in all runs drawn alike."""

    observed: float
    upper_bound: float
    confidence: float


class Cause(TypedDict):
    """The share of one terminal expression's mean square miss that one cause explains."""

    expression: str
    cause: str
    share: float


class Grades(TypedDict):
    """The verdict on a set of runs, however they were flown."""

    passed: bool
    caveats: list[str]  # what qualifies `passed`; they are among the warnings too
    runs: int
    failed_runs: int
    stopped_runs: int  # that `stop_when` ended
    failure_rate: FailureRate
    reasons: list[str]
    warnings: list[str]
    unsolved_starts: int
    starts_breaking_constraints: int
    starts_outside_envelope: int
    terminal_error: Percentiles
    relative_terminal_error: Percentiles
    terminal: list[TerminalErrors]
    effort_excess: Percentiles
    cost_excess: Percentiles
    peak_command: Percentiles  # as a multiple of the optimal trajectory's
    commanded_effort: Percentiles  # likewise
    causes: list[Cause]
    final_time: Percentiles
    constraint_violation: float
    constraints: list[LeastMargin]
    domain: list[DomainViolation]
    statuses: dict[str, int]
    monitors: dict[str, Extremes]
    outside_envelope: list[OutsideStart]
    failures: list[Failure]


class SimulationSummary(Grades):
    """What `mecp.simulate` returns."""

    limits: AcceptanceLimits
