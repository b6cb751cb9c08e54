"""Serving without the rest of mecp: `python -m mecp_onboard.serve FLIGHT --port DEV`."""

import argparse
import sys
from pathlib import Path

from mecp_onboard.errors import MecpError
from mecp_onboard.link import protocol
from mecp_onboard.runtime.controller import BACKENDS
from mecp_onboard.runtime.shell import announce, serve
from mecp_onboard.runtime.verdict import VERDICTS, packaged_verdict, warn
from mecp_onboard.settings import parse_assignments


def main() -> None:
    """Serve from the command line."""
    parser = argparse.ArgumentParser(description="Answer a plant on a serial port.")
    parser.add_argument("folder", type=Path, help="the flight program")
    parser.add_argument("--port", required=True, help="a device or a pyserial URL")
    parser.add_argument("--baud", type=int, default=protocol.DEFAULT_BAUD)
    parser.add_argument("--refine", action="store_true", help="correct each command")
    parser.add_argument("--backend", choices=BACKENDS, default="numba")
    parser.add_argument("--set", action="append", metavar="NAME=VALUE", help="a setting")
    parser.add_argument("--verdict", choices=VERDICTS, help="the model's, if it is not packaged")
    given = parser.parse_args()
    if verdict := packaged_verdict(given.folder) or given.verdict:
        warn(verdict)
    try:
        values = parse_assignments(given.set)
        options = given.port, given.baud, given.refine, given.backend
        serve(given.folder, *options, announce, values, verdict)
    except MecpError as error:
        print(f"mecp: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
