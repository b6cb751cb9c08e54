"""A model: a folder of data alone, with `problem.toml`, `policy.tflite` and `manifest.json`."""

import functools
import hashlib
import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from mecp_ground.io.files import json_text, read_bytes, write_files
from mecp_ground.io.formats import Content, Format
from mecp_ground.model.checks import consistent, typed
from mecp_ground.model.features import Features
from mecp_ground.model.scaling import Ranges, Shooting
from mecp_ground.model.weights.network import Network
from mecp_ground.model.weights.tflite_file import from_tflite
from mecp_ground.problems.loader import PROBLEM_FILE, Location, load_problem, locate
from mecp_ground.problems.problem import Problem
from mecp_onboard.errors import BadInput
from mecp_onboard.runtime.verdict import FAILED, PASSED, UNCHECKED

MANIFEST, POLICY = "manifest.json", "policy.tflite"
FILES = (POLICY, PROBLEM_FILE, MANIFEST)
MAX_POLICY_BYTES = 4 << 20
_SCALING = {"features": Features, "ranges": Ranges, "shooting": Shooting}

# The fields that each version after the first added to `scaling`, with the values that make a
# model fly as it did before. The hash leaves those values out, so a model keeps its hash for good:
# run records and deployed boards know it by that.
_ADDED: tuple[dict[str, Content], ...] = (
    {
        "features": {"horizon": 0.0, "whitening": None, "branches": 1},
        "shooting": {"longest": 0.0, "always": False},
    },
    {"features": {"planner": None, "last_steps": None, "trend": None}},  # late 2 has the last two
    {"features": {"estimator": None}},
)
# The planners of version 3, and the first of version 4, have no control that rests at zero.
_COASTING = {"coast_groups": -1, "dead_bands": 0.0}


def _with_fields(added: dict[str, Content], manifest: Content) -> Content:
    scaling = {key: added.get(key, {}) | part for key, part in dict(manifest["scaling"]).items()}
    return manifest | {"scaling": scaling}


FORMAT = Format("model", tuple(functools.partial(_with_fields, added) for added in _ADDED))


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
    before_coasting: bool = False  # its planner is stored, and hashed, without _COASTING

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

    @property
    def verdict(self) -> str:
        """Of the check that `build` or `export` made. Figures that give none are no check."""
        passed = self.measured.get("passed") if isinstance(self.measured, dict) else None
        return PASSED if passed is True else FAILED if passed is False else UNCHECKED

    @functools.cached_property
    def hash(self) -> str:
        """Of everything that decides a command."""
        scaling = self._scaling()
        for added in _ADDED:
            for key, neutral in added.items():
                unused = [name for name, value in neutral.items() if scaling[key][name] == value]
                scaling[key] = {k: v for k, v in scaling[key].items() if k not in unused}
        parts = [self.problem.hash, hashlib.sha256(self.policy).hexdigest(), scaling]
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()

    def _scaling(self) -> dict[str, Any]:
        scaling = {key: asdict(getattr(self, key)) for key in _SCALING}
        if self.before_coasting:
            for name in _COASTING:
                del scaling["features"]["planner"][name]
        return scaling

    @property
    def manifest(self) -> dict[str, Any]:
        policy = hashlib.sha256(self.policy).hexdigest()
        return FORMAT.header | {
            "name": self.name,
            "precision": self.precision,
            "hashes": {"model": self.hash, PROBLEM_FILE: self.problem.hash, POLICY: policy},
            "scaling": self._scaling(),
            "training": self.training,
            "measured": self.measured,
        }

    def files(self) -> dict[str, bytes]:
        """The folder's content. The manifest is last, as its hashes expose a half-written model."""
        contents = self.policy, self.problem.toml.encode(), json_text(self.manifest).encode()
        return dict(zip(FILES, contents, strict=True))

    def save(self) -> None:
        """Write the folder, over whatever is there. See `mecp_ground.model.destination`."""
        write_files(self.folder, self.files())


def load_model(name: Location) -> Model:
    """A built-in model or a model folder, checked against its hashes."""
    folder = locate(name, "model")
    if folder.name in FILES and folder.is_file():
        folder = folder.parent
    if not (folder / MANIFEST).is_file():
        raise BadInput(
            f"{folder} is not a model: it has no {MANIFEST}. Make one with `mecp build`."
        )
    manifest = FORMAT.read(folder / MANIFEST)
    problem = load_problem(folder / PROBLEM_FILE)
    policy = read_bytes(folder / POLICY, MAX_POLICY_BYTES)
    culprit = MANIFEST
    try:
        planner = manifest["scaling"]["features"]["planner"]
        if before_coasting := isinstance(planner, dict) and planner.keys().isdisjoint(_COASTING):
            planner |= {name: [none] * len(problem.controls) for name, none in _COASTING.items()}
        scaling = {key: typed(kind, manifest["scaling"][key]) for key, kind in _SCALING.items()}
        model = Model(
            folder,
            problem,
            policy,
            training=dict(manifest["training"]),
            measured=manifest["measured"],
            before_coasting=before_coasting,
            **scaling,
        )
        hashes = {PROBLEM_FILE: problem.hash, POLICY: hashlib.sha256(policy).hexdigest()}
        changed = [file for file, found in hashes.items() if manifest["hashes"][file] != found]
        culprit = changed[0] if changed else MANIFEST
        whole = not changed and manifest["hashes"]["model"] == model.hash
        if whole and consistent(problem, model.network, **scaling):
            return model
    except (KeyError, TypeError, ValueError, OverflowError):
        pass
    raise BadInput(
        f"{folder / culprit} is damaged, or was changed after the model was made. Restore it, or "
        "make the model again with `mecp build`."
    )
