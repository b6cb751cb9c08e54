"""The coasting misses, as the network takes them. See mecp_ground.model.features."""

import numpy as np

from mecp_onboard.jit.linear import remove
from mecp_onboard.jit.pointers import Pointer, kernel, offset, stack

from . import model
from .model import CONDITIONS, CONTROLS, STEERING, TERMINAL_DEGREES, WEAK, WEAK_MISSES
from .predict import power

_DIRECTIONS = len(STEERING)
_EFFECTS, _BASIS = CONDITIONS * CONTROLS, _DIRECTIONS * WEAK


@kernel
def _split(arrival: Pointer, k: Pointer, misses: Pointer, weak: Pointer) -> None:
    """Move the part of `misses` that no control steers at once into `weak`."""
    effects, basis = stack(_EFFECTS, np.float64), stack(_BASIS, np.float64)
    model.steering(arrival, k, effects)
    for i in range(WEAK):
        weak[i] = misses[WEAK_MISSES[i]]
    for row in range(_DIRECTIONS):
        direction = offset(basis, row * WEAK)
        for i in range(WEAK):
            alike = TERMINAL_DEGREES[WEAK_MISSES[i]] == STEERING[row, 0]
            direction[i] = effects[WEAK_MISSES[i] * CONTROLS + STEERING[row, 1]] if alike else 0.0
        for j in range(row):
            remove(offset(basis, j * WEAK), direction, WEAK)
        remove(direction, weak, WEAK)
    for i in range(WEAK):
        misses[WEAK_MISSES[i]] -= weak[i]


@kernel
def scaled(arrival: Pointer, k: Pointer, time: float, out: Pointer) -> bool:
    """The misses at `arrival`, then their weak parts, scaled by the time to go; none given up."""
    model.terminal(arrival, k, out)
    if WEAK:
        _split(arrival, k, out, offset(out, CONDITIONS))
        for i in range(WEAK):
            out[CONDITIONS + i] /= power(time + model.WEAK_TIME, TERMINAL_DEGREES[WEAK_MISSES[i]])
    for i in range(CONDITIONS):
        out[i] /= power(time, TERMINAL_DEGREES[i])
    return False
