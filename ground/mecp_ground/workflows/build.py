"""From a problem to a checked model: generate, train, fly, and mend what fails."""

import contextlib
import shutil
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from mecp_ground.datasets.coverage import coverage_of
from mecp_ground.datasets.dataset import Dataset, open_dataset
from mecp_ground.datasets.generate import DatasetSummary, generate_dataset, make_plan
from mecp_ground.equations.system import compile_system
from mecp_ground.io.extras import require
from mecp_ground.io.progress import Progress, silent
from mecp_ground.model.destination import REPORT, check_destination, save_keeping
from mecp_ground.model.estimation.design import design_estimator
from mecp_ground.model.stored import FILES, Model
from mecp_ground.problems.problem import Problem
from mecp_ground.problems.settings import Training
from mecp_ground.reports.build import Evidence, build_page
from mecp_ground.reports.pages import write_page
from mecp_ground.simulation.grading.acceptance import criteria_of
from mecp_ground.simulation.grading.outcome import Totals
from mecp_ground.simulation.outcomes import measured, report, runs_of, simulate_trials
from mecp_ground.simulation.results import SimulationSummary
from mecp_ground.simulation.scenario import plan_trials
from mecp_ground.training.design import Design, first_design
from mecp_ground.training.result import CHECKPOINT, TrainingSummary, curve_of
from mecp_ground.training.train import fit_model
from mecp_ground.workflows.advice import advise
from mecp_ground.workflows.mending import FRESH_SEED, Attempt, Mend, next_mend
from mecp_ground.workflows.planned_build import PlannedAttempt, build_planned

SO_FAR = "best-so-far"  # a folder in the model's, for as long as a build is mending
VERDICT_SEED = 256 * FRESH_SEED  # added to the seed, for runs that no mend has seen


class BuildSummary(SimulationSummary):
    """What `mecp.build` returns: the check of the model that it wrote, and how that was made."""

    mends: list[str]  # each that was tried, and what came of it
    always_refined: bool
    advice: list[str]
    dataset: DatasetSummary
    training: TrainingSummary
    report: str  # the path of its page
    displaced: str | None  # where the model that was in the folder has been kept
    seconds: float


def build_model(
    problem: Problem,
    settings: Training,
    out: Path,
    *,
    extremals: int | None = None,
    runs: int = 500,
    mend: bool = True,
    seed: int = 0,
    progress: Progress = silent,
) -> tuple[BuildSummary, Evidence]:
    """Write the best model to `out` with its report, whether or not it passes."""
    began = time.perf_counter()
    _ = problem.period  # refuses a problem that cannot have a controller, before any work
    require("torch", "train")
    check_destination(out, problem)
    plan_trials(problem, runs, seed)  # refuses a bad number of runs or seed likewise
    design_estimator(problem)  # and sensors that are not enough
    plan = make_plan(problem, extremals, None, None, seed)
    scratch = out / f".dataset-{plan.hash[:12]}"  # it stays if interrupted, to be resumed
    generated = generate_dataset(problem, plan, scratch, progress=progress)

    dataset = open_dataset(scratch)
    covered = coverage_of(dataset)

    unseen: list[Totals] | None = None  # the optima of the runs that are kept for the verdict

    def finished(
        attempt: Attempt | PlannedAttempt, mends: list[str], folder: Path
    ) -> tuple[Model, BuildSummary, Evidence]:
        """The runs that chose a mend, or chose among the attempts, would flatter the choice."""
        nonlocal unseen
        if mends:
            trials = plan_trials(problem, runs, seed + VERDICT_SEED)
            outcomes = simulate_trials(attempt.model, trials, optima=unseen, progress=progress)
            attempt = replace(attempt, outcomes=outcomes, seed=seed + VERDICT_SEED)
            unseen = outcomes.optima
        trials = plan_trials(problem, runs, attempt.seed)
        flown = runs_of(attempt.model, trials, attempt.outcomes, criteria_of(problem))
        result, training = report(flown), attempt.model.training | {"mends": mends}
        checked = measured(result, attempt.seed)
        model = replace(attempt.model, folder=folder, training=training, measured=checked)
        summary: BuildSummary = {
            **result,
            "mends": mends,
            "always_refined": model.shooting.always,
            "advice": advise(attempt),
            "dataset": generated,
            "training": attempt.training,
            "report": str(folder / REPORT),
            "displaced": None,
            "seconds": 0.0,
        }
        return model, summary, Evidence(flown, covered, curve_of(training))

    def before_mend(best: Attempt | PlannedAttempt, mends: list[str], words: str) -> None:
        """Mends take minutes, and the user may already see what to change."""
        model, summary, evidence = finished(best, mends, out / SO_FAR)
        model.save()
        write_page(model.folder / REPORT, build_page(model, summary, evidence))
        kept = f"To change the file instead, stop the build: the best so far is in {model.folder}"
        for line in (*summary["advice"], f"Trying {words}. {kept}"):
            progress(line, 0, 0)

    attempts = build_planned if plan.planned else _build_from_extremals
    best, mends = attempts(dataset, settings, out, runs, mend, seed, progress, before_mend)
    model, summary, evidence = finished(best, mends, out)
    summary["displaced"] = save_keeping(model)
    progress("Writing the report", 0, 0)
    write_page(out / REPORT, build_page(model, summary, evidence))
    for leftover in (out / CHECKPOINT, *(out / SO_FAR / name for name in (*FILES, REPORT))):
        leftover.unlink(missing_ok=True)
    with contextlib.suppress(OSError):  # it may be absent, or the user may have added to it
        (out / SO_FAR).rmdir()
    shutil.rmtree(scratch)
    summary["seconds"] = time.perf_counter() - began
    return summary, evidence


def _build_from_extremals(
    dataset: Dataset,
    settings: Training,
    out: Path,
    runs: int,
    mend: bool,
    seed: int,
    progress: Progress,
    before_mend: Callable[[Attempt, list[str], str], None],
) -> tuple[Attempt, list[str]]:
    """The best attempt, and what came of each mend."""
    builder = _Builder(dataset, out, runs, seed, progress)
    best = network = builder.train(first_design(compile_system(dataset.problem), settings), None)
    mends: list[str] = []
    tried: set[str] = set()
    while mend and best.failed.any() and (chosen := next_mend(network, settings, tried)):
        before_mend(best, mends, chosen.words)
        tried.add(chosen.name)
        attempt = builder.mend(network, chosen)
        mends.append(
            f"{best.failed.sum()} runs failed; with {chosen.words}, {attempt.failed.sum()}"
        )
        if not attempt.model.shooting.always:  # which would hide what a mend does for the network
            network = min(network, attempt, key=lambda other: other.rank)
        elif attempt.failed.sum() >= best.failed.sum():
            continue  # refinement makes every step dearer, so it must save a run
        best = min(best, attempt, key=lambda other: other.rank)
    return best, mends


class _Builder:
    """Makes and checks the attempts of one build."""

    def __init__(self, dataset: Dataset, out: Path, runs: int, seed: int, progress: Progress):
        self.dataset, self.out, self.runs = dataset, out, runs
        self.seed, self.progress = seed, progress

    def train(self, design: Design, earlier: Attempt | None) -> Attempt:
        """A new network. One that was aimed at failed starts is checked on fresh ones."""
        model, training = fit_model(self.dataset, design, self.out, self.seed, self.progress)
        seed = self.seed + (FRESH_SEED if design.focus else 0)
        optima = earlier.outcomes.optima if earlier and earlier.seed == seed else None
        trials = plan_trials(model.problem, self.runs, seed)
        outcomes = simulate_trials(model, trials, optima=optima, progress=self.progress)
        return Attempt(design, model, training, outcomes, seed)

    def mend(self, earlier: Attempt, mend: Mend) -> Attempt:
        """The attempt that follows from an `earlier` one."""
        if mend.change is None:
            return self.train(mend.design, earlier)
        model = mend.change(earlier.model, self.dataset)
        trials = plan_trials(model.problem, self.runs, earlier.seed)
        optima = earlier.outcomes.optima
        outcomes = simulate_trials(model, trials, optima=optima, progress=self.progress)
        return replace(earlier, design=mend.design, model=model, outcomes=outcomes)
