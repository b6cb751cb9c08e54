"""What the functions return: a command's JSON object, with its arrays and its picture.

matplotlib takes half a second to load, so each picture imports it when it is first drawn.
Nor does `solve` wait for what only a simulation needs.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from mecp import _keys
from mecp_ground.problems.loader import Location
from mecp_ground.problems.problem import Problem
from mecp_ground.reports.notebook import notebook_view
from mecp_ground.simulation.trajectory import Trajectory
from mecp_ground.workflows.answer_files import checked_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mecp_ground.datasets.coverage import Coverage
    from mecp_ground.pictures.answers import Picture
    from mecp_ground.reports.build import Evidence
    from mecp_ground.simulation.runs import Runs

_VERDICT = (
    *("passed", "caveats", "runs", "failed_runs"),
    *("terminal_error", "cost_excess", "limits", "reasons"),
)


class Result(dict[str, Any]):
    """The object that a command prints with `--json`, which can also draw itself.

    In a notebook it shows its main figures and its picture. `copy()` gives a plain dict.
    """

    _main: ClassVar[Sequence[str]] = ()  # the keys that a notebook shows first

    def plot(self, path: Location | None = None) -> "Figure":
        """Draw the result.

        Args:
            path: A PNG file to write. Without one, a notebook shows the figure, and so does
                `plt.show()` if pyplot was imported before.
        """
        from mecp_ground.pictures import sheet

        file = checked_name(path, "plot", ".png")
        figure = sheet.compose(*self._picture(), for_screen=file is None)
        if file:
            sheet.save(figure, file)
        return figure

    def _picture(self) -> "Picture":
        raise NotImplementedError

    def _repr_html_(self) -> str:
        from mecp_ground.pictures import sheet

        return notebook_view(self, self._main, sheet.png(sheet.compose(*self._picture())))


class TrajectoryResult(Result):
    """A result that is one trajectory.

    Attributes:
        time: Since the start. A switch of the control has a row on each side.
        states: A row for each time, and a column for each of `state_names`.
        controls: Likewise for `control_names`.
        state_names: The problem's states.
        control_names: The problem's controls.
    """

    time: np.ndarray
    states: np.ndarray
    controls: np.ndarray
    state_names: tuple[str, ...]
    control_names: tuple[str, ...]

    def _of(self, problem: Problem, solved: Trajectory) -> Self:
        self._problem, self._solved = problem, solved
        vars(self).update(vars(solved))
        return self

    def _picture(self) -> "Picture":
        from mecp_ground.pictures import answers

        cost, switches = self.get("cost", self["effort"]), self.get("switches", ())
        return answers.of_trajectory(self._problem, self._solved, cost, switches)


class SolveResult(_keys.SolveKeys, TrajectoryResult):
    """Of `solve`. Its picture has the states, controls, limits and constraints."""

    _main = ("cost", "final_time", "control", "final_state", "checks", "warnings")


class ExtremalResult(_keys.ExtremalKeys, TrajectoryResult):
    """Of `extremal`. Its trajectory begins at the earliest point that is locally optimal."""

    _main = ("ending", "conjugate_time", "time_to_go", "state", "costate", "effort")


class FlownResult(Result):
    """A result of closed-loop runs. Each array has a row for each run.

    Attributes:
        starts: A column for each of `state_names`.
        misses: A column for each terminal expression, with its sign.
        terminal_errors: The norm of the misses; infinite if the plant diverged.
        cost_excesses: Over the optimum, as a share of it; NaN where none was found.
        failed: Whether the run missed any limit.
        state_names: The problem's states, then its settings.
    """

    _main: ClassVar[Sequence[str]] = (*_VERDICT, "warnings")
    starts: np.ndarray
    misses: np.ndarray
    terminal_errors: np.ndarray
    cost_excesses: np.ndarray
    failed: np.ndarray
    state_names: tuple[str, ...]

    def _of(self, runs: "Runs") -> Self:
        self._runs, self.state_names = runs, runs.problem.states
        self.starts, self.misses, self.failed = runs.starts, runs.misses, runs.failed
        self.terminal_errors, self.cost_excesses = runs.errors, runs.excesses
        return self

    @property
    def flights(self) -> dict[int, Trajectory]:
        """Up to 30 runs by number: the worst, the nearest to each constraint, then the first."""
        return {track.index: track.trajectory(self._runs.problem) for track in self._runs.tracks}

    def _picture(self) -> "Picture":
        from mecp_ground.pictures import answers

        return answers.of_runs(self._runs, self.get("where", ""))


class SimulationResult(_keys.SimulationKeys, FlownResult):
    """Of `simulate`. Its picture has the `flights`, and the errors of all the runs."""


class ExportResult(_keys.ExportKeys, FlownResult):
    """Of `export`. Its runs are those of the worse back end."""

    _main = ("precision", "bytes", "written", *_VERDICT, "advice")


class CampaignResult(_keys.CampaignKeys, FlownResult):
    """Of `hil` and `demo`."""

    _main = (*_VERDICT, "where", "emulated", "deadlines_missed", "warnings", "report")


class BuildResult(_keys.BuildKeys, FlownResult):
    """Of `build`. Its picture has the coverage, the training curve and where the errors are.

    Attributes:
        curve: As that of `TrainingResult`.
    """

    _main = (*_VERDICT, "mends", "advice", "report")
    curve: np.ndarray

    def _from(self, evidence: "Evidence") -> Self:
        self._coverage, self.curve = evidence.coverage, evidence.curve
        return self._of(evidence.runs)

    def _picture(self) -> "Picture":
        from mecp_ground.pictures import answers

        return answers.of_build(self._runs, self._coverage, self.curve)


class DatasetResult(_keys.DatasetKeys, Result):
    """Of `generate`. Its picture has the `starts` beside the envelope.

    Attributes:
        starts: A row for each of the first few thousand trajectories.
    """

    _main = ("extremals", "samples", "method", "envelope_hit_rate")
    starts: np.ndarray

    def _of(self, coverage: "Coverage") -> Self:
        self._coverage, self.starts = coverage, coverage.starts
        return self

    def _picture(self) -> "Picture":
        from mecp_ground.pictures import answers

        return answers.of_dataset(self._coverage, self["extremals"])


class TrainingResult(_keys.TrainingKeys, Result):
    """Of `train`. Its picture is the `curve`.

    Attributes:
        curve: Rows of the step, and the scaled control's mean square error on samples that were
            trained on and that were held out.
    """

    _main = ("validation_mse", "inputs", "hidden", "steps")
    curve: np.ndarray

    def _of(self, problem: Problem, curve: np.ndarray) -> Self:
        self._problem, self.curve = problem, curve
        return self

    def _picture(self) -> "Picture":
        from mecp_ground.pictures import answers

        return answers.of_training(self._problem, self.curve)


class BenchResult(_keys.BenchKeys, Result):
    """Of `bench`. Its picture has the share of the steps that took longer than each time.

    Attributes:
        samples_us: A row for each of the `cases`, with the microseconds of each step.
    """

    _main = ("where", "emulated", "step_us", "instructions")
    samples_us: np.ndarray

    def _of(self, samples: list[list[float]]) -> Self:
        self.samples_us = np.array(samples)
        return self

    def _picture(self) -> "Picture":
        from mecp_hil.report import plots

        names = ("{precision}, {backend}".format_map(case) for case in self["cases"])
        section = plots.step_times(dict(zip(names, self.samples_us, strict=True)), self["emulated"])
        return [section], f"{self['model']:.40}: a step on {self['where']}"


class ReplayResult(_keys.ReplayKeys, Result):
    """Of `replay`. Its picture has the `differences` beside the tolerance.

    Attributes:
        differences: The largest of each run, as a share of its peak command; NaN if it is missing.
    """

    _main = ("passed", "runs", "where", "difference", "statuses_differing", "reasons")
    differences: np.ndarray

    def _of(self, differences: np.ndarray) -> Self:
        self.differences = differences
        return self

    def _picture(self) -> "Picture":
        from mecp_hil.report import plots

        section = plots.differences(self.differences, self["tolerance"])
        return [section], f"Replayed on {self['where']}"
