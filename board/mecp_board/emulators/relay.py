"""A null-modem cable between two ptys, run as a script: `relay.py MASTER_FD MASTER_FD`.

It is a process of its own so that the harness's interpreter lock adds no latency. It also leads
the target's process group, which it kills when its standard input closes: that happens however
the parent ends.
"""

import contextlib
import os
import signal
import sys
import threading
import time


def _copy(source: int, sink: int) -> None:
    while True:
        with contextlib.suppress(OSError):
            while data := os.read(source, 4096):
                while data:
                    data = data[os.write(sink, data) :]
        # Reading a master fails at once, instead of blocking, while nobody has its device open.
        time.sleep(0.01)


def _main() -> None:
    first, second = map(int, sys.argv[1:])
    for ends in ((first, second), (second, first)):
        threading.Thread(target=_copy, args=ends, daemon=True).start()
    sys.stdin.buffer.read()
    os.killpg(0, signal.SIGKILL)


if __name__ == "__main__":
    _main()
