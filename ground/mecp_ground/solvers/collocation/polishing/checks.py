"""The tests that a solution is put to, none of which collocation enforces by itself."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mecp_ground.problems.tables import lookups
from mecp_ground.solvers.checks import conditions
from mecp_ground.solvers.checks.conditions import KEPT, Approach, Kind
from mecp_ground.solvers.collocation.polishing import integration
from mecp_ground.solvers.collocation.transcription.collocation import Solution
from mecp_ground.solvers.collocation.transcription.formulation import formulate
from mecp_ground.solvers.collocation.transcription.task import NARROWEST, Task

_FLOWN = 1e-5  # of each state's size, and of the cost's, over the whole flight
HAMILTONIAN = 1e-4  # of the cost's size over the duration: costates are rougher than states
_TRIALS, _PROJECTIONS = 48, 6  # other controls, at each point; and steps onto the equalities
_STIFFNESSES = (1e5, 1e7, 1e9)  # beyond the last, round-off hides the curvature that is tested


def as_written(solution: Solution) -> Solution:
    """The same flight, under the problem's own expressions: none lifted, and all sharp."""
    task, form = solution.task, formulate(solution.task.form.problem)
    if form is not task.form:
        own = form.n + form.m
        flight = replace(solution.flight, z=solution.flight.z[:, :own])
        plain = replace(task, size=task.size[:own]).fitted(flight, form)
        task = replace(plain, size=task.size[:own], cost_size=task.cost_size)
        solution = replace(solution, flight=flight)
    return replace(solution, task=replace(task, rounding=NARROWEST))


def strays(solution: Solution) -> float:
    """How far the flight under the control, from the start alone, is from the solution's."""
    task, flown = solution.task, integration.fly(solution, whole=True)
    final = task.form.end.at(solution.flight.z[-1:, : task.form.n], task.widths)[0, 0]
    states = np.abs(flown[..., :-1] - integration.scaled_states(solution, integration.PARTS))
    return float(
        max(states.max(), abs(flown[-1, -1, -1] - (solution.cost - final) / task.cost_size))
    )


def approaches(solution: Solution) -> list[Approach]:
    """Of the trajectory that is reported, to each phase's conditions as they were written."""
    found, passed = [], 0.0
    for task, flight in zip(solution.task.phases, solution.flight.phases, strict=True):
        own = conditions.approaches(task.form.problem, flight.tamed_curve, task.size)
        for each in own:
            if (
                each.condition.kind is Kind.LIMIT and -np.inf < each.least < 0
            ):  # it is cut off there
                each = each._replace(least=0.0, breach=0.0)
            found.append(each._replace(time=passed + each.time))
        passed += flight.duration
    return found


def _hamiltonian(solution: Solution, outputs: np.ndarray) -> np.ndarray:
    task, n = solution.task, solution.task.form.n
    values = (outputs[..., :n] * solution.costates).sum(axis=-1) - outputs[..., n]
    return values * solution.flight.duration / task.cost_size


def hamiltonian_drift(solution: Solution) -> float:
    """Its mean distance from a constant, which is zero if the final time is free to move.

    The clock is a state, so this holds for every problem.
    """
    task, flight = solution.task, solution.flight
    values = _hamiltonian(solution, task.form.point.at(flight.z, task.widths))
    shares, (low, high) = flight.weights / flight.duration, task.times
    free = low * (1 + KEPT) < flight.duration < high * (1 - KEPT)
    return float(shares @ np.abs(values - (0.0 if free else shares @ values)))


def _admits(task: Task, outputs: np.ndarray, margins: np.ndarray) -> np.ndarray:
    """Whether other controls keep the rows: on a boundary, by not accelerating through it."""
    admitted = np.ones(outputs.shape[:-1], bool)
    for row, margin in zip(task.form.rows, margins.T, strict=True):
        values = outputs[..., row.chain[-1]]
        if row.kind is Kind.EQUALITY:
            admitted &= (np.abs(values) <= KEPT**2 * task.output_size[row.chain[-1]]) | (
                not row.steered
            )
            continue
        binding = (margin < 10 * KEPT) if row.on_states else True
        admitted &= (values >= 0) | ~np.asarray(binding) | (row.on_states and not row.steered)
    return admitted


def _onto_equalities(task: Task, z: np.ndarray) -> np.ndarray:
    """The nearest controls that keep the path equalities, by Gauss-Newton."""
    form, size = task.form, task.size[task.form.n :]
    places = [row.chain[-1] for row in form.rows if row.kind is Kind.EQUALITY and row.steered]
    for _ in range(_PROJECTIONS if places else 0):
        values = np.nan_to_num(form.point.at(z, task.widths)[:, places, None], posinf=0, neginf=0)
        slopes = form.point.slopes(z, task.widths)[:, places, form.n :] * size
        steps = np.linalg.pinv(np.nan_to_num(slopes, posinf=0, neginf=0)) @ values
        z[:, form.n :] -= size * steps[..., 0]
    return z


def maximum_gap(solution: Solution) -> float:
    """The mean of what the best of many other controls, near and far, adds to the Hamiltonian."""
    task, flight, n = solution.task, solution.flight, solution.task.form.n
    rng, shape = np.random.default_rng(0), (_TRIALS, len(flight.z), task.form.m)
    steps = rng.standard_normal(shape) * np.geomspace(0.003, 3, _TRIALS)[:, None, None]
    steps[::2] *= np.eye(task.form.m)[rng.integers(task.form.m, size=shape[:2])][::2]
    z = np.tile(flight.z, (_TRIALS, 1, 1))
    z[..., n:] = np.clip(z[..., n:] + steps * task.size[n:], *task.form.box[:, n:])
    z = _onto_equalities(task, z.reshape(-1, z.shape[2]))
    outputs = task.form.point.at(z, task.widths).reshape(*shape[:2], -1)
    own = _hamiltonian(solution, task.form.point.at(flight.z, task.widths))
    if not np.isfinite(own).all():
        return np.inf
    gains = np.nan_to_num(_hamiltonian(solution, outputs) - own)
    gains = (gains * _admits(task, outputs, task.margins(flight.z))).max(axis=0).clip(0)
    return float(flight.weights @ gains / flight.duration)


def _presses(solution: Solution) -> bool:
    """Whether some constraint on the states is active."""
    on_states = [i for i, row in enumerate(solution.task.form.rows) if row.on_states]
    met = any((arc.held | arc.touches) & set(on_states) for arc in solution.flight.arcs)
    return met or bool((solution.prices[:, on_states] > KEPT).any())


def has_positive_curvature(solution: Solution) -> bool:
    """Whether the second variation is positive, over the controls, the switches and the final time.

    That is to have no conjugate point. It is so just when the Lagrangian's Hessian is positive once
    leaving the active constraints costs enough, which the pivots of its factors show.
    """
    program, result = solution.program, solution.result
    upper = program.functions["hess_lag"](result.variables, [], 1, result.multipliers).sparse()
    slopes = program.functions["jac_g"](result.variables, [])[1].sparse()
    values = np.append(result.variables, program.rows @ result.values)
    low, high = np.hstack([program.bounds, program.row_bounds])
    duals = np.abs(np.append(result.bound_multipliers, result.multipliers))
    active = (low == high) | (duals > np.maximum(np.minimum(values - low, high - values), KEPT))
    normals = sparse.vstack([sparse.eye(upper.shape[0]), slopes], format="csr")[active]
    hessian = upper + sparse.triu(upper, 1).T
    for stiffness in _STIFFNESSES:
        matrix = sparse.csc_matrix(hessian + stiffness * normals.T @ normals)
        try:
            factors = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        except RuntimeError:  # it is singular
            continue
        if (factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all():
            return True
    return False


def passed(solution: Solution, nearest: list[Approach]) -> dict[str, bool]:
    """Each test that applies, by its name, and whether every phase passes it."""
    phases, found = solution.phases, {}
    written, arcs = list(map(as_written, phases)), [a for s in phases for a in s.flight.arcs]
    if all(strays(s) <= _FLOWN for s in written):
        found["integration"] = True
    else:  # as an unstable plant must, flown with no feedback
        errors = np.concatenate(list(map(integration.local_errors, written)))
        found["integration by element"] = bool(errors.max() <= KEPT)
    found["terminal"] = all((s.misses <= KEPT).all() for s in written)
    found |= conditions.verdicts(nearest)
    found["maximum condition"] = all(maximum_gap(s) <= HAMILTONIAN for s in written)
    pressed = any(map(_presses, phases))
    problems = [s.task.form.problem for s in phases]
    tables = lookups(value for p in problems for value in (*p.dynamics, p.running_cost))
    # Unless the costate jumps inside an element, or its rate does at a table's corner.
    if (arcs or not pressed) and all(each.table.kind != "linear" for each in tables):
        found["hamiltonian"] = all(hamiltonian_drift(s) <= HAMILTONIAN for s in written)
    if arcs and not any(arc.singular for arc in arcs) and not pressed:
        found["second variation"] = has_positive_curvature(solution)
    return found
