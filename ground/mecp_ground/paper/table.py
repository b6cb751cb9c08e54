"""The one table that sets our figures beside the published ones."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mecp_ground.paper.experiments import NLP_GUESSES, Case, MonteCarlo, Study

COLUMNS = ("published", "plain", "default", "refined", "ipopt")
Row = dict[str, Any]


def rows_of(study: Study) -> list[Row]:
    """A row for each figure. Under `missed` is each policy's figure over a published bound."""
    errors = {
        name: model.training["validation_mse"]
        for name, (model, refine) in study.policies.items()
        if not refine
    }
    rows = [_bounded("validation MSE, scaled", study.entry["mse"], errors)]
    for case in study.cases:
        rows += _case_rows(case)
    for test in study.tests:
        rows += _test_rows(test)
    return [{"problem": study.problem.name} | row for row in rows]


def _bounded(figure: str, bound: float | None, values: Mapping[str, float]) -> Row:
    missed = {name: value / bound for name, value in values.items() if bound and value > bound}
    return {"figure": figure, "published": bound, **values, "missed": missed}


def _case_rows(case: Case) -> Iterator[Row]:
    name, entry = case.entry["name"], case.entry
    efforts = {policy: float(flights.efforts[0]) for policy, flights in case.flights.items()}
    efforts["ipopt"] = case.solutions[0].effort if case.solutions else np.inf
    yield {"figure": f"{name}: effort", "published": entry.get("effort"), **efforts}
    excesses = {policy: effort / case.optimal_effort - 1 for policy, effort in efforts.items()}
    yield {"figure": f"{name}: effort excess", **excesses}
    if "nlp_effort" in entry and case.solutions:
        figure = f"{name}: dearest NLP solution, {len(case.solutions)} of {NLP_GUESSES} converged"
        yield {
            "figure": figure,
            "published": entry["nlp_effort"],
            "ipopt": case.solutions[-1].effort,
        }


def _test_rows(test: MonteCarlo) -> Iterator[Row]:
    name, runs = test.entry["name"], len(test.reachable)
    unreachable = dict.fromkeys(test.errors, int(runs - test.reachable.sum()))
    yield {"figure": f"{name}: unreachable of {runs}", **unreachable}
    groups = {"": np.ones(runs, bool)}
    if 0 < test.reachable.sum() < runs:
        groups[", if reachable"] = test.reachable
    for suffix, chosen in groups.items():
        for kind in ("distance", "time", "terminal"):
            worst = {
                policy: float(np.abs(getattr(errors, kind)[chosen]).max())
                for policy, errors in test.errors.items()
            }
            yield _bounded(f"{name}: worst {kind} error{suffix}", test.entry.get(kind), worst)


def as_markdown(rows: Sequence[Row]) -> str:
    """The table, aligned so that it also reads as plain text."""
    lines = [["problem", "figure", *COLUMNS]]
    lines += [
        [row["problem"], row["figure"], *(_cell(row, name) for name in COLUMNS)] for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "".join(f"| {' | '.join(map(str.ljust, line, widths))} |\n" for line in lines)


def _cell(row: Row, name: str) -> str:
    if (value := row.get(name)) is None:
        return ""
    text = f"{value:.6g}" if row["figure"].endswith(("effort", "converged")) else f"{value:.3g}"
    ratio = row.get("missed", {}).get(name)
    return f"{text} (missed: {ratio:.3g}x)" if ratio else text
