"""The paper's timing test, for each back end and precision, and the file that keeps its samples."""

import json
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import NotRequired, TypedDict, cast

import numpy as np

from mecp_board.packaging.native import arm_package
from mecp_board.packaging.vectors import flown_requests
from mecp_ground.io.extras import require
from mecp_ground.io.files import write_file
from mecp_ground.io.progress import Progress
from mecp_ground.model.destination import check_not_a_model
from mecp_ground.model.stored import Model
from mecp_ground.simulation.grading.acceptance import summary
from mecp_ground.workflows.export import in_precision
from mecp_hil.bench.timing import send_steps
from mecp_hil.link import wire
from mecp_hil.link.connection import Connection, connect
from mecp_onboard.errors import BadInput
from mecp_onboard.link.protocol import NONCE_SIZE
from mecp_onboard.runtime.disk import writing

_MAX_STEPS = 1_000_000  # every sample is kept, in memory and in the file
_FRAMED = 100  # requests: a frame's cost hardly depends on its numbers, so few will do


class Summary(TypedDict):
    p50: float
    p99: float
    max: float


class Instructions(TypedDict):
    """The most ARM instructions that each part took. A plain network has no `refined_step`.

    `step` is over flown and spoilt requests. Of the flown alone, `step_in_flight` is the most and
    `typical_step` the median.
    """

    network: int
    typical_step: int
    step_in_flight: int
    step: int
    refined_step: int | None
    framing: int


class BenchCase(TypedDict):
    """The times of one back end and precision. Only `qemu` gives the last two keys."""

    model: str
    model_hash: str
    precision: str
    steps: int
    seed: int
    target: str
    where: str
    emulated: bool
    refine: bool
    backend: str
    target_says: dict[str, str]
    low_latency_mode: bool
    host: str
    step_us: Summary
    round_trip_us: Summary
    instructions: NotRequired[Instructions]
    stack_bytes: NotRequired[int]


class BenchSummary(BenchCase):
    """The first case, with all of them in `cases`. `out` is the file of samples, if one is kept."""

    cases: list[BenchCase]
    out: NotRequired[str]


@dataclass(frozen=True)
class Benchmark:
    """What to time, and where. Each pair of a back end and a precision is a case."""

    target: str | None
    port: str | None
    baud: int
    steps: int
    refine: bool
    backends: Sequence[str]
    precisions: Sequence[str]
    seed: int

    def __post_init__(self) -> None:
        if not 1 <= self.steps <= _MAX_STEPS:
            raise BadInput(f"--steps takes a number from 1 to {_MAX_STEPS:,}, not {self.steps}.")
        if self.port is not None and (self.backends or self.precisions):
            raise BadInput(
                "A board runs the back end and the precision that it was deployed with. Deploy "
                "each case in turn, and give bench the model that you deployed."
            )

    def connections(self) -> list[Connection]:
        """One for each back end."""
        target = (self.target or "local") if self.port is None else self.target
        return [
            Connection(self.port, target, self.baud, self.refine, backend)
            for backend in self.backends or ["numba"]
        ]


def run_benchmark(
    model: Model, benchmark: Benchmark, out: str | Path | None, progress: Progress
) -> tuple[BenchSummary, list[list[float]]]:
    """Time every case, and also return its samples.

    A board's samples are always kept: without `out`, under a dated name.
    """
    if out is None and benchmark.port is None:
        return _time_cases(model, benchmark, progress)
    if out is None:
        out = time.strftime("mecp-bench-%Y%m%d-%H%M%S.json")
    if Path(out).is_dir():
        raise BadInput(f"{out} is a folder. Give --out the name of a file.")
    check_not_a_model(Path(out))
    _check_room(Path(out), benchmark)
    result, samples = _time_cases(model, benchmark, progress)
    header = {"format": "mecp-bench", "format_version": 1, "mecp": version("mecp")}
    write_file(Path(out), json.dumps({**header, **result, "samples_us": samples}) + "\n")
    result["out"] = str(out)
    return result, samples


def _check_room(out: Path, benchmark: Benchmark) -> None:
    """So that a place that cannot take even the shortest samples costs no measurement."""
    with writing(out):
        out.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=out.parent) as trial:
            trial.write(b"0.0, " * benchmark.steps)


def _time_cases(
    model: Model, benchmark: Benchmark, progress: Progress
) -> tuple[BenchSummary, list[list[float]]]:
    connections = benchmark.connections()
    timed = [
        _time_case(variant, connection, benchmark.steps, benchmark.seed, progress)
        for variant in _variants(model, benchmark.precisions)
        for connection in connections
    ]
    cases = [case for case, _ in timed]
    return cast(BenchSummary, {**cases[0], "cases": cases}), [samples for _, samples in timed]


def _variants(model: Model, precisions: Sequence[str]) -> Iterator[Model]:
    for precision in precisions or [model.precision]:
        if precision == model.precision:
            yield model
            continue
        yield in_precision(model, precision)


def _time_case(
    model: Model, connection: Connection, steps: int, seed: int, progress: Progress
) -> tuple[BenchCase, list[float]]:
    with connect(connection, model, seed, progress) as (link, facts):
        times = send_steps(link, flown_requests(model, steps, seed), progress)
    case = {
        "model": model.name,
        "model_hash": model.hash,
        "precision": model.precision,
        "steps": steps,
        "seed": seed,
        **facts,
        "step_us": summary(times.compute_us),
        "round_trip_us": summary(times.round_trip_us),
    }
    if connection.target == "qemu":
        progress("Counting instructions", 0, 0)
        case["instructions"], case["stack_bytes"] = _count_instructions(model, seed)
    return cast(BenchCase, case), times.compute_us.tolist()


def _count_instructions(model: Model, seed: int) -> tuple[dict[str, int | None], int]:
    require("unicorn", "board")
    from mecp_board.emulators.instructions import count_framing, count_steps, workload

    executable, work = arm_package(model).executable, workload(model, seed)
    requests = np.vstack(work.flown + work.spoilt)
    framed = enumerate(requests[:: max(1, len(requests) // _FRAMED)], start=1)
    end = 1 + len(model.problem.own_states)
    frames = [wire.step(sequence, 0, row[0], row[1:end]) for sequence, row in framed]
    framing = count_framing(executable, wire.hello(0, bytes(NONCE_SIZE), refine=False), frames)
    counts, stack_bytes = count_steps(executable, model, work)
    return counts | {"framing": framing}, stack_bytes
