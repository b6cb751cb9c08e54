"""What the guard says about a command. The numbers are part of the wire protocol."""

from enum import IntEnum


class Status(IntEnum):
    """Why a command is what it is. Every status comes with a finite command within limits."""

    OK = 0
    NOT_FINITE = 1  # an input was NaN or infinite: fly on along a plan in hand, or else coast
    TOO_EARLY = 2  # the time to go exceeds the final time: coast
    FINISHED = 3  # the time to go is zero or less: coast
    OUTSIDE_TRAINING = 4  # the network was given the nearest input that training covered
    LIMITED = 5  # the command was clamped to the problem's limits
    CAPPED = 6  # in the last periods, the command was held near the run's earlier peak
    REFINEMENT_DROPPED = 7  # a correction was worse, or not finite: the command is without it
    NOT_OPTIMAL = 8  # the plan failed the conjugate test: the network's command stands
    UNSAFE = 9  # the constraints cannot be kept from this state: the command breaks them least
    GATED = 10  # a measurement was missing or wild: the command is from the estimate without it
    OFF_TARGET = 11  # the plan misses a terminal condition, by more than one step can mend
