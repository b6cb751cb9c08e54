"""Where optimal trajectories part ways, a run takes one branch at its first step, and keeps it."""

from mecp_onboard.jit.pointers import Pointer, kernel, offset
from mecp_onboard.layout import BRANCH

from .model import BRANCHES, OUTPUT_CENTRE

_EACH = len(OUTPUT_CENTRE)


@kernel
def own_outputs(outputs: Pointer, guided: bool, memory: Pointer) -> Pointer:
    """The network's outputs for this run's branch."""
    if BRANCHES == 1 or not guided:
        return outputs
    # The memory is the caller's, so its value is checked before it becomes an index.
    if not 1.0 <= memory[BRANCH] <= BRANCHES:
        scores, best = offset(outputs, BRANCHES * _EACH), 0
        for i in range(1, BRANCHES):
            best = i if scores[i] > scores[best] else best
        memory[BRANCH] = best + 1.0
    return offset(outputs, (int(memory[BRANCH]) - 1) * _EACH)
