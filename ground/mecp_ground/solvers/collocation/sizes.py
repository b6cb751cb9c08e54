"""How far each state and control is likely to range, before anything is solved.

Some states have a way to go, or a drift to undo. From those the sizes spread back to whatever must
move to cover them, and then on to whatever that moves.
"""

import numpy as np

from mecp_ground.solvers.collocation.transcription.formulation import Formulation
from mecp_ground.solvers.collocation.transcription.task import typical

SHARP = 1e-60  # a corner's width that changes no value, and leaves its slope finite
_PROBES = 2.0 ** np.arange(-50, 51)  # the sizes that a variable is tried at
_ROUND_OFF = 1e-11  # of the terms of a rate: such as is left of the sine of pi
_ASTIR = 0.3  # of their sizes, for the others: a tilt does nothing until there is a thrust
_ROOMY = 30.0  # times what a control seems to need: limits any wider say nothing of its size
_STIRRED = 0.01  # of how far the others could move a state: its least size


def guess_sizes(
    form: Formulation, start: np.ndarray, aim: np.ndarray, control: np.ndarray, duration: float
) -> np.ndarray:
    """For a flight from `start` to `aim`, about this `control`."""
    n, (low, high), sharp = form.n, form.box, np.full(form.switching.numel_out(0), SHARP)
    line = start + np.linspace(0, 1, 3)[:, None] * (aim - start)
    line = np.hstack([line, np.tile(control, (3, 1))])
    slopes = typical(form.point.slopes(line, sharp))[:n]
    span = duration / (1 + duration * slopes.diagonal())  # a fast state soon settles
    drift, gap = typical(form.point.at(line, sharp))[:n], np.abs(aim - start)
    drift *= drift > _ROUND_OFF * slopes @ typical(line) + np.sqrt(SHARP)
    gap *= gap > _ROUND_OFF * np.abs(start)
    size = np.append(np.maximum(gap, span * drift), np.zeros(form.m))

    def effects(place: int | np.integer, steps: np.ndarray) -> np.ndarray:
        others = _ASTIR * size * (np.arange(len(size)) != place)
        z = np.tile(line[1] + others, (len(steps) + 1, 1))
        z[1:, place] += steps
        outputs = form.point.at(z, sharp)[:, : n + 1 + len(form.rows)]
        changes = np.nan_to_num(np.abs(outputs[1:] - outputs[0]), posinf=0)
        changes[:, :n] *= span
        return changes

    def needed(place: int | np.integer, wanted: np.ndarray) -> float:
        """To change some output by what is wanted, or by half of what this variable can."""
        known = np.flatnonzero(wanted)
        share = (effects(place, _PROBES)[:, known] / wanted[known]).max(axis=1, initial=0)
        enough = share >= min(1, share.max() / 2)
        return _PROBES[enough.argmax()] if share.max() > np.sqrt(_ROUND_OFF) else 0.0

    def moved() -> np.ndarray:
        """How far the variables of known size move each state, the running cost and each row."""
        found = [effects(place, size[[place]])[0] for place in np.flatnonzero(size)]
        return np.max([np.zeros(n + 1 + len(form.rows)), *found], axis=0)

    limited = n + np.flatnonzero(np.isfinite(high - low)[n:])
    size[limited] = np.maximum(-low, high)[limited]
    while len(unknown := np.flatnonzero(size == 0)):
        size[unknown] = [needed(place, size[:n]) for place in unknown]
        if not size[unknown].any():
            size[:n] = np.where(size[:n] > 0, size[:n], moved()[:n])
        if not size[unknown].any():  # tied to the rest only by the cost or a constraint
            size[unknown] = [needed(place, moved()) for place in unknown]
        if not size[unknown].any():
            size[unknown[-1]] = abs(line[0, unknown[-1]]) or 1.0
    for place in limited:
        size[place] = min(
            size[place], abs(line[0, place]) + (_ROOMY * needed(place, size[:n]) or np.inf)
        )
    size[:n] = np.maximum(size[:n], _STIRRED * moved()[:n])
    return size
