"""What commands share: common options, progress on standard error, and printing a result."""

import contextlib
import itertools
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.padding import Padding
from rich.table import Table

import mecp
from mecp._cli.stages import progress as progress
from mecp._cli.stages import waiting as waiting
from mecp_ground.io.failures import write_failure
from mecp_ground.io.files import finite
from mecp_onboard.errors import BadInput
from mecp_onboard.settings import parse_assignments

ProblemName = Annotated[str, typer.Argument(help="A built-in name, or a problem file.")]
ModelName = Annotated[str, typer.Argument(help="A built-in name, or a model folder.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Seed = Annotated[int, typer.Option(min=0, help="The same seed repeats a run exactly.")]
Refine = Annotated[bool, typer.Option("--refine", help="Correct each command by Newton's method.")]
Backend = Annotated[str, typer.Option(help="What runs the network: numba or tflite.")]
Starts = Annotated[Path | None, typer.Option(help="A CSV file of starts, one column per state.")]
Disperse = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=LOW:HIGH", help="Draw a plant parameter for each run. Repeatable."),
]
Gain = Annotated[
    list[str] | None,
    typer.Option(
        metavar="CONTROL=LOW:HIGH", help="Draw an actuator's gain for each run. Repeatable."
    ),
]
Bias = Annotated[
    list[str] | None,
    typer.Option(metavar="STATE=SIGMA", help="Draw a sensor's offset for each run. Repeatable."),
]
PlantFile = Annotated[
    str | None,
    typer.Option(metavar="FILE.py:NAME|FILE.fmu", help="Fly this simulator as the plant."),
]
Noise = Annotated[
    list[str] | None,
    typer.Option(
        metavar="STATE=SIGMA", help="A sensor's noise, in place of [sensors]. Repeatable."
    ),
]
MaxError = Annotated[
    float | None, typer.Option(metavar="X", help="Judge each run by this terminal error.")
]
MaxExcess = Annotated[
    float | None,
    typer.Option(metavar="SHARE", help="Judge each run by this cost over the optimum, as 0.05."),
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Give one of the settings. Repeatable."),
]
_PATHS = ("report", "plots", "out", "problem", "displaced", "earlier model is in")


def numbers(text: str, option: str, separator: str = ",") -> list[float]:
    """The numbers in an option's value."""
    try:
        return [float(part) for part in text.split(separator)]
    except ValueError:
        raise BadInput(
            f"{option} takes numbers separated by '{separator}', not {text!r}."
        ) from None


def assignments(items: Sequence[str] | None, option: str, form: str) -> dict[str, list[float]]:
    """The values of a repeatable option of the given `form`, such as NAME=LOW:HIGH."""
    found = {}
    for item in items or ():
        name, equals, value = item.partition("=")
        if not equals or value.count(":") != form.count(":"):
            raise BadInput(f"{option} takes {form}, not {item!r}.")
        found[name.strip()] = numbers(value, option, ":")
    return found


def ranges(
    items: Sequence[str] | None, option: str = "--disperse", name: str = "NAME"
) -> dict[str, tuple[float, float]]:
    """The values of `--disperse`, or of an option like it."""
    found = assignments(items, option, f"{name}=LOW:HIGH")
    return {key: (low, high) for key, (low, high) in found.items()}


def settings(items: Sequence[str] | None) -> dict[str, Any]:
    """The values of `--set`."""
    return parse_assignments(items)


def deviations(items: Sequence[str] | None, option: str = "--noise") -> dict[str, float]:
    """The values of `--noise`, or of an option like it."""
    return {name: sigma for name, (sigma,) in assignments(items, option, "STATE=SIGMA").items()}


def limited_excess(result: Mapping[str, Any]) -> str:
    """The key of the excess that a verdict limits: the cost's, if the problem has its own."""
    return "cost_excess" if "cost_excess" in result["limits"] else "effort_excess"


def failure_rate(result: Mapping[str, Any]) -> str:
    """Its bound, in words."""
    words = "at most {upper_bound:.2%}, with {confidence:.0%} confidence"
    return words.format_map(result["failure_rate"])


def failure(run: Mapping[str, Any]) -> str:
    """A failed run, with its start as `--state` takes it."""
    start = ",".join(f"{value:.6g}" for value in run["start"])
    given = "".join(f" {name}={value:.6g}" for name, value in run["settings"].items())
    return "\n- ".join([f"run {run['run']}, from {start}{given}:", *run["reasons"]])


def causes(result: Mapping[str, Any]) -> list[str]:
    """A line for each terminal expression whose misses are explained."""
    groups = itertools.groupby(result["causes"], key=lambda each: each["expression"])
    return [
        f"{expression}: " + ", ".join("{cause} {share:.0%}".format_map(each) for each in own)
        for expression, own in groups
    ]


@contextlib.contextmanager
def finished_runs_kept(shown: Callable[[Any, bool], None], as_json: bool) -> Iterator[None]:
    """If another's plant fails, show the runs that it finished before saying so."""
    try:
        yield
    except mecp.PlantFailure as failure:
        if failure.result["runs"]:
            with contextlib.suppress(typer.Exit):
                shown(failure.result, as_json)
        raise


@contextlib.contextmanager
def printing() -> Iterator[None]:
    """Write out what the block prints, while a failure can still be put down to the right file."""
    try:
        yield
        print(end="", flush=True)
    except BrokenPipeError:  # its reader has had enough
        raise
    except OSError as error:
        raise BadInput(write_failure("the standard output", error)) from None


def show(result: Mapping[str, Any], as_json: bool, keys: Sequence[str] = ()) -> None:
    """Print a result, or only `keys` of it as a table. Exit with status 1 if it did not pass."""
    with printing():
        if as_json:
            print(json.dumps(finite(result), allow_nan=False))
        else:
            shown = _qualified(result)
            _print(list(_rows({key: shown[key] for key in keys or shown if key in shown})))
    if result.get("passed") is False:
        raise typer.Exit(1)


def _qualified(result: Mapping[str, Any]) -> Mapping[str, Any]:
    """With a verdict's caveats in its own line, and not among the warnings."""
    if not (caveats := result.get("caveats")):
        return result
    words = f"{'yes, but' if result['passed'] else 'no, and'} {'; and '.join(caveats)}"
    others = [warning for warning in result["warnings"] if warning not in caveats]
    return {**result, "passed": words, "caveats": [], "warnings": others}


def _print(rows: Sequence[tuple[str, str | Table]]) -> None:
    """A value that is a table goes below its name, where it has the whole width."""
    console = Console(markup=False, highlight=False, emoji=False)
    width = min(max((len(name) for name, _ in rows), default=0), console.width // 2)
    for name, value in rows:
        if isinstance(value, Table):
            console.print(name, Padding.indent(value, 2))
            continue
        if name in (*_PATHS, "passed"):  # on one line, so that it is found and copied whole
            console.print(f"{name:{width}}  {value}", soft_wrap=True)
            continue
        line = Table(show_header=False, box=None, pad_edge=False)
        line.add_column(overflow="fold", width=width)
        line.add_column(overflow="fold")
        line.add_row(name, value)
        console.print(line)


def _rows(result: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str | Table]]:
    for key, value in result.items():
        name = prefix + key.replace("_", " ")
        if isinstance(value, Mapping) and any(isinstance(v, Mapping) for v in value.values()):
            yield from _rows(value, name + ": ")
        elif isinstance(value, list) and value and _are_records(value):
            yield name, _columns(value)
        elif isinstance(value, list) and value and isinstance(value[0], Mapping | str):
            yield name, "\n".join(map(_text, value))
        elif value or not isinstance(value, list | dict):
            yield name, _text(value, digits=10 if isinstance(value, list | float) else 4)


def _are_records(items: list[Any]) -> bool:
    """Whether they are objects with the same keys, and no list to make a column wide."""
    return all(
        isinstance(item, Mapping)
        and item.keys() == items[0].keys()
        and not any(isinstance(value, list | Mapping) for value in item.values())
        for item in items
    )


def _columns(records: list[Mapping[str, Any]]) -> Table:
    table = Table(box=None, pad_edge=False, padding=(0, 1, 0, 0))
    for key in records[0]:
        table.add_column(key.replace("_", " "), overflow="fold")
    for record in records:
        table.add_row(*(_text(value, digits=3) for value in record.values()))
    return table


def _text(value: Any, digits: int = 4) -> str:
    if isinstance(value, Mapping):
        return "  ".join(f"{key} {_text(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(_text(item, digits) for item in value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    return "none" if value is None else str(value)
