"""Fitting a planned model's network to a dataset of courses."""

import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mecp_ground.datasets.courses import courses_near, read_courses
from mecp_ground.datasets.dataset import Dataset
from mecp_ground.io.extras import require
from mecp_ground.io.progress import Progress
from mecp_ground.model.estimation.design import design_estimator
from mecp_ground.model.features import Features
from mecp_ground.model.planner import Planner
from mecp_ground.model.scaling import Ranges, Shooting, centre_and_radius
from mecp_ground.model.stored import Model
from mecp_ground.model.weights.tflite_file import to_tflite
from mecp_ground.problems.problem import Problem
from mecp_ground.problems.settings import Training
from mecp_ground.solvers.bulk.course import Course
from mecp_ground.training.planned.samples import samples_of
from mecp_ground.training.planned.shape import control_units, first_intervals, shape_plans
from mecp_ground.training.result import (
    ASSESSED,
    CHECKPOINT,
    ROUND_STEPS,
    TrainingSummary,
    record_of,
)
from mecp_onboard.errors import NoSolution

_MOST_COURSES = 40_000  # in memory
_HELD_OUT = 20  # one course in this many
_FOCUS = 3  # for this many courses, one more is solved where runs have failed
_FEWEST = 2  # courses: one to learn from, and one to check
_PADDING = 0.1  # of an input's range: the guard lets the network guess this far
_RARE = 0.02  # of the courses
_NEWTON_STEPS = 2


@dataclass(frozen=True)
class PlanDesign:
    """The choices behind one planned model, which `build` may revise."""

    hidden: tuple[int, ...]
    steps: int
    intervals: int | None = None  # None for the fewest that follow the courses
    focus: tuple[tuple[float, ...], ...] = ()  # starts around which more courses are solved
    focused: int = 0  # how many checks those were taken from
    clearances: tuple[float, ...] | None = None  # None for those of the courses and the noise


def first_plan_design(problem: Problem, settings: Training) -> PlanDesign:
    """What [training] asks for. The correction forgives errors, so a small network serves."""
    width = 32 if len(problem.states) <= 5 else 8 * len(problem.states)
    return PlanDesign(settings.hidden or (width,) * 3, settings.steps)


def _courses(dataset: Dataset) -> list[Course]:
    courses: list[Course] = []
    for index in range(dataset.plan.shards):
        courses += read_courses(dataset, index) if len(courses) < _MOST_COURSES else []
    if len(courses) < _FEWEST:
        raise NoSolution(
            f"The dataset has {len(courses)} courses, too few to learn from. Generate more."
        )
    return _without_strays(courses)


def _without_strays(courses: list[Course]) -> list[Course]:
    """A kick may lead to another kind of optimum, which a small network must not be spent on."""
    lows, highs = (np.array([f(c.controls, axis=0) for c in courses]) for f in (np.min, np.max))
    low, high = np.quantile(lows, _RARE, axis=0), np.quantile(highs, 1 - _RARE, axis=0)
    usual = (lows >= 2 * low - high) & (highs <= 2 * high - low)
    return [c for c, own in zip(courses, usual, strict=True) if own.all() or c.times[0] == 0]


def _ranges(problem: Problem, planner: Planner, inputs: np.ndarray, plans: np.ndarray) -> Ranges:
    def bounds(values: np.ndarray, padding: float) -> tuple[np.ndarray, np.ndarray]:
        low, high = values.min(axis=0), values.max(axis=0)
        pad = np.maximum(padding * (high - low), 1e-6 * np.maximum(-low, high) + 1e-12)
        return low - pad, high + pad

    n, m, knots = len(problem.states), len(problem.controls), len(planner.places)
    seen, controls = bounds(inputs, _PADDING), bounds(plans[:, : knots * m].reshape(-1, m), 0.0)
    said = [
        np.append(np.tile(own, knots), time)
        for own, time in zip(controls, bounds(plans[:, knots * m :], 0.0), strict=True)
    ]
    a, b, c, d, e, f = (tuple(v.tolist()) for v in (seen[0][:n], seen[1][:n], *seen, *said))
    return Ranges(a, b, c, d, e, f, surge=1.0)


def fit_planned(
    dataset: Dataset, design: PlanDesign, out: Path, seed: int, progress: Progress
) -> tuple[Model, TrainingSummary]:
    """A model for the folder `out`, where only its checkpoint is written."""
    require("torch", "train")
    from mecp_ground.training.fitting.fit import Fit

    began, problem, m = time.perf_counter(), dataset.problem, len(dataset.problem.controls)
    progress("Reading the dataset", 0, 0)
    courses = _courses(dataset)
    shortest = min(course.times[-1] for course in courses)
    planner = shape_plans(problem, courses, design.intervals or first_intervals(problem, courses))
    planner = replace(planner, clearances=design.clearances or planner.clearances)
    if design.focus:
        progress("Solving more trajectories", 0, 0)
        courses += courses_near(dataset, np.array(design.focus), len(courses) // _FOCUS, seed)
    learnt = [course for i, course in enumerate(courses) if i % _HELD_OUT]
    inputs, plans, _ = samples_of(problem, planner, learnt, shortest * planner.tail)
    checks, wanted, coarse = samples_of(
        problem, planner, courses[::_HELD_OUT], shortest * planner.tail
    )
    ranges = _ranges(problem, planner, inputs, plans)
    centre, radius = centre_and_radius(ranges.input_low, ranges.input_high)
    inputs, checks = (inputs - centre) / radius, (checks - centre) / radius
    centre, radius = centre_and_radius(ranges.output_low, ranges.output_high)
    plans, wanted = (plans - centre) / radius, (wanted - centre) / radius
    # The first knot is flown, so it counts as much as the whole plan does.
    shares = planner.shares + np.eye(len(planner.places))[0]
    importance = np.append(shares.repeat(m), [1.0] if problem.free_time else [])

    seen = slice(None, None, -(-len(inputs) // ASSESSED))

    def assess(now: Fit) -> list[float]:
        pairs = (inputs[seen], plans[seen]), (checks, wanted)
        return [np.mean((now.predict(x).clip(-1, 1) - y)[:, :m] ** 2) for x, y in pairs]

    fit = Fit((inputs.shape[1], *design.hidden, len(importance)), design.steps, seed, assess)
    identity = f"{dataset.plan.hash} {design} {seed}"
    fit.resume(out / CHECKPOINT, identity)
    resumed = fit.step
    while fit.step < design.steps:
        progress("Training", fit.step, design.steps)
        rng = np.random.default_rng([seed, 5, fit.step // ROUND_STEPS])
        fit.run(inputs, plans, importance, 0, min(fit.step + ROUND_STEPS, design.steps), rng, True)
        fit.save(out / CHECKPOINT, identity)
    progress("Training", fit.step, design.steps)

    squares = np.mean((fit.predict(checks).clip(-1, 1) - wanted) ** 2, axis=0)
    errors = squares[:m]
    doubt = np.sqrt(
        planner.shares @ squares[: len(shares) * m].reshape(-1, m)
        + coarse.mean(axis=0) / radius[:m] ** 2
    )
    planner = replace(planner, units=control_units(problem, courses, radius[:m], doubt))
    if not np.isfinite(errors).all():
        raise NoSolution("Training diverged. Try another --seed, or a narrower envelope.")
    result = TrainingSummary(
        validation_mse=float(errors.mean()),
        validation_mse_physical=float(np.mean(errors * radius[:m] ** 2)),
        inputs="planned",
        branches=1,
        hidden=list(design.hidden),
        steps=design.steps,
        resumed_at_step=resumed,
        seconds=time.perf_counter() - began,
        displaced=None,
    )
    features = Features(False, (), (), (), planner=planner, estimator=design_estimator(problem))
    shooting = Shooting(problem.refinement.newton_steps or _NEWTON_STEPS, 1, (), 0.0, 0.0)
    record = record_of(result, dataset.plan, seed, fit.curve)
    return Model(out, problem, to_tflite(fit.network()), features, ranges, shooting, record), result
