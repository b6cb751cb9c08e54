"""Generating a dataset: the paper's Procedure 1, a shard at a time.

A shard depends on the plan and its own index alone. So the dataset is the same for any number of
workers, and an interrupted run resumes by making the shards that are missing.
"""

import collections
import functools
import time
from dataclasses import replace
from pathlib import Path
from typing import TypedDict

import numpy as np

from mecp_ground.datasets.courses import make_course_shard
from mecp_ground.datasets.dataset import COLLOCATION, MANIFEST, Dataset, Plan, read_plan
from mecp_ground.datasets.paths import PathAnchors
from mecp_ground.datasets.sampling import plan_sampler
from mecp_ground.datasets.shards import make_shard
from mecp_ground.equations.symbolic import has_control_law
from mecp_ground.equations.system import compile_system
from mecp_ground.integrator.sweep import Ending
from mecp_ground.io.files import write_file
from mecp_ground.io.progress import Progress, announce, silent
from mecp_ground.io.workers import run_tasks
from mecp_ground.problems import fields
from mecp_ground.problems.loader import PROBLEM_FILE
from mecp_ground.problems.problem import Problem
from mecp_ground.problems.settings import MAX_EXTREMALS
from mecp_ground.solvers.bulk.survey import MOST_INTERVALS, survey_of
from mecp_ground.solvers.references import needs_planning, no_course_found
from mecp_ground.solvers.relaxation import shootable
from mecp_onboard.errors import BadInput

EXTREMALS, RELAXED_EXTREMALS = 40_000, 4_000  # by default; a relaxed one is far dearer
COURSES, SHARD_COURSES = 4_000, 250
MAX_SAMPLES = 10_000  # on one extremal
SHARD_VALUES = 4_500_000  # about 36 MB, of which a worker holds three copies
_GENERATING = "Generating optimal trajectories"
_FAULTS = (Ending.LEGENDRE, Ending.DOMAIN, Ending.NOT_FINITE, Ending.DRIFT)


class DatasetSummary(TypedDict):
    """What `mecp.generate` returns."""

    extremals: int
    samples: int
    cut_at_conjugate: int
    ended: dict[str, int]  # the extremals that each other fault ended
    beaten: dict[str, int]  # the extremals that a cheaper rival shortened, and the samples lost
    strays: int
    envelope_hit_rate: float | None
    unsolved_anchors: int | None
    method: str  # envelope or uniform for backward extremals, or collocation
    resumed_shards: int
    seconds: float


def make_plan(
    problem: Problem, extremals: int | None, step: float | None, method: str | None, seed: int
) -> Plan:
    """Fill in what was not asked for from the problem's [sampling] and the defaults."""
    announce("Solving seed trajectories")
    asked = problem.sampling
    method = fields.choice(method or asked.method, "sampling", ("envelope", "uniform"))
    lawful = has_control_law(problem) and not problem.constraints
    if not lawful or (method == "envelope" and needs_planning(problem)):
        return _plan_courses(problem, extremals, step, method, seed)
    relaxed = method == "envelope" and not shootable(compile_system(problem))
    usual = asked.extremals or (RELAXED_EXTREMALS if relaxed else EXTREMALS)
    extremals = fields.whole(
        usual if extremals is None else extremals, "extremals", 1, MAX_EXTREMALS
    )
    step = fields.number(
        asked.step or problem.final_time / 100 if step is None else step, "step", True
    )
    if not 1 <= problem.final_time / step <= MAX_SAMPLES:
        raise BadInput(
            f"The sample step must divide final_time into 1 to {MAX_SAMPLES:,} parts. Change it."
        )
    values = problem.final_time / step * (2 * len(problem.states) + len(problem.controls) + 1)
    shard = int(np.clip(SHARD_VALUES / values, 16, 1024 if relaxed else 4096))
    return Plan(problem.hash, extremals, step, method, seed, shard)


def _plan_courses(
    problem: Problem, extremals: int | None, step: float | None, method: str, seed: int
) -> Plan:
    if method != "envelope" or not problem.envelope:
        raise BadInput(
            "This problem is solved by collocation, from starts in its [envelope]. Give it one, "
            "and leave the sampling method at envelope."
        )
    usual = problem.sampling.extremals or COURSES
    count = fields.whole(usual if extremals is None else extremals, "extremals", 1, MAX_EXTREMALS)
    survey = survey_of(problem)
    if not survey.sizes:
        raise no_course_found(problem)
    usual_step = problem.sampling.step or float(f"{survey.sizes.time / survey.intervals:.4g}")
    step = fields.number(usual_step if step is None else step, "step", True)
    if not 1 <= survey.sizes.time / step <= MOST_INTERVALS + 1:
        raise BadInput(
            f"The sample step must divide a flight of {survey.sizes.time:.4g} into 1 to "
            f"{MOST_INTERVALS} parts. Change it."
        )
    return Plan(problem.hash, count, step, COLLOCATION, seed, SHARD_COURSES)


def generate_dataset(
    problem: Problem,
    plan: Plan,
    folder: Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> DatasetSummary:
    """Write the dataset, or what is missing of it, and return its summary."""
    began, dataset = time.perf_counter(), Dataset(folder, problem, plan)
    _check_folder(dataset)
    progress("Solving starts from the envelope", 0, 0)
    if plan.planned:
        make, unsolved = functools.partial(make_course_shard, problem, plan), None
    else:
        sampler = plan_sampler(compile_system(problem), plan.method, plan.seed)
        anchors = sampler if isinstance(sampler, PathAnchors) else sampler.anchors
        make = functools.partial(make_shard, problem, plan, sampler)
        unsolved = anchors.unsolved if anchors else None
    dataset.write_manifest()
    write_file(folder / PROBLEM_FILE, problem.toml)

    totals: collections.Counter[str] = collections.Counter()
    missing = []
    for index in range(plan.shards):
        try:
            totals.update(dataset.columns(index)[1])
        except BadInput:
            missing.append(index)
    if missing:
        progress(_GENERATING, totals["extremals"], plan.extremals)
    for index, content, counts in run_tasks(make, missing, workers, scheduler):
        write_file(dataset.shard_path(index), memoryview(content))
        totals.update(counts)
        progress(_GENERATING, totals["extremals"], plan.extremals)

    result: DatasetSummary = {
        "extremals": totals["extremals"],
        "samples": totals["samples"],
        "cut_at_conjugate": totals["conjugate"],
        "ended": {fault.name.lower(): totals[fault.name.lower()] for fault in _FAULTS},
        "beaten": {"extremals": totals["beaten_extremals"], "samples": totals["beaten_samples"]},
        "strays": totals["strays"],
        "envelope_hit_rate": totals["hits"] / plan.extremals if problem.envelope else None,
        "unsolved_anchors": totals["unsolved"] if plan.planned else unsolved,
        "method": plan.method,
        "resumed_shards": plan.shards - len(missing),
        "seconds": time.perf_counter() - began,
    }
    summary = {k: v for k, v in result.items() if k not in ("resumed_shards", "seconds")}
    replace(dataset, summary=summary).write_manifest()
    return result


def _check_folder(dataset: Dataset) -> None:
    folder = dataset.folder
    if (folder / MANIFEST).exists():
        if read_plan(folder)[0] != dataset.plan:
            raise BadInput(
                f"{folder} holds a dataset of another problem, size, step or seed. Repeat the "
                "command that made it, or choose another folder."
            )
    elif folder.exists() and (folder.is_file() or any(folder.glob("[!.]*"))):
        raise BadInput(f"{folder} exists and is not a dataset. Choose a new or empty folder.")
    for leftover in folder.glob(".shard-*.partial"):
        leftover.unlink(missing_ok=True)
