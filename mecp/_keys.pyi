# Written by tests/key_stubs.py. See _keys.py.
# mypy: disable-error-code="override"

from typing import Any, Literal, overload

from mecp_ground.datasets.generate import DatasetSummary
from mecp_ground.simulation.results import (
    AcceptanceLimits,
    Cause,
    DomainViolation,
    Extremes,
    Failure,
    FailureRate,
    LeastMargin,
    OutsideStart,
    Percentiles,
    TerminalErrors,
)
from mecp_ground.training.result import TrainingSummary
from mecp_ground.workflows.solve_result import FoundArc, FoundExtremal, FoundPhase, Margin
from mecp_hil.bench.benchmark import BenchCase, Instructions, Summary
from mecp_hil.campaign.results import CampaignLimits, Deadlines, Difference, Latencies

class SolveKeys(dict[str, Any]):
    @overload
    def __getitem__(self, key: Literal["cost", "effort", "residual", "final_time"]) -> float: ...
    @overload
    def __getitem__(
        self,
        key: Literal[
            "control",
            "costate",
            "final_state",
            "multipliers",
            "terminal",
            "switches",
            "local_optima",
        ],
    ) -> list[float]: ...
    @overload
    def __getitem__(self, key: Literal["conjugate_time"]) -> float | None: ...
    @overload
    def __getitem__(self, key: Literal["ending", "conjugate_test"]) -> str: ...
    @overload
    def __getitem__(self, key: Literal["arcs"]) -> list[FoundArc]: ...
    @overload
    def __getitem__(self, key: Literal["phases"]) -> list[FoundPhase]: ...
    @overload
    def __getitem__(self, key: Literal["holding_control"]) -> list[float] | None: ...
    @overload
    def __getitem__(self, key: Literal["margins"]) -> list[Margin]: ...
    @overload
    def __getitem__(self, key: Literal["checks", "tried", "warnings"]) -> list[str]: ...
    @overload
    def __getitem__(self, key: Literal["extremals_found"]) -> int: ...
    @overload
    def __getitem__(self, key: Literal["others"]) -> list[FoundExtremal]: ...

class ExtremalKeys(dict[str, Any]):
    @overload
    def __getitem__(self, key: Literal["conjugate_time"]) -> float | None: ...
    @overload
    def __getitem__(self, key: Literal["ending"]) -> str: ...
    @overload
    def __getitem__(self, key: Literal["time_to_go", "effort"]) -> float: ...
    @overload
    def __getitem__(self, key: Literal["state", "costate"]) -> list[float]: ...

class DatasetKeys(dict[str, Any]):
    @overload
    def __getitem__(
        self, key: Literal["extremals", "samples", "cut_at_conjugate", "strays", "resumed_shards"]
    ) -> int: ...
    @overload
    def __getitem__(self, key: Literal["ended", "beaten"]) -> dict[str, int]: ...
    @overload
    def __getitem__(self, key: Literal["envelope_hit_rate"]) -> float | None: ...
    @overload
    def __getitem__(self, key: Literal["unsolved_anchors"]) -> int | None: ...
    @overload
    def __getitem__(self, key: Literal["method"]) -> str: ...
    @overload
    def __getitem__(self, key: Literal["seconds"]) -> float: ...

class TrainingKeys(dict[str, Any]):
    @overload
    def __getitem__(
        self, key: Literal["validation_mse", "validation_mse_physical", "seconds"]
    ) -> float: ...
    @overload
    def __getitem__(self, key: Literal["inputs"]) -> str: ...
    @overload
    def __getitem__(self, key: Literal["branches", "steps", "resumed_at_step"]) -> int: ...
    @overload
    def __getitem__(self, key: Literal["hidden"]) -> list[int]: ...
    @overload
    def __getitem__(self, key: Literal["displaced"]) -> str | None: ...

class SimulationKeys(dict[str, Any]):
    @overload
    def __getitem__(self, key: Literal["passed"]) -> bool: ...
    @overload
    def __getitem__(self, key: Literal["caveats", "reasons", "warnings"]) -> list[str]: ...
    @overload
    def __getitem__(
        self,
        key: Literal[
            "runs",
            "failed_runs",
            "stopped_runs",
            "unsolved_starts",
            "starts_breaking_constraints",
            "starts_outside_envelope",
        ],
    ) -> int: ...
    @overload
    def __getitem__(self, key: Literal["failure_rate"]) -> FailureRate: ...
    @overload
    def __getitem__(
        self,
        key: Literal[
            "terminal_error",
            "relative_terminal_error",
            "effort_excess",
            "cost_excess",
            "peak_command",
            "commanded_effort",
            "final_time",
        ],
    ) -> Percentiles: ...
    @overload
    def __getitem__(self, key: Literal["terminal"]) -> list[TerminalErrors]: ...
    @overload
    def __getitem__(self, key: Literal["causes"]) -> list[Cause]: ...
    @overload
    def __getitem__(self, key: Literal["constraint_violation"]) -> float: ...
    @overload
    def __getitem__(self, key: Literal["constraints"]) -> list[LeastMargin]: ...
    @overload
    def __getitem__(self, key: Literal["domain"]) -> list[DomainViolation]: ...
    @overload
    def __getitem__(self, key: Literal["statuses"]) -> dict[str, int]: ...
    @overload
    def __getitem__(self, key: Literal["monitors"]) -> dict[str, Extremes]: ...
    @overload
    def __getitem__(self, key: Literal["outside_envelope"]) -> list[OutsideStart]: ...
    @overload
    def __getitem__(self, key: Literal["failures"]) -> list[Failure]: ...
    @overload
    def __getitem__(self, key: Literal["limits"]) -> AcceptanceLimits: ...

class BuildKeys(dict[str, Any]):
    @overload
    def __getitem__(self, key: Literal["passed", "always_refined"]) -> bool: ...
    @overload
    def __getitem__(
        self, key: Literal["caveats", "reasons", "warnings", "mends", "advice"]
    ) -> list[str]: ...
    @overload
    def __getitem__(
        self,
        key: Literal[
            "runs",
            "failed_runs",
            "stopped_runs",
            "unsolved_starts",
            "starts_breaking_constraints",
            "starts_outside_envelope",
        ],
    ) -> int: ...
    @overload
    def __getitem__(self, key: Literal["failure_rate"]) -> FailureRate: ...
    @overload
    def __getitem__(
        self,
        key: Literal[
            "terminal_error",
            "relative_terminal_error",
            "effort_excess",
            "cost_excess",
            "peak_command",
            "commanded_effort",
            "final_time",
        ],
    ) -> Percentiles: ...
    @overload
    def __getitem__(self, key: Literal["terminal"]) -> list[TerminalErrors]: ...
    @overload
    def __getitem__(self, key: Literal["causes"]) -> list[Cause]: ...
    @overload
    def __getitem__(self, key: Literal["constraint_violation", "seconds"]) -> float: ...
    @overload
    def __getitem__(self, key: Literal["constraints"]) -> list[LeastMargin]: ...
    @overload
    def __getitem__(self, key: Literal["domain"]) -> list[DomainViolation]: ...
    @overload
    def __getitem__(self, key: Literal["statuses"]) -> dict[str, int]: ...
    @overload
    def __getitem__(self, key: Literal["monitors"]) -> dict[str, Extremes]: ...
    @overload
    def __getitem__(self, key: Literal["outside_envelope"]) -> list[OutsideStart]: ...
    @overload
    def __getitem__(self, key: Literal["failures"]) -> list[Failure]: ...
    @overload
    def __getitem__(self, key: Literal["limits"]) -> AcceptanceLimits: ...
    @overload
    def __getitem__(self, key: Literal["dataset"]) -> DatasetSummary: ...
    @overload
    def __getitem__(self, key: Literal["training"]) -> TrainingSummary: ...
    @overload
    def __getitem__(self, key: Literal["report"]) -> str: ...
    @overload
    def __getitem__(self, key: Literal["displaced"]) -> str | None: ...

class ExportKeys(dict[str, Any]):
    @overload
    def __getitem__(self, key: Literal["passed", "written"]) -> bool: ...
    @overload
    def __getitem__(
        self, key: Literal["caveats", "reasons", "warnings", "advice"]
    ) -> list[str]: ...
    @overload
    def __getitem__(
        self,
        key: Literal[
            "runs",
            "failed_runs",
            "stopped_runs",
            "unsolved_starts",
            "starts_breaking_constraints",
            "starts_outside_envelope",
            "bytes",
        ],
    ) -> int: ...
    @overload
    def __getitem__(self, key: Literal["failure_rate"]) -> FailureRate: ...
    @overload
    def __getitem__(
        self,
        key: Literal[
            "terminal_error",
            "relative_terminal_error",
            "effort_excess",
            "cost_excess",
            "peak_command",
            "commanded_effort",
            "final_time",
        ],
    ) -> Percentiles: ...
    @overload
    def __getitem__(self, key: Literal["terminal"]) -> list[TerminalErrors]: ...
    @overload
    def __getitem__(self, key: Literal["causes"]) -> list[Cause]: ...
    @overload
    def __getitem__(self, key: Literal["constraint_violation"]) -> float: ...
    @overload
    def __getitem__(self, key: Literal["constraints"]) -> list[LeastMargin]: ...
    @overload
    def __getitem__(self, key: Literal["domain"]) -> list[DomainViolation]: ...
    @overload
    def __getitem__(self, key: Literal["statuses"]) -> dict[str, int]: ...
    @overload
    def __getitem__(self, key: Literal["monitors"]) -> dict[str, Extremes]: ...
    @overload
    def __getitem__(self, key: Literal["outside_envelope"]) -> list[OutsideStart]: ...
    @overload
    def __getitem__(self, key: Literal["failures"]) -> list[Failure]: ...
    @overload
    def __getitem__(self, key: Literal["limits"]) -> AcceptanceLimits: ...
    @overload
    def __getitem__(self, key: Literal["precision", "backend"]) -> str: ...
    @overload
    def __getitem__(self, key: Literal["displaced"]) -> str | None: ...

class CampaignKeys(dict[str, Any]):
    @overload
    def __getitem__(
        self, key: Literal["passed", "emulated", "refine", "low_latency_mode"]
    ) -> bool: ...
    @overload
    def __getitem__(self, key: Literal["caveats", "reasons", "warnings"]) -> list[str]: ...
    @overload
    def __getitem__(
        self,
        key: Literal[
            "runs",
            "failed_runs",
            "stopped_runs",
            "unsolved_starts",
            "starts_breaking_constraints",
            "starts_outside_envelope",
            "planned_runs",
            "resumed_runs",
            "seed",
            "steps",
            "aborted_steps",
            "deadlines_missed",
        ],
    ) -> int: ...
    @overload
    def __getitem__(self, key: Literal["failure_rate"]) -> FailureRate: ...
    @overload
    def __getitem__(
        self,
        key: Literal[
            "terminal_error",
            "relative_terminal_error",
            "effort_excess",
            "cost_excess",
            "peak_command",
            "commanded_effort",
            "final_time",
        ],
    ) -> Percentiles: ...
    @overload
    def __getitem__(self, key: Literal["terminal"]) -> list[TerminalErrors]: ...
    @overload
    def __getitem__(self, key: Literal["causes"]) -> list[Cause]: ...
    @overload
    def __getitem__(self, key: Literal["constraint_violation", "rate"]) -> float: ...
    @overload
    def __getitem__(self, key: Literal["constraints"]) -> list[LeastMargin]: ...
    @overload
    def __getitem__(self, key: Literal["domain"]) -> list[DomainViolation]: ...
    @overload
    def __getitem__(self, key: Literal["statuses", "link", "injected"]) -> dict[str, int]: ...
    @overload
    def __getitem__(self, key: Literal["monitors"]) -> dict[str, Extremes]: ...
    @overload
    def __getitem__(self, key: Literal["outside_envelope"]) -> list[OutsideStart]: ...
    @overload
    def __getitem__(self, key: Literal["failures"]) -> list[Failure]: ...
    @overload
    def __getitem__(
        self,
        key: Literal[
            "model",
            "model_hash",
            "mode",
            "target",
            "where",
            "backend",
            "host",
            "record",
            "report",
            "finished",
            "overview",
        ],
    ) -> str: ...
    @overload
    def __getitem__(self, key: Literal["limits"]) -> CampaignLimits: ...
    @overload
    def __getitem__(self, key: Literal["target_says"]) -> dict[str, str]: ...
    @overload
    def __getitem__(self, key: Literal["deadlines"]) -> Deadlines: ...
    @overload
    def __getitem__(self, key: Literal["latency_us"]) -> Latencies: ...
    @overload
    def __getitem__(self, key: Literal["then"]) -> dict[str, Any]: ...

class ReplayKeys(dict[str, Any]):
    @overload
    def __getitem__(self, key: Literal["passed"]) -> bool: ...
    @overload
    def __getitem__(self, key: Literal["reasons"]) -> list[str]: ...
    @overload
    def __getitem__(
        self, key: Literal["runs", "planned_runs", "steps", "statuses_differing"]
    ) -> int: ...
    @overload
    def __getitem__(self, key: Literal["recorded_on", "target", "where"]) -> str: ...
    @overload
    def __getitem__(self, key: Literal["difference"]) -> Difference: ...
    @overload
    def __getitem__(self, key: Literal["tolerance"]) -> float: ...

class BenchKeys(dict[str, Any]):
    @overload
    def __getitem__(
        self,
        key: Literal[
            "model", "model_hash", "precision", "target", "where", "backend", "host", "out"
        ],
    ) -> str: ...
    @overload
    def __getitem__(self, key: Literal["steps", "seed", "stack_bytes"]) -> int: ...
    @overload
    def __getitem__(self, key: Literal["emulated", "refine", "low_latency_mode"]) -> bool: ...
    @overload
    def __getitem__(self, key: Literal["target_says"]) -> dict[str, str]: ...
    @overload
    def __getitem__(self, key: Literal["step_us", "round_trip_us"]) -> Summary: ...
    @overload
    def __getitem__(self, key: Literal["instructions"]) -> Instructions: ...
    @overload
    def __getitem__(self, key: Literal["cases"]) -> list[BenchCase]: ...
