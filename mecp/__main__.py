"""`mecp` and `python -m mecp`: the process that a command runs in."""

import signal
import sys

from mecp_ground.io import interrupts
from mecp_ground.io.files import discard_unfinished


def main() -> None:
    """Run the command line. Ctrl-C ends it promptly and quietly, even while it is loading."""
    try:
        interrupts.exit_soon_after_interrupt(discard_unfinished)
        with interrupts.interruptible():
            from mecp import _cli

            _cli.main()
    except KeyboardInterrupt:
        sys.exit(interrupts.EXIT_STATUS)
    finally:
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, lambda *_: None)  # Python's own exit would show a trace


if __name__ == "__main__":
    main()
