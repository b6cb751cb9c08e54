"""The command line. Each command calls one function of `mecp` and prints its result."""

import atexit
import gc
import io
import sys
from typing import Annotated

import typer

import mecp
from mecp._cli import board, ground, harness, solving
from mecp_onboard.errors import BadInput, MecpError

# sympy and numba make many lasting objects. Scanning them as they load, and again at exit, is much
# of a short command's time.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000

app = typer.Typer(
    help="Optimal control, from equations to a tested controller on an ARM board.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _module in (solving, ground, harness, board):
    app.registered_commands += _module.commands.registered_commands


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"mecp {mecp.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version and exit."
        ),
    ] = False,
) -> None:
    """The options that come before any command."""


def main() -> None:
    """Run a command, and turn a failure into a message and its exit status."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a Greek name on an ASCII terminal
    try:
        app(prog_name="mecp")
    except MecpError as error:
        print(f"mecp: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
    except OSError as error:
        print(f"mecp: {error}. Check the path, its permissions and free space.", file=sys.stderr)
        sys.exit(BadInput.exit_status)
