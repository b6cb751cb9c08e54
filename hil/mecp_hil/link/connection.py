"""Reaching a controller: on a port, or started for the occasion behind a pty."""

import contextlib
import os
import platform
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from mecp_board.emulators.process import Target, serve_behind_pty
from mecp_board.emulators.targets import WHERE, open_target
from mecp_ground.io.progress import Progress, silent
from mecp_ground.model.program import flight_program
from mecp_ground.model.stored import Model
from mecp_ground.problems import fields
from mecp_hil.link.faults import Faults, FaultyLine
from mecp_hil.link.line import Line
from mecp_hil.link.session import Link
from mecp_onboard.errors import BadInput
from mecp_onboard.link.adapters import is_gadget
from mecp_onboard.link.port import check_baud
from mecp_onboard.link.protocol import DEFAULT_BAUD, DEFAULT_TIMEOUT
from mecp_onboard.posix import device_path
from mecp_onboard.runtime.controller import BACKENDS

KINDS = ("local", *WHERE)
_COMPILE_PATIENCE = 600.0
_UNPACED = ("/dev/pts/", "socket://")


@dataclass(frozen=True)
class Connection:
    """How to reach a controller: by `port`, or by starting a `target` of one of KINDS."""

    port: str | None = None
    target: str | None = None
    baud: int = DEFAULT_BAUD
    refine: bool = False
    backend: str = "numba"
    timeout: float = DEFAULT_TIMEOUT
    faults: Faults = field(default_factory=Faults)

    def __post_init__(self) -> None:
        if (self.port is None) == (self.target is None):
            raise BadInput(f"Give either --port DEVICE or --target {'|'.join(KINDS)}.")
        if self.target not in (None, *KINDS):
            raise BadInput(f"There is no target {self.target!r}. Choose from {', '.join(KINDS)}.")
        if self.backend not in BACKENDS:
            raise BadInput(f"There is no back end {self.backend!r}. Choose numba or tflite.")
        check_baud(self.baud)
        if fields.number(self.timeout, "--timeout") <= 0:
            raise BadInput(f"--timeout takes a positive number of seconds, not {self.timeout:g}.")
        if self.faults.restart and self.target is None:
            raise BadInput("The restart fault needs a --target. On a --port, cycle the power.")

    def line_rate(self) -> int | None:
        """The baud rate that limits the link. Ptys, sockets and USB gadgets ignore theirs."""
        rates = [int(self.faults.baud)]
        if self.port is not None:
            name = self.port if "://" in self.port else device_path(self.port)
            if not (name.startswith(_UNPACED) or is_gadget(name)):
                rates.append(self.baud)
        return min(filter(None, rates), default=None)


def start_target(
    kind: str, model: Model, *, refine: bool, backend: str, progress: Progress = silent
) -> contextlib.AbstractContextManager[Target]:
    """Start a target of any of KINDS."""
    if kind != "local":
        return open_target(kind, model, refine=refine, backend=backend, progress=progress)
    if refine and not model.can_refine:
        raise BadInput(f"The model {model.name} cannot refine its commands. Leave out --refine.")
    progress("Starting the target", 0, 0)
    command = [sys.executable, "-m", "mecp_onboard.serve", str(flight_program(model))]
    command += ["--backend", backend, "--verdict", model.verdict, *["--refine"] * refine]
    return serve_behind_pty(
        lambda device: [*command, "--port", device],
        "a Python process on this workstation, behind a pty",
        emulated=False,
        timeout=_COMPILE_PATIENCE,
    )


@contextlib.contextmanager
def connect(
    connection: Connection, model: Model, seed: int = 0, progress: Progress = silent
) -> Iterator[tuple[Link, dict[str, Any]]]:
    """A link to a controller that runs `model`, and the facts on where it all runs."""
    with contextlib.ExitStack() as stack:
        port, restart, emulated = connection.port or "", None, False
        where = f"the controller at {port}"
        if connection.target is not None:
            target = stack.enter_context(
                start_target(
                    connection.target,
                    model,
                    refine=connection.refine,
                    backend=connection.backend,
                    progress=progress,
                )
            )
            port, restart = target.port, target.restart
            where, emulated = target.where, target.emulated
        progress("Greeting the target", 0, 0)
        if connection.faults.active():
            line: Line = FaultyLine(port, connection.baud, connection.faults, seed, restart)
        else:
            line = Line(port, connection.baud)
        stack.callback(line.close)
        link = Link(line, model.hash, connection.refine, connection.timeout)
        if "emulated" in link.welcome.description and not emulated:
            where, emulated = f"{WHERE['virtual-board']}, at {port}", True
        yield (
            link,
            {
                "target": connection.target or port,
                "where": where,
                "emulated": emulated,
                "refine": link.welcome.refine,
                "backend": link.welcome.backend,
                "target_says": link.welcome.description,
                "low_latency_mode": line.low_latency,
                "host": f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores",
            },
        )
