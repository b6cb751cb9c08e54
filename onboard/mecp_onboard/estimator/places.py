"""Where the estimator keeps each value in a run's memory. It is all zero at the start of a run."""

from typing import NamedTuple


class Places(NamedTuple):
    """Each is the index of a field's first double."""

    adapted: int  # for a planner: the parameters, then the disturbances, then the gains
    mode: int
    heard: int  # 1 once every state that has a sensor is known
    blind: int  # 1 in the endgame
    time: int  # the core's time to go
    clock: int  # the time since the start
    gated: int  # measurements left out in this run
    fault: int  # the status of this step for the filter's part: OK, unless it lost something
    inflation: int  # of the process noise
    estimate: int  # the filter's vector
    variances: int  # D, where the covariance is U D U'
    columns: int  # U, column by column
    trends: int  # each sensor's running mean of its innovations, in sigmas
    refusals: int  # how many of its measurements in a row were gated, and agreed
    refused: int  # the innovation of the last of those
    acting: int  # each actuator's state
    queue: int  # each control's commands, the newest first
    ahead: int  # the state that the core flies, with the settings and the clock
    unmatched: int  # the part of each state's disturbance that no control cancels
    request: int  # that the core is given
    end: int


def places(
    first: int, parameters: int, own: int, carried: int, size: int, m: int, q: int
) -> Places:
    """From `first` on, for a filter of `size`, and `m` controls that each remember `q` commands."""
    counts = [parameters + size - own, *[1] * 8, size, size, size * size, own, own, own]
    counts += [m, m * q, carried, own, 1 + carried]
    return Places(*(first + sum(counts[:field]) for field in range(len(counts) + 1)))
