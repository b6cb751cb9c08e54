"""The command line. Each command calls one function of `mecp` and prints its result."""

import atexit
import contextlib
import gc
import io
import os
import sys
from typing import Annotated, NoReturn

import typer

import mecp
from mecp._cli import board, ground, harness, output, solving
from mecp._cli.stages import say
from mecp_ground.io.failures import described, naming_full_files
from mecp_ground.io.interrupts import unhurried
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
        with output.printing():
            print(f"mecp {mecp.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version and exit."
        ),
    ] = False,
) -> None:
    """The options that come before any command."""
    if context.invoked_subcommand == board.qualify.__name__:
        context.with_resource(unhurried())  # after Ctrl-C it gives the board its old release back


def main() -> None:
    """Run a command, and turn a failure into a message and its exit status."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a Greek name on an ASCII terminal
    try:
        with naming_full_files():
            app(prog_name="mecp")
    except MecpError as error:
        _fail(str(error), error.exit_status)
    except OSError as error:
        _fail(described(error), BadInput.exit_status)
    finally:
        _drop_unwritable_output()
        _close_json()


def _fail(message: str, status: int) -> NoReturn:
    say(f"mecp: {message}")
    sys.exit(status)


def _drop_unwritable_output() -> None:
    """Python would try it again as it exits, and replace the exit status with its own."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _close_json() -> None:
    """Nothing follows the one object: a plant's library may still print as the process exits."""
    if "--json" in sys.argv and sys.stdout is sys.__stdout__:
        with contextlib.suppress(OSError):
            os.dup2(2, 1)
