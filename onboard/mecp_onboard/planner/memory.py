"""What a planned model carries from step to step. It is all zero at the start of a run."""

ELAPSED = 0  # since the start of a run with a free final time
LEFT = 1  # the last step's time to go
HELD_SPAN = 2  # the time to go at which the held plan was taken; zero while the network leads
HELD_PASSED = 3  # the share of the held plan that has been flown
PLANNED_AT = 3  # instead, while the network leads: the last plan's time to go; zero if it has none
CHANGE = 4  # what the corrections have added to each unknown; the held or the last plan follows


def size(unknowns: int) -> int:
    """The doubles in the memory."""
    return CHANGE + 2 * unknowns
