"""The samples of each round of training: a few shards of the dataset, and recovery around them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from mecp_ground.datasets.dataset import Dataset
from mecp_ground.datasets.paths import paths_through
from mecp_ground.datasets.samples import Samples, join
from mecp_ground.equations.system import compile_system
from mecp_ground.io.progress import Progress
from mecp_ground.training.branches import find_branches
from mecp_ground.training.design import Design
from mecp_ground.training.inputs import (
    choose_features,
    choose_last_steps,
    whitened_features,
)
from mecp_ground.training.kicks import kicked_samples
from mecp_ground.training.ranges import longest_shot
from mecp_ground.training.recovery import early_samples, recovery_samples
from mecp_ground.training.whitening import fit_horizon
from mecp_onboard.errors import BadInput, NoSolution

ROUND_SAMPLES = 200_000
HELD_OUT = 10  # every tenth extremal, whole, is never trained on
FIRST_SHARDS = 4  # which the features and the ranges are chosen from
KICKED_PATHS = 400  # the extremals that are kicked; the dataset covers the space between them
FITTED = 50_000  # samples for a least-squares fit of a few hundred coefficients
PROBES = 2000  # samples that are enough to measure a rate or an error


class Rounds:
    """Chooses the features, and then gives any round's samples."""

    def __init__(
        self, dataset: Dataset, design: Design, rng: np.random.Generator, progress: Progress
    ):
        self.dataset, self.design = dataset, design
        self.system = system = compile_system(dataset.problem)
        self.first = range(min(dataset.plan.shards, FIRST_SHARDS))
        whole = dataset.read(0)[0]
        self._branches = None
        if design.inputs != "plain":
            self._branches = find_branches(whole, dataset.problem.final_time)
        self._branch_of = np.zeros(dataset.plan.extremals if self._branches else 0, np.int8)
        self.validation = self._read(self.first, held_out=True, rng=rng)
        probes = self.validation[:PROBES]
        self.longest_shot = longest_shot(system, probes)
        features = choose_features(system, probes, design.inputs, gentle=not self.longest_shot)
        self._early = self._kicked = self.validation[:0]
        if features is None:
            progress("Solving disturbed flights", 0, 0)
            self._kicked = self._kick(whole[whole.extremals % HELD_OUT > 0], rng)
            features = whitened_features(system, probes, design.horizon)
            features = fit_horizon(system, features, self._kicked.choose(FITTED, rng))
            self.validation = self.validation[self.validation.times >= self._kicked.times.min()]
        elif features.weak_misses and design.recovery:
            self._early = early_samples(system, self._read(self.first, False, rng), rng)
        self.shootable = probes  # samples of the times to go at which refinement works
        if self.longest_shot and len(self._kicked):
            short = self._kicked.times <= max(self.longest_shot, self._kicked.times.min())
            self.shootable = self._kicked[short].choose(PROBES, rng)
        if design.solve_last and not features.last_steps:
            features = replace(features, last_steps=choose_last_steps(system, whole))
        count = len(self._branches.centres) if self._branches else 1
        self.features = replace(features, branches=count)

    def samples(self, shards: Sequence[int], rng: np.random.Generator) -> tuple[Samples, int]:
        """A round's samples, and how many at their head are of the dataset."""
        nominal = self._read(shards, held_out=False, rng=rng)
        if self.features.whitening:
            nominal = nominal[nominal.times >= self._kicked.times.min()][: ROUND_SAMPLES // 2]
            return join([nominal, self._kicked.choose(ROUND_SAMPLES // 2, rng)]), len(nominal)
        if self.features.plain or not self.design.recovery:
            return nominal, len(nominal)
        count = int(self.design.recovery * len(nominal))
        recovery = recovery_samples(self.system, nominal, count, rng)
        return join([nominal, recovery, self._early.choose(count, rng)]), len(nominal)

    def branch_of(self, samples: Samples) -> np.ndarray:
        """Recovery stays on the branch of the extremal that it left, whose number it bears."""
        return self._branch_of[samples.extremals] if self._branches else np.zeros(len(samples), int)

    def _read(self, shards: Sequence[int], held_out: bool, rng: np.random.Generator) -> Samples:
        """A shuffled share of each shard's training or held-out samples."""
        parts, period = [], self.dataset.problem.period
        for index in shards:
            samples = self.dataset.read(index)[0]
            if self._branches and len(samples):
                numbers, branches = self._branches.of(samples)
                self._branch_of[numbers] = branches
            wanted = (samples.extremals % HELD_OUT == 0) == held_out
            wanted = np.flatnonzero(wanted & (samples.times >= period * (1 - 1e-9)))
            parts.append(samples[rng.permutation(wanted)[: ROUND_SAMPLES // len(shards)]])
        found = join(parts)
        if not len(found):
            raise BadInput(
                f"{self.dataset.folder} has too few samples to train on. Generate more extremals."
            )
        return found[rng.permutation(len(found))]

    def _kick(self, whole: Samples, rng: np.random.Generator) -> Samples:
        starts = whole[np.diff(whole.extremals, append=-1) != 0]
        chosen = starts.extremals[:KICKED_PATHS]
        if self.design.focus:
            width = np.ptp(starts.states, axis=0) + 1e-300
            distances = KDTree(self.design.focus / width).query(starts.states / width)[0]
            half = KICKED_PATHS // 2
            chosen = np.r_[chosen[:half], starts.extremals[np.argsort(distances)[:half]]]
        if len(chosen):
            paths, numbers = paths_through(self.system, whole[np.isin(whole.extremals, chosen)])
            if len(paths):
                return kicked_samples(self.system, paths, numbers, self.longest_shot, rng)
        raise NoSolution(
            f"No extremal in {self.dataset.folder} could be solved again from its samples. "
            "Generate more of them, with a shorter step. If the dynamics have abs, sign, min or "
            "max, round them with tanh."
        )
