"""A campaign's record: a folder to which each run is added, whole, as it ends."""

import contextlib
import dataclasses
import fcntl
import json
import os
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mecp_ground.io import files
from mecp_ground.model.stored import Model, load_model
from mecp_hil.campaign.flight import Flight
from mecp_onboard.errors import BadInput

_VERSION = 1
_HEADER = "campaign.json"
SUMMARY = "summary.json"
_LARGEST_RUN = 1 << 30
_DAMAGE = (
    *(ValueError, KeyError, TypeError, EOFError, MemoryError, RuntimeError, OSError),
    *(zipfile.BadZipFile, zlib.error),
)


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


@dataclass(frozen=True)
class Run:
    """A finished run. `optimal` has rows `[time_to_go, control...]`, or none without a solution."""

    outline: Outline
    flight: Flight
    optimal: np.ndarray


@dataclass(frozen=True)
class Record:
    """`settings` are all that decides what the campaign flies."""

    folder: Path
    settings: dict[str, Any]

    @classmethod
    def open(cls, folder: Path) -> "Record":
        """An existing record."""
        if not (folder / _HEADER).is_file():
            raise BadInput(f"{folder} has no {_HEADER}. Give the folder that 'mecp hil' wrote.")
        settings = files.read_versioned(folder / _HEADER, "campaign", _VERSION).get("settings")
        kinds = {"model_hash": str, "runs": int, "refine": bool}
        if not isinstance(settings, dict) or any(
            not isinstance(settings.get(key), kind) for key, kind in kinds.items()
        ):
            raise BadInput(f"{folder / _HEADER} is damaged. Restore it, or fly the campaign again.")
        return cls(folder, settings)

    def model(self) -> Model:
        """The copy of the model that was flown."""
        return load_model(self.folder / "model")

    def finished(self) -> list[int]:
        """The indices of the recorded runs, in order."""
        names = (path.stem for path in (self.folder / "runs").glob("*.npz"))
        return sorted({int(name) for name in names if name.isascii() and name.isdigit()})

    def add(self, run: Run) -> None:
        """Put a run on the disk."""
        outline = {"format": "mecp-run", "format_version": _VERSION} | vars(run.outline)
        text = np.frombuffer(json.dumps(outline).encode(), np.uint8)
        with files.replacing(self._path(run.outline.index)) as scratch, scratch.open("wb") as file:
            np.savez(file, outline=text, optimal=run.optimal, **vars(run.flight))

    def read(self, index: int) -> Run:
        """A recorded run."""
        path = self._path(index)
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                if sum(member.file_size for member in arrays.zip.infolist()) > _LARGEST_RUN:
                    raise ValueError("too large")
                outline = json.loads(arrays["outline"].tobytes())
                run = Run(_build(Outline, outline), _build(Flight, arrays), arrays["optimal"])
            if (run.outline.index, run.outline.model_hash) != (index, self.settings["model_hash"]):
                raise ValueError("another campaign's")
        except _DAMAGE:
            raise BadInput(
                f"{path} is damaged, or is not this campaign's. Restore it, or delete it and "
                "repeat the 'mecp hil' command to fly that run again."
            ) from None
        return run

    def check_free(self) -> None:
        """Refuse a folder with anything in it but an unfinished record of this same campaign."""
        if not (self.folder / _HEADER).exists():
            if self.folder.is_file() or any(self.folder.glob("[!.]*")):
                raise BadInput(
                    f"{self.folder} is a file, or holds other files. Give a new folder as --out."
                )
            return
        before = Record.open(self.folder).settings
        if changed := [key for key, value in self.settings.items() if before.get(key) != value]:
            raise BadInput(
                f"{self.folder} records a campaign that differs in: {', '.join(changed)}. Repeat "
                "its options to resume it, or give a new folder as --out."
            )
        if (self.folder / SUMMARY).exists() and len(self.finished()) >= self.settings["runs"]:
            raise BadInput(
                f"{self.folder} records a finished campaign. Give a new folder as --out, or "
                "delete this one."
            )

    @contextlib.contextmanager
    def writing(self, model: Model) -> Iterator[None]:
        """Create the record or take it up again, and keep other campaigns out of it meanwhile."""
        self.folder.mkdir(parents=True, exist_ok=True)
        lock = os.open(self.folder, os.O_RDONLY)
        try:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise BadInput(
                    f"Another campaign is writing to {self.folder}. Give a new folder as --out."
                ) from None
            self.check_free()
            # Beside a full set of runs, the summary of an earlier stop would pass for the end.
            (self.folder / SUMMARY).unlink(missing_ok=True)
            header = {"format": "mecp-campaign", "format_version": _VERSION}
            files.write_json(self.folder / _HEADER, header | {"settings": self.settings})
            dataclasses.replace(model, folder=self.folder / "model").save()
            for leftover in self.folder.rglob(".*.partial"):
                leftover.unlink()
            yield
        finally:
            os.close(lock)

    def _path(self, index: int) -> Path:
        return self.folder / "runs" / f"{index:06d}.npz"


def _build(kind: Any, values: Any) -> Any:
    return kind(**{field.name: values[field.name] for field in dataclasses.fields(kind)})
