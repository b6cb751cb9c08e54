"""A model: a folder of data alone, with `problem.toml`, `policy.tflite` and `manifest.json`."""

import functools
import hashlib
import json
import math
import typing
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from mecp_ground.io.files import read_bytes, read_versioned, write_file, write_json
from mecp_ground.model.features import Features
from mecp_ground.model.network import Network
from mecp_ground.model.scaling import Ranges, Shooting
from mecp_ground.model.tflite_file import from_tflite
from mecp_ground.problems import settings
from mecp_ground.problems.loader import PROBLEM_FILE, Location, load_problem, locate
from mecp_ground.problems.problem import Problem
from mecp_onboard.errors import BadInput

FORMAT_VERSION = 1
MANIFEST, POLICY = "manifest.json", "policy.tflite"
MAX_POLICY_BYTES = 4 << 20
_SCALING = {"features": Features, "ranges": Ranges, "shooting": Shooting}


@dataclass(frozen=True)
class Model:
    """A trained controller. `policy`, the `.tflite` file, is the one source of its weights."""

    folder: Path
    problem: Problem
    policy: bytes = field(repr=False)
    features: Features
    ranges: Ranges
    shooting: Shooting
    training: dict[str, Any]
    measured: dict[str, Any] | None = None

    @property
    def name(self) -> str:
        return self.problem.name

    @functools.cached_property
    def network(self) -> Network:
        return from_tflite(self.policy)

    @property
    def precision(self) -> str:
        return self.network.precision

    @property
    def can_refine(self) -> bool:
        return not self.features.plain

    @functools.cached_property
    def hash(self) -> str:
        """Of everything that decides a command."""
        parts = [self.problem.hash, hashlib.sha256(self.policy).hexdigest(), self._scaling()]
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()

    def _scaling(self) -> dict[str, Any]:
        return {key: asdict(getattr(self, key)) for key in _SCALING}

    @property
    def manifest(self) -> dict[str, Any]:
        policy = hashlib.sha256(self.policy).hexdigest()
        return {
            "format": "mecp-model",
            "format_version": FORMAT_VERSION,
            "name": self.name,
            "precision": self.precision,
            "hashes": {"model": self.hash, PROBLEM_FILE: self.problem.hash, POLICY: policy},
            "scaling": self._scaling(),
            "training": self.training,
            "measured": self.measured,
        }

    def save(self) -> None:
        """Write the folder. The manifest goes last, and its hashes expose a half-written model."""
        write_file(self.folder / POLICY, self.policy)
        write_file(self.folder / PROBLEM_FILE, self.problem.toml)
        write_json(self.folder / MANIFEST, self.manifest)


def check_destination(folder: Path, problem: Problem) -> None:
    """Refuse a place where saving a model of `problem` would replace anything but a model."""
    if (folder / MANIFEST).exists():
        try:
            read_versioned(folder / MANIFEST, "model", FORMAT_VERSION)
        except BadInput as error:
            raise BadInput(
                f"No model can be written to {folder}; choose another. {error}"
            ) from None
    elif folder.is_file() or (
        (folder / PROBLEM_FILE).exists() and load_problem(folder / PROBLEM_FILE) != problem
    ):
        raise BadInput(f"A model in {folder} would replace another file. Choose a new folder.")


def load_model(name: Location) -> Model:
    """A built-in model or a model folder, checked against its hashes."""
    folder = locate(name, "model")
    if folder.name in (MANIFEST, POLICY, PROBLEM_FILE) and folder.is_file():
        folder = folder.parent
    if not (folder / MANIFEST).is_file():
        raise BadInput(
            f"{folder} is not a model: it has no {MANIFEST}. Make one with `mecp build`."
        )
    manifest = read_versioned(folder / MANIFEST, "model", FORMAT_VERSION)
    problem, policy = (
        load_problem(folder / PROBLEM_FILE),
        read_bytes(folder / POLICY, MAX_POLICY_BYTES),
    )
    culprit = MANIFEST
    try:
        scaling = {key: _typed(kind, manifest["scaling"][key]) for key, kind in _SCALING.items()}
        model = Model(
            folder,
            problem,
            policy,
            training=dict(manifest["training"]),
            measured=manifest["measured"],
            **scaling,
        )
        hashes = {PROBLEM_FILE: problem.hash, POLICY: hashlib.sha256(policy).hexdigest()}
        changed = [file for file, found in hashes.items() if manifest["hashes"][file] != found]
        culprit = changed[0] if changed else MANIFEST
        if not changed and manifest["hashes"]["model"] == model.hash and _consistent(model):
            return model
    except (KeyError, TypeError, ValueError, OverflowError):
        pass
    raise BadInput(
        f"{folder / culprit} is damaged, or was changed after the model was made. Restore it, or "
        "make the model again with `mecp build`."
    )


def _typed(kind: Any, value: Any) -> Any:
    """`value` as `kind`, down to plain numbers: these end up in generated source."""
    if typing.get_origin(kind) is tuple:
        return tuple(_typed(typing.get_args(kind)[0], item) for item in value)
    if kind not in (bool, int, float):
        return kind(**{k: _typed(t, value[k]) for k, t in typing.get_type_hints(kind).items()})
    if not math.isfinite(value):
        raise ValueError
    return kind(value)


def _consistent(model: Model) -> bool:
    """Whether sizes and indices fit: flight code checks none of them."""
    problem, features, shooting = model.problem, model.features, model.shooting
    n, m, s = len(problem.states), len(problem.controls), len(problem.terminal)
    inputs = (
        1 + len(features.free_states) + (0 if features.plain else s + len(features.weak_misses))
    )
    outputs = m if features.plain else m + n
    *bounds, surge = asdict(model.ranges).values()
    return (
        problem.period > 0
        and [len(bound) for bound in bounds] == [n, n, inputs, inputs, outputs, outputs]
        and all(a < b for i in (0, 2, 4) for a, b in zip(bounds[i], bounds[i + 1], strict=True))
        and (model.network.widths[0], model.network.widths[-1]) == (inputs, outputs)
        and (len(features.state_degrees), len(features.terminal_degrees)) == (n, s)
        and all(0 <= degree <= n for degree in features.state_degrees + features.terminal_degrees)
        and all(0 <= index < n for index in features.free_states)
        and all(0 <= index < s and not features.plain for index in features.weak_misses)
        and all(len(pair) == 2 and 0 <= pair[1] < m for pair in features.steering)
        and features.weak_time >= 0
        and surge >= 1
        and len(shooting.units) == n
        and 0 <= features.coast_steps <= settings.MAX_RK4_STEPS
        and 1 <= shooting.rk4_steps <= settings.MAX_RK4_STEPS
        and 1 <= shooting.newton_steps <= settings.MAX_NEWTON_STEPS
    )
