"""Where a flight's numbers stand in its program, and the linear maps between them.

The variables are the scaled points, each arc's duration, how far the conditions give way, and the
start. The problem's functions are evaluated at those points, and then at the opening of each arc,
where the control is its polynomial's.
"""

import numpy as np
from scipy import sparse

from mecp_ground.solvers.collocation.transcription.flight import POINTS, STAGES, Flight, basis
from mecp_ground.solvers.collocation.transcription.nlp import Term
from mecp_ground.solvers.collocation.transcription.task import Task
from mecp_ground.solvers.relaxation import mesh

_SLOPES = np.linalg.inv(mesh.integration_matrix(POINTS))
_HIGHEST = np.linalg.inv(np.vander(POINTS))[0]
_HIGHEST /= np.linalg.norm(_HIGHEST)
_OPENING = basis(POINTS, np.zeros(1))[0]


class Layout:
    """Each array of places indexes the program's variables, followed by its functions' outputs."""

    def __init__(self, task: Task, flight: Flight):
        self.task, self.flight = task, flight
        form, (count, width), arcs = task.form, flight.z.shape, len(flight.firsts)
        self.z = np.arange(count * width).reshape(count, width)
        self.durations = self.z.size + np.arange(arcs)
        self.give = self.z.size + arcs
        self.start = self.give + 1 + np.arange(form.n)
        self.variables = self.give + 1 + form.n
        self.block = form.deep_step if flight.arcs or form.problem.equalities else form.step
        outputs = self.variables + np.arange((count + arcs) * self.block.size)
        self.outputs, self.openings = np.split(outputs.reshape(count + arcs, -1), [count])
        self.ends = outputs[-1] + 1 + np.arange(form.end.size)
        self.jumped = self.ends[-1] + 1 + np.arange(form.n if task.boundary.jump else 0)
        self.size = self.ends[-1] + 1 + len(self.jumped)
        self.arc_of = flight.arc_of.repeat(STAGES)
        self.shares = flight.lengths / np.diff(flight.junctions)[flight.arc_of]

    def matrix(self, places: np.ndarray, factors: np.ndarray | float) -> sparse.csr_array:
        """A row for each row of `places`, which sums those entries times `factors`."""
        places, factors = np.broadcast_arrays(places, factors)
        rows = np.arange(len(places)).repeat(places.shape[1])
        shape = len(places), self.size
        return sparse.csr_array((factors.ravel(), (rows, places.ravel())), shape)

    def pack(self) -> np.ndarray:
        """The flight, as variables."""
        task, flight, n = self.task, self.flight, self.task.form.n
        z, start = (flight.z - task.centre) / task.size, (flight.start - task.start) / task.size[:n]
        return np.r_[z.ravel(), np.diff(flight.junctions) / flight.duration, 0.0, start]

    def unpack(self, variables: np.ndarray) -> Flight:
        """The flight that these variables stand for."""
        old, z = self.flight, self.task.centre + self.task.size * variables[self.z]
        lengths = old.duration * variables[self.durations][old.arc_of] * self.shares
        edges = np.append(0, lengths.cumsum())
        edges[-1] = edges[-1] if self.task.free or variables[self.give] else self.task.times[1]
        start = self.task.start + self.task.size[: len(self.start)] * variables[self.start]
        return Flight(start, edges, z, old.arc_of, old.arcs)

    def held_at_the_end(self) -> set[str]:
        """The texts of the rows that are at zero on the last arc."""
        held = self.flight.arcs[-1].held if self.flight.arcs else frozenset()
        return {
            row.text for i, row in enumerate(self.task.form.rows) if row.always_zero or i in held
        }

    def terms(self) -> list[Term]:
        """The problem's functions, at their points."""
        task, n, (count, width) = self.task, self.task.form.n, self.z.shape
        firsts = STAGES * self.flight.firsts
        places = np.zeros((count + len(firsts), width + 1, STAGES), int)
        factors = np.zeros(places.shape)
        places[:count, :, 0] = np.column_stack([self.z, self.durations[self.arc_of]])
        factors[:count, :-1, 0] = task.size
        factors[:count, -1, 0] = self.flight.duration * self.shares.repeat(STAGES)
        places[count:, :n, 0] = np.vstack([self.start, self.z[firsts[1:] - 1, :n]])
        factors[count:, :n, 0] = task.size[:n]
        places[count:, n:-1] = self.z[firsts[:, None] + np.arange(STAGES), n:].swapaxes(1, 2)
        factors[count:, n:-1] = np.outer(task.size[n:], _OPENING)
        along = self.matrix(places.reshape(-1, STAGES), factors.reshape(-1, STAGES))
        end = self.matrix(self.z[-1, :n, None], task.size[:n, None])
        offset = np.tile(np.append(task.centre, 0), (len(places), 1))
        terms = [
            Term(self.block, along[:, : self.variables], offset, task.widths),
            Term(task.form.end, end[:, : self.variables], task.centre[None, :n], task.widths),
        ]
        if jump := task.boundary.jump:
            terms.append(terms[-1]._replace(block=jump, constants=np.zeros(0)))
        return terms

    def defects(self) -> sparse.csr_array:
        """By point and state: the polynomial's slope less the rate, over one element."""
        n, count = self.task.form.n, len(self.z)
        nodes = (np.arange(count) // STAGES * STAGES)[:, None] + np.arange(-1, STAGES)
        slopes = np.tile(np.column_stack([-_SLOPES.sum(axis=1), _SLOPES]), (count // STAGES, 1))
        places = np.vstack([self.z[:, :n], self.start])[nodes].swapaxes(1, 2).reshape(count * n, -1)
        rates = self.outputs[:, :n].reshape(-1, 1), np.tile(1 / self.task.size[:n], count)[:, None]
        return self.matrix(places, slopes.repeat(n, axis=0)) - self.matrix(*rates)

    def ripples(self, prices: np.ndarray) -> sparse.csr_array:
        """Each control's highest coefficient, times the root of its element's length and price."""
        n, m, flight = self.task.form.n, self.task.form.m, self.flight
        places = self.z[:, n:].reshape(-1, STAGES, m).swapaxes(1, 2).reshape(-1, STAGES)
        factors = np.outer(np.sqrt(prices * flight.lengths / flight.duration).repeat(m), _HIGHEST)
        return self.matrix(places, factors)[:, : self.variables]

    def roughness(self, order: int, points: np.ndarray) -> sparse.csr_array:
        """Each control's divided differences over these points, times their spacing's powers."""
        n, m = self.task.form.n, self.task.form.m
        near = np.lib.stride_tricks.sliding_window_view(points, order + 1)
        times = self.flight.times[near] / self.flight.duration
        spacing = np.ptp(times, axis=1, keepdims=True) / order
        gaps = (times[:, :, None] - times[:, None]) / spacing[..., None] + np.eye(order + 1)
        factors = 1 / gaps.prod(axis=2)
        factors *= spacing / np.linalg.norm(factors, axis=1, keepdims=True)
        places = self.z[near, n:].swapaxes(1, 2).reshape(-1, order + 1)
        return self.matrix(places, factors.repeat(m, axis=0))[:, : self.variables]


def first_costate(defect_multipliers: np.ndarray) -> np.ndarray:
    """From the first element's multipliers: how fast the objective falls as the start moves."""
    return _SLOPES.sum(axis=1) @ defect_multipliers[:STAGES]
