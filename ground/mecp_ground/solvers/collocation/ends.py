"""Faults that show with no trajectory: a start beyond a constraint, or conditions in conflict."""

import itertools

import numpy as np
from scipy import sparse

from mecp_ground.solvers.checks.conditions import KEPT, Kind
from mecp_ground.solvers.collocation.missions import Mission
from mecp_ground.solvers.collocation.transcription.flight import Flight
from mecp_ground.solvers.collocation.transcription.nlp import Program, Term
from mecp_ground.solvers.collocation.transcription.task import NARROWEST, Task
from mecp_onboard.errors import BadInput

_ROUND_OFF = 1e-12  # of an expression's terms: a start on a boundary is typed to no more digits
_GUESSES = 4
_CONFLICT = 1e-6  # of their sizes: conditions that no point meets more nearly contradict each other
_ANCHOR = 1e-4  # a pull to the guess, which decides the variables that no condition holds
_INVOLVED = 1e-3  # the multipliers of the conditions in conflict add up to one


def check_start(mission: Mission) -> None:
    """Refuse a start that breaks a constraint on the states, or where nothing is finite."""
    seeds, free = mission.seeds[0], list(mission.boundaries[0].free)
    form, n = seeds.form, seeds.form.n
    trials = np.append(0, np.geomspace(1e-3, 1e3, 7))[:, None]
    z = np.hstack([np.tile(seeds.start, (len(trials), 1)), seeds.control + trials]).clip(
        np.r_[np.full(n, -np.inf), form.box[0, n:]], np.r_[np.full(n, np.inf), form.box[1, n:]]
    )
    outputs = form.point.at(z, seeds.sharp)
    terms = np.nan_to_num(np.abs(form.point.slopes(z[:1], seeds.sharp)[0]) @ np.abs(z[0]))
    for row in form.rows:
        for order, place in enumerate(row.chain[: -1 if row.always_zero and row.steered else 1]):
            margin = -abs(outputs[0, place]) if row.always_zero else outputs[0, place]
            allowed = (KEPT / 10 if row.always_zero else _ROUND_OFF) * terms[place] + 1e-20
            if row.on_states and margin < -allowed and not form.point.reads[place, free].any():
                what = (
                    "is outside the domain" if row.kind is Kind.DOMAIN else "breaks the constraint"
                )
                raise BadInput(
                    f"The start already {what} '{row.text:.80}', by {-margin:.4g}"
                    f"{' in its rate' * (order > 0)}. Start from a state that keeps it, or "
                    "relax it."
                )
    if not np.isfinite(outputs[:, :n]).all(axis=1).any():
        raise BadInput("The dynamics are not finite at this state. Check it against [dynamics].")
    if not np.isfinite(outputs[:, : n + 1 + len(form.rows)]).all(axis=1).any():
        raise BadInput(
            "The running cost or a constraint is not finite at this state. Check it against them."
        )


def _conflict(task: Task, flight: Flight, at_end: bool) -> list[str]:
    """The conditions that the best single point near the flight's end still breaks."""
    form, n, width = task.form, task.form.n, len(task.size)
    select = sparse.csr_array(np.column_stack([np.diag(task.size), np.zeros(width)]))
    widths, last = NARROWEST * task.ranges, flight.z[-1:]
    terms = [
        Term(form.point, select, last, widths),
        Term(form.end, select[:n], last[:, :n], widths),
    ]
    names, factors = [], []
    for row in form.rows:
        for sense in (1, -1) if row.always_zero else (1,):
            names.append(f"'{row.text:.80}'")
            factors.append((row.chain[0], sense / task.output_size[row.chain[0]]))
    for i, text in enumerate(form.problem.terminal_texts if at_end else ()):
        for sense in (1,) if form.problem.one_sided[i] else (1, -1):
            names.append(f"the terminal condition '{text:.80}'")
            factors.append((form.point.size + 1 + i, sense / task.end_size[1 + i]))
    if not names:
        return []
    rows = np.zeros((len(names), width + 1 + form.point.size + form.end.size))
    for line, (place, factor) in zip(rows, factors, strict=True):
        line[[width, width + 1 + place]] = 1.0, factor
    bounds = np.array([[*[-np.inf] * width, 0.0], [np.inf] * (width + 1)])
    costs, squares = np.eye(rows.shape[1])[width], sparse.csr_array(_ANCHOR * np.eye(width + 1))
    limits = np.repeat([[0.0], [np.inf]], len(rows), axis=1)
    program = Program(terms, costs, squares, sparse.csr_array(rows), limits, bounds)
    found = program.solve(np.zeros(width + 1), warm=False)
    if not found.converged or found.variables[-1] <= _CONFLICT:
        return []
    return list(dict.fromkeys(itertools.compress(names, -found.multipliers > _INVOLVED)))


def check_consistent(mission: Mission) -> None:
    """Refuse limits, constraints and terminal conditions that no one point meets together."""
    each = [list(itertools.islice(seeds, _GUESSES)) for seeds in mission.seeds]
    for guesses, at_end in itertools.product(each, (False, True)):
        conflicts = (_conflict(task, flight, at_end) for task, flight in guesses)
        if len(found := list(itertools.takewhile(bool, conflicts))) == len(guesses):
            names = min(found, key=len)
            fault = "contradict each other" if len(names) > 1 else "contradicts itself"
            listed = " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
            raise BadInput(
                f"{listed[0].upper()}{listed[1:]} {fault}: no state and control was found that "
                "meets what is asked. Correct or remove one."
            )
