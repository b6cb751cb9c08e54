"""The bounds and the constraints of a flight's program."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from mecp_ground.solvers.collocation.transcription.flight import STAGES, Arc
from mecp_ground.solvers.collocation.transcription.layout import Layout

FARTHEST = 1e6  # sizes: no variable may go further, so that an unbounded descent comes to an end
SHORTEST_ARC = 0.02  # of its guessed duration: an arc that shrinks to this was not there
SHORTEST_FLIGHT = 0.2  # likewise: one long step to no time at all would end where nothing can move
_AT_ZERO = 1e-6  # of a row's size


class Give(NamedTuple):
    """How far each condition gives way, in its own unit, for each unit of the variable `give`."""

    rows: np.ndarray
    terminal: np.ndarray
    time: float


class Conditions:
    """`places` has, for each point and row, where its multiplier stands among all of them.

    Those of the variables' bounds come first, and a place of -1 stands for none.
    """

    def __init__(self, layout: Layout, give: Give | None, before: Layout | None = None):
        self._layout, self._task, form = layout, layout.task, layout.task.form
        self._give = give or Give(np.zeros(len(form.rows)), np.zeros(form.end.size - 1), 0.0)
        self._blocks: list[tuple[sparse.csr_array, np.ndarray]] = []
        self._count = layout.variables
        self.bounds = np.repeat([[-FARTHEST], [FARTHEST]], layout.variables, axis=1)
        self.bounds[:, layout.give] = 0, FARTHEST if give else 0
        self.bounds[:, np.delete(layout.start, list(self._task.boundary.free))] = 0
        self.places = np.full((len(layout.z), len(form.rows)), -1)
        self.defects = self._add(layout.defects(), 0, 0).reshape(-1, form.n)
        self._add_times()
        self.terminal = self._add_terminal()
        self._bounded: set[tuple[int, bool]] = set()
        settled = self._settled_at_the_end()
        inherited = before.held_at_the_end() if before else set()
        for index, row in enumerate(form.rows):
            self._add_row(index, settled[index])
            if row.on_states and row.text not in inherited:
                self._add_start(index)
        self.rows = sparse.vstack([block for block, _ in self._blocks], format="csr")
        self.row_bounds = np.hstack([bounds for _, bounds in self._blocks])

    def _add(self, block: sparse.csr_array, low: float, high: float, give: float = 0) -> np.ndarray:
        count = block.shape[0]
        if give:
            block = block + self._layout.matrix(np.full((count, 1), self._layout.give), give)
        self._blocks.append((block, np.repeat([[low], [high]], count, axis=1)))
        self._count += count
        return np.arange(self._count - count, self._count)

    def _add_times(self) -> None:
        layout, flight = self._layout, self._layout.flight
        low, high = np.divide(self._task.times, flight.duration)
        total, give = layout.matrix(layout.durations[None], 1.0), self._give.time / flight.duration
        shortest = SHORTEST_ARC if len(layout.durations) > 1 else SHORTEST_FLIGHT
        self.bounds[0, layout.durations] = shortest * layout.pack()[layout.durations]
        if give:
            self._add(total, low, np.inf, give)
            self._add(-total, -high, np.inf, give)
        elif len(layout.durations) > 1:
            self._add(total, low, high)
        else:
            self.bounds[:, layout.durations[0]] = min(max(low, shortest), high), high

    def _add_terminal(self) -> list[tuple[int, int, float]]:
        """For each row: its expression, the place of its multiplier, and its sign."""
        found = []
        for i in self._task.boundary.enforced:
            size, one_sided = self._task.end_size[1 + i], self._task.form.problem.one_sided[i]
            value = self._layout.matrix(self._layout.ends[None, [1 + i]], 1 / size)
            give = self._give.terminal[i] / size
            for sense in (1.0, -1.0) if give and not one_sided else (1.0,):
                high = np.inf if one_sided or give else self._task.slack
                (place,) = self._add(sense * value, -self._task.slack, high, give)
                found.append((i, place, sense))
        return found

    def _settled_at_the_end(self) -> np.ndarray:
        """The rows that the terminal equations hold at zero. Held twice, they are degenerate."""
        task, form, last = self._task, self._task.form, self._layout.flight.z[-1:]
        equations = [1 + i for i in task.boundary.enforced if not form.problem.one_sided[i]]
        fixed = form.end.slopes(last[:, : form.n], task.widths)[0] / task.end_size[:, None]
        slopes = form.point.slopes(last, task.widths)[0] / task.output_size[:, None]
        fixed = np.nan_to_num(fixed[equations] * task.size[: form.n], posinf=0, neginf=0)
        slopes = slopes[[row.chain[0] for row in form.rows], : form.n] * task.size[: form.n]
        apart = np.linalg.norm(slopes - slopes @ np.linalg.pinv(fixed) @ fixed, axis=1)
        on_states = np.array([row.on_states for row in form.rows], bool)
        on_states &= task.misses(last[0, : form.n]).max(initial=0) < _AT_ZERO
        return on_states & (np.maximum(apart, np.abs(task.margins(last)[0])) < _AT_ZERO)

    def _outputs(self, outputs: np.ndarray, place: int, high: float, give: float = 0) -> np.ndarray:
        size = self._task.output_size[place]
        return self._add(self._layout.matrix(outputs[:, [place]], 1 / size), 0, high, give / size)

    def _add_start(self, index: int) -> None:
        """A start that is free to move keeps a row on the states, and is tangent to a held one."""
        layout, form = self._layout, self._task.form
        row, arcs = form.rows[index], layout.flight.arcs
        held = row.always_zero or bool(arcs and index in arcs[0].held)
        for output in row.chain[:-1] if held else row.chain[:1]:
            if form.point.reads[output, list(self._task.boundary.free)].any():
                high = 0 if held else np.inf
                self._outputs(layout.openings[:1], output, high, self._give.rows[index])

    def _add_row(self, index: int, settled: bool) -> None:
        layout, row, give = self._layout, self._task.form.rows[index], self._give.rows[index]
        if row.always_zero and not row.steered:  # the dynamics keep it, or nothing can
            return
        arcs = layout.flight.arcs or (Arc(),)
        implied = np.array([index in arc.implied for arc in arcs])
        holding = np.array([index in arc.held or row.always_zero for arc in arcs])
        holding &= ~implied
        held, loose = holding[layout.arc_of], ~(holding | implied)[layout.arc_of]
        lasts = np.flatnonzero(np.diff(layout.arc_of, append=-1))
        loose[lasts[1:]] |= implied[1:] & row.on_states  # on the first arc the start settles it
        if row.idle:
            idle = layout.z[held][:, row.idle[0]]
            self.bounds[:, idle] = layout.pack()[idle]
        loose[-1] &= not settled
        self.places[held, index] = (
            self._outputs(layout.outputs[held], row.chain[-1], 0) if held.any() else -1
        )
        for place, (arc, first) in enumerate(zip(arcs, STAGES * layout.flight.firsts, strict=True)):
            before, opening = layout.outputs[[first - 1]], layout.openings[[place]]
            entered = place > 0 and holding[place] and not holding[place - 1]
            tangent = row.chain[:-1] if entered else row.chain[:2] * (index in arc.touches)
            for output in tangent:
                self._outputs(before, output, 0)
            if arc.joins == index:
                self._outputs(before if entered else opening, row.chain[-1], 0)
            elif not (holding[place] or implied[place] or row.on_states) and layout.flight.arcs:
                self._outputs(opening, row.chain[0], np.inf)
            if tangent or (entered and arc.joins == index):
                loose[first - 1] = False
        side = (row.bound[0], row.bound[1] < 0) if row.bound else None
        if row.bound and side and side not in self._bounded and not give:
            (variable, _, value), task = row.bound, self._task
            self._bounded.add(side)
            self.places[loose, index] = places = layout.z[loose, variable]
            self.bounds[int(side[1]), places] = (value - task.centre[variable]) / task.size[
                variable
            ]
        else:
            self.places[loose, index] = self._outputs(
                layout.outputs[loose], row.chain[0], np.inf, give
            )
