"""The failures that a user can meet. Each message names the cause and the remedy."""


class MecpError(Exception):
    """A failure that the command line reports in one message, without a traceback."""

    exit_status = 1


class NoSolution(MecpError):
    """No locally optimal trajectory was found."""


class BadInput(MecpError, ValueError):
    """A file, an argument or the installation cannot be used."""

    exit_status = 2


class LinkFailure(MecpError):
    """The serial link or the target at its other end failed."""

    exit_status = 3
