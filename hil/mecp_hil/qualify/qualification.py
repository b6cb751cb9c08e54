"""From a board that answers ssh to a verdict. A release that does not pass does not stay."""

import contextlib
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from mecp_board.deploy.deployment import DeployResult, FlightOptions, deploy, rollback
from mecp_board.deploy.doctor import examine_board
from mecp_board.deploy.remote import Board
from mecp_board.emulators.lasting_board import lasting_board
from mecp_board.packaging.cpus import DEFAULT
from mecp_board.packaging.native import arm_package
from mecp_ground.io.folders import claimed
from mecp_ground.io.progress import Progress
from mecp_ground.model.destination import check_not_a_model
from mecp_ground.model.stored import Model
from mecp_ground.simulation.scenario import plan_scenario
from mecp_hil.campaign.settings import Pace
from mecp_hil.link.connection import Connection
from mecp_hil.link.line import Line
from mecp_hil.qualify.findings import REPORT, Findings, QualifyResult, write_report
from mecp_hil.qualify.stages import Stages
from mecp_onboard.errors import BadInput, LinkFailure, MecpError
from mecp_onboard.runtime.disk import writing
from mecp_onboard.runtime.verdict import warnings_of

_EMULATED = "virtual-board"
_CPU_OF = {"aarch64": "aarch64"}  # not every 64-bit kernel runs 32-bit programs


@dataclass(frozen=True)
class Qualification:
    """Either `host` and `port`, or a `target` to emulate. `flight.port` is the board's end."""

    host: str | None
    port: str | None
    target: str | None
    folder: str
    ssh_options: Sequence[str]
    flight: FlightOptions
    runs: int
    rate: float | None
    seed: int
    timeout: float

    def __post_init__(self) -> None:
        if self.target not in (None, _EMULATED):
            raise BadInput(f"The only target with a system to deploy on is {_EMULATED}. Give that.")
        given = (self.host is not None, self.port is not None, self.target)
        if given not in ((True, True, None), (False, False, _EMULATED)):
            raise BadInput(
                f"Give both --board USER@HOST and --port DEVICE, or only --target {_EMULATED}."
            )
        Pace(True, self.rate)
        self.connection("")

    def connection(self, port: str) -> Connection:
        """The workstation's end of the line."""
        return Connection(port, None, self.flight.baud, self.flight.refine, timeout=self.timeout)


def qualify(
    model: Model, plan: Qualification, out: str | Path | None, progress: Progress
) -> QualifyResult:
    """Examine, deploy, measure and fly. All that can be refused is, before the board is changed."""
    folder = Path(time.strftime("mecp-qualify-%Y%m%d-%H%M%S") if out is None else out)
    _check_request(model, plan, folder)
    with claimed(folder), _reach(plan, progress) as (board, port):
        Line(port, plan.flight.baud).close()
        progress("Examining the board", 0, 0)
        health = examine_board(board, plan.flight.port)
        if health["problems"]:
            unfit = f"{board.host} is not ready, and nothing on it was changed:"
            raise LinkFailure("\n  ".join([unfit, *health["problems"]]))
        found = Findings(health["emulated"], [*warnings_of(model.verdict), *health["warnings"]])
        found.check("doctor", True, f"{health['machine']}, kernel {health['kernel']}")
        package = arm_package(model, progress, _CPU_OF.get(health["machine"], DEFAULT))
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
        progress("Deploying", 0, 0)
        deployed = deploy(package, board, plan.flight.arguments(package.runtime))
        _note_deployment(found, deployed)
        trial = _Trial(board, health["release"], deployed, progress)
        flights = plan.connection(port), plan.runs, plan.rate, plan.seed
        try:
            Stages(model, board, *flights, folder, found, progress).run()
            if found.reasons():
                found.warnings.append(trial.withdraw())
            result = _result(model, plan, (board.host, port, trial.release), found, folder)
            write_report(folder, result)
        except BaseException as error:
            outcome = trial.withdraw()
            if isinstance(error, MecpError):
                raise type(error)(f"{error}\n{outcome}") from None
            raise
    return result


class _Trial:
    """A release on trial, and the `old` one that it displaced."""

    def __init__(
        self, board: Board, old: str | None, deployed: DeployResult, progress: Progress
    ) -> None:
        self.release = deployed["release"]
        self._board, self._progress, self._outcome = board, progress, ""
        if old is None:
            self._outcome = f"{board.host} had no release, and keeps this one, {self.release}."
        elif deployed["previous"] != old:  # deploying the same thing again keeps no way back to it
            self._outcome = f"{board.host} runs its old release, now named {self.release}."

    def withdraw(self) -> str:
        """Go back to the old release, once. Says what the board then runs."""
        if not self._outcome:
            self._progress("Going back to the old release", 0, 0)
            try:
                self.release = rollback(self._board)["release"]
                self._outcome = f"{self._board.host} runs its old release again, {self.release}."
            except LinkFailure as error:
                self._outcome = f"The new release is still current: run 'mecp rollback'. {error}"
        return self._outcome


def _result(
    model: Model, plan: Qualification, where: tuple[str, str, str], found: Findings, folder: Path
) -> QualifyResult:
    host, port, release = where
    return {
        "passed": not found.reasons(),
        "reasons": found.reasons(),
        "warnings": found.warnings,
        "model": model.name,
        "model_hash": model.hash,
        "verdict": model.verdict,
        "board": host,
        "port": port,
        "baud": plan.flight.baud,
        "refine": plan.flight.refine,
        "emulated": found.emulated,
        "target_says": found.target_says,
        "release": release,
        "checks": found.checks,
        "figures": found.figures,
        "campaigns": found.campaigns,
        "report": str(folder / REPORT),
    }


def _check_request(model: Model, plan: Qualification, folder: Path) -> None:
    if plan.flight.refine and not model.can_refine:
        raise BadInput(f"The model {model.name} cannot refine its commands. Leave out --refine.")
    check_not_a_model(folder / REPORT)
    if folder.is_file() or any(folder.glob("*")):
        raise BadInput(f"{folder} is a file, or holds other files. Give a new folder as --out.")
    plan_scenario(model.problem, plan.runs, plan.seed)


@contextlib.contextmanager
def _reach(plan: Qualification, progress: Progress) -> Iterator[tuple[Board, str]]:
    if plan.host is not None and plan.port is not None:
        yield Board(plan.host, plan.folder, plan.ssh_options), plan.port
        return
    with lasting_board(progress=progress) as emulated:
        yield Board(emulated.host, plan.folder, emulated.ssh_options), emulated.port


def _note_deployment(found: Findings, deployed: DeployResult) -> None:
    init = deployed["starts_at_boot"]
    start = f"which {init} starts at boot" if init else "which will not start at boot"
    found.check("deploy", True, f"release {deployed['release']}, {start}")
    # A deployment runs it on the board before it switches, and fails with it.
    found.check("self-test", True, "the board gives the workstation's commands")
