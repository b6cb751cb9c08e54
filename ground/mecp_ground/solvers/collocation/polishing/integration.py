"""A flight's controls flown by CVODES, which shares nothing with collocation but the equations."""

import contextlib
import functools
import io
from typing import Any

import casadi
import numpy as np

from mecp_ground.solvers.checks import features
from mecp_ground.solvers.collocation.transcription.collocation import Solution
from mecp_ground.solvers.collocation.transcription.flight import POINTS, STAGES
from mecp_ground.solvers.collocation.transcription.formulation import Formulation

PARTS = np.arange(1, 7) / 6  # of each element, at which the two are compared
_OPTIONS: dict[str, Any] = {"abstol": 1e-11, "reltol": 1e-11, "max_num_steps": 20_000}
# The default, a QR factorisation, underflows on the slopes in the far tail of a pulse.
_OPTIONS["linear_solver"] = "csparse"
_QUIET = {"disable_internal_warnings": True, "show_eval_warnings": False}


@functools.lru_cache(maxsize=16)
def _element(form: Formulation) -> casadi.Function:
    """From the scaled state and cost where a span of an element starts, to those at its `PARTS`."""
    n, passed, y = form.n, casadi.SX.sym("passed"), casadi.SX.sym("y", form.n + 1)
    shapes = form.m * STAGES, 1, n, n + 1, form.switching.numel_out(0), form.m, form.m, 1, 1
    given = [casadi.SX.sym("given", size) for size in shapes]
    nodes, length, centre, size, widths, low, high, opening, span = given
    part = opening + span * passed
    weights = casadi.vertcat(*(part**k for k in range(STAGES)[::-1])).T @ np.linalg.inv(
        np.vander(POINTS)
    )
    u = casadi.fmin(casadi.fmax(casadi.reshape(nodes, -1, STAGES) @ weights.T, low), high)
    z = casadi.vertcat(centre + size[:n] * y[:n], u)
    rates = span * length * form.point.value(z, widths)[: n + 1] / size
    equations = {"t": passed, "x": y, "p": casadi.vertcat(*given), "ode": rates}
    flow = casadi.integrator("flow", "cvodes", equations, 0, PARTS, _OPTIONS | _QUIET)
    first, constants = casadi.MX.sym("first", n + 1), casadi.MX.sym("constants", sum(shapes))
    return casadi.Function("element", [first, constants], [flow(x0=first, p=constants)["xf"]])


def _across(
    element: casadi.Function, first: np.ndarray, constants: np.ndarray, cuts: np.ndarray | None
) -> np.ndarray:
    """At an element's `PARTS`. CVODES starts afresh at each of `cuts`, so it steps over nothing."""
    if cuts is None:
        return element(first, np.r_[constants, 0, 1]).full().T
    stops, reached = np.union1d(cuts, np.append(0, PARTS)), [first]
    for opening, span in zip(stops, np.diff(stops), strict=False):
        reached.append(element(reached[-1], np.r_[constants, opening, span]).full()[:, -1])
    return np.array(reached)[np.isin(stops, PARTS)]


def fly(solution: Solution, whole: bool) -> np.ndarray:
    """The scaled state and running cost, by element and part; infinite where CVODES fails.

    Unless the flight is flown `whole`, each element starts from collocation's state and no cost.
    """
    task, flight, n = solution.task, solution.flight, solution.task.form.n
    count, element = len(flight.arc_of), _element(task.form)
    # The control is cut off at its limits, as it is reported; but not while it may hold a jump.
    box = task.form.box[:, n:] if flight.arcs else np.repeat([-np.inf, np.inf], task.form.m)
    shared = np.r_[task.centre[:n], task.size[:n], task.cost_size, task.widths, box.ravel()]
    given = [flight.z[:, n:].reshape(count, -1), flight.lengths, np.tile(shared, (count, 1))]
    firsts = np.pad(scaled_states(solution, np.zeros(1))[:, 0], [(0, 0), (0, 1)])
    flown = np.full((count, len(PARTS), n + 1), np.inf)
    cuts = features.cuts(task.form.problem, flight.curve)
    for place, constants in enumerate(np.column_stack(given)):
        first = flown[place - 1, -1] if whole and place else firsts[place]
        if np.isfinite(first).all():
            with contextlib.suppress(RuntimeError), contextlib.redirect_stderr(io.StringIO()):
                flown[place] = _across(element, first, constants, cuts.get(place))
    return np.nan_to_num(flown, nan=np.inf, posinf=np.inf)


def scaled_states(solution: Solution, parts: np.ndarray) -> np.ndarray:
    """Collocation's, by element and part."""
    task = solution.task
    return ((solution.flight.within(parts) - task.centre) / task.size)[..., : task.form.n]


def local_errors(solution: Solution) -> np.ndarray:
    """How far each element strays from the flight under its control, in its state or its cost."""
    task, flight, flown = solution.task, solution.flight, fly(solution, whole=False)
    running = flight.weights * task.form.point.at(flight.z, task.widths)[:, task.form.n]
    costs = running.reshape(-1, STAGES).sum(axis=1) / task.cost_size
    strays = np.abs(flown[..., :-1] - scaled_states(solution, PARTS)).max(axis=(1, 2))
    return np.maximum(strays, np.abs(flown[:, -1, -1] - costs))
