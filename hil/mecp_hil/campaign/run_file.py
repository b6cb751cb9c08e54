"""The file of one recorded run: numpy arrays, one of which holds its outline as JSON."""

import dataclasses
import hashlib
import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mecp_ground.io import files
from mecp_ground.io.formats import Content, Format
from mecp_ground.simulation.grading.outcome import Basis
from mecp_ground.simulation.runs import Track
from mecp_ground.simulation.scenario import NOISE, Trial
from mecp_hil.campaign.flight import Deadline, Flight
from mecp_onboard.errors import BadInput

_LARGEST_RUN = 1 << 30  # bytes once unpacked, so that a damaged size cannot exhaust memory
_DAMAGE = (
    *(ValueError, KeyError, TypeError, EOFError, MemoryError, RuntimeError, OSError),
    *(zipfile.BadZipFile, zlib.error),
)


def _add_restarts(run: Content) -> Content:
    """Version 1 only counted restarts. In lockstep each cost at least the step that met it."""
    lost = run["link"].get("restarts", 0) if run["mode"] == "lockstep" else 0
    return run | {
        "campaign": None,
        "aborted_outcomes": np.full(lost, Deadline.LOST, np.uint8),
        "restart_steps": np.empty(0, np.int64),
    }


def _add_cost(run: Content) -> Content:
    """Up to version 2 the cost was the effort, the final time fixed, and nothing constrained."""
    optimal = run["optimal_effort"]
    return run | {
        "own_time_to_go": np.full(len(run["statuses"]), np.nan),
        "cost": run["effort"],
        "margins": np.empty(0),
        "margin_times": np.empty(0),
        "optimal_cost": np.nan if optimal is None else optimal,
    }


def _add_draws(run: Content) -> Content:
    """Up to version 3 the plant was the problem's own, and only its parameters were kept."""
    drawn = {f"parameter {name}": [run["parameters"][name]] for name in run["disperse"]}
    return run | {"plant_hash": "", "draws": drawn | ({NOISE: []} if run["noisy"] else {})}


def _add_basis(run: Content) -> Content:
    """Up to version 4 no run stopped, and the optimum was nominal however the plant differed."""
    kinds = {name.split(" ")[0] for name in run["draws"]}
    basis = Basis.NOMINAL if run["foreign"] or kinds & {"parameter", "gain"} else Basis.OWN
    basis = Basis.CHARGED if "disturbance" in kinds else basis
    return run | {"stopped": np.array(False), "basis": basis, "replaced_cost": None}


FORMAT = Format("run", (_add_restarts, _add_cost, _add_draws, _add_basis))


@dataclass(frozen=True)
class Outline:
    """What is known of a run besides its steps."""

    index: int
    model_hash: str
    seed: int
    flown_on: dict[str, Any]
    finished: str
    seconds: float
    parameters: dict[str, float]
    terminal: list[float]
    monitors: dict[str, list[float]]  # the least and the most of each
    optimal_effort: float | None
    link: dict[str, int]
    draws: dict[str, list[float]]  # the trial's
    plant_hash: str  # of the file of another's plant; otherwise empty
    basis: str = Basis.OWN  # whose optimum it is
    replaced_cost: float | None = None  # of a first optimum, which the run showed to be none


@dataclass(frozen=True)
class Run:
    """A finished run. `optimal` has rows `[time_to_go, control...]`, or none without a solution."""

    outline: Outline
    flight: Flight
    optimal: np.ndarray
    optimal_cost: float  # NaN without a solution

    def track(self) -> Track:
        """What a picture of it needs."""
        parameters = np.array(list(self.outline.parameters.values()))
        return Track(self.outline.index, parameters, self.flight.flown(), self.optimal)

    def is_of(self, trial: Trial, free_time: bool) -> bool:
        """Whether it was flown from this trial's start, with its parameters and its noise."""
        flight = self.flight
        return (
            (free_time or flight.time_to_go[0] == trial.time_to_go)
            and np.array_equal(flight.states[0], trial.start)
            and np.array_equal(list(self.outline.parameters.values()), trial.parameters)
            and np.array_equal(flight.measured[0], trial.start + trial.noise(1)[0], equal_nan=True)
        )


def write_run(path: Path, run: Run, settings: Mapping[str, Any]) -> None:
    """Write a run of the campaign that has these settings."""
    outline = FORMAT.header | vars(run.outline) | {"campaign": _fingerprint(settings)}
    text = np.frombuffer(json.dumps(outline).encode(), np.uint8)
    with files.replacing(path) as scratch, scratch.open("wb") as file:
        arrays = vars(run.flight)
        np.savez(file, outline=text, optimal=run.optimal, optimal_cost=run.optimal_cost, **arrays)


def read_run(path: Path, index: int, settings: Mapping[str, Any], unmarked: bool) -> Run:
    """Run `index` of the campaign that has these settings; if `unmarked`, it need not say so."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            if sum(member.file_size for member in arrays.zip.infolist()) > _LARGEST_RUN:
                raise ValueError("too large")
            stored = json.loads(arrays["outline"].tobytes()) | dict(arrays)
        stored |= {"mode": settings["mode"], "disperse": settings.get("disperse", ())}
        stored["noisy"] = any(dict(settings.get("noise", {})).values())
        stored["foreign"] = bool(settings.get("plant"))
        content = FORMAT.migrate(stored, path)
        content["basis"] = Basis(content["basis"])
        optimal = content["optimal"], float(content["optimal_cost"])
        run = Run(_build(Outline, content), _build(Flight, content), *optimal)
        campaign = content["campaign"]
    except BadInput:
        raise
    except _DAMAGE:
        raise not_this_campaigns(path) from None
    if (
        not run.outline.index == index < settings["runs"]
        or (run.outline.model_hash, run.outline.seed) != (settings["model_hash"], settings["seed"])
        or not (unmarked if campaign is None else campaign == _fingerprint(settings))
    ):
        raise not_this_campaigns(path)
    return run


def not_this_campaigns(path: Path) -> BadInput:
    """The error for a run that cannot be counted."""
    return BadInput(
        f"{path} is damaged, or is not this campaign's. Restore it, or delete it and repeat the "
        "'mecp hil' command to fly that run again."
    )


def _fingerprint(settings: Mapping[str, Any]) -> str:
    """The same for equal settings, whether a number is written 1 or 1.0."""
    plain = json.loads(json.dumps(settings), parse_int=float)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def _build(kind: Any, values: Content) -> Any:
    return kind(**{field.name: values[field.name] for field in dataclasses.fields(kind)})
