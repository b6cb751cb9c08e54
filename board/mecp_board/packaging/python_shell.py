"""The `mecp-flight` of a Python package: a self-test, then mecp_onboard's serve loop.

This file is copied to the board, so it imports nothing else of mecp.
"""

import argparse
import json
import sys
from pathlib import Path

try:
    from mecp_onboard.errors import BadInput, MecpError
    from mecp_onboard.layout import CONTROL, STATUS
    from mecp_onboard.link import protocol
    from mecp_onboard.runtime import shell
    from mecp_onboard.runtime.controller import Controller
    from mecp_onboard.runtime.verdict import packaged_verdict, warn
    from mecp_onboard.settings import parse_assignments
except ImportError as missing:
    sys.exit(f"mecp-flight: {missing}. Run: apt-get install python3-numba python3-serial")


def self_test(package: Path, refine: bool, backend: str) -> str:
    """Fail unless this machine gives the commands that the workstation stored."""
    controller = Controller(package / "flight", refine=refine, backend=backend)
    vectors = json.loads((package / "vectors.json").read_text())
    expected = vectors[backend]["refined" if refine else "plain"]
    found = []
    for memory, requests in vectors["stretches"]:
        controller.memory.data.cast("B")[:] = bytes.fromhex(memory)
        for request in requests:
            controller.request[:] = request
            controller.advance()
            found.append(controller.reply.copy())
    rows = zip(found, expected["status"], expected["control"], strict=True)
    for number, (reply, status, control) in enumerate(rows, start=1):
        close = abs(reply[CONTROL:] - control) <= expected["tolerance"]
        if reply[STATUS] != status or not close.all():
            raise MecpError(
                f"The self-test failed on vector {number}: this machine does not compute what the "
                "workstation did. Try the other back end, or another precision."
            )
    return f"self-test passed, model {controller.model_hash[:12]}"


def _main() -> None:
    parser = argparse.ArgumentParser(description="Answer a plant on a serial port.")
    parser.add_argument("--port", help="a device or a pyserial URL")
    parser.add_argument("--baud", type=int, default=protocol.DEFAULT_BAUD)
    parser.add_argument("--refine", action="store_true", help="correct each command")
    parser.add_argument("--backend", choices=("numba", "tflite"), default="numba")
    parser.add_argument("--set", action="append", metavar="NAME=VALUE", help="a setting")
    parser.add_argument("--self-test", action="store_true", help="check, and do not serve")
    given = parser.parse_args()
    package = Path(__file__).resolve().parent
    if package.parent.name == "releases":  # Debian's pip may not install among Debian's packages
        sys.path.append(str(package.parent.parent / "python"))
    try:
        if not (given.port or given.self_test):
            raise BadInput("Give --port DEV or --self-test.")
        verdict = packaged_verdict(package / "flight")
        warn(verdict, "mecp-flight")
        shell.announce(self_test(package, given.refine, given.backend))
        if not given.self_test:
            options = given.port, given.baud, given.refine, given.backend
            values = parse_assignments(given.set)
            shell.serve(package / "flight", *options, shell.announce, values, verdict)
    except MecpError as error:
        print(f"mecp-flight: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    _main()
