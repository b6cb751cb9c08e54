"""Flight code: the guidance step, the guard, the wire protocol and the serve loop."""

import os
import platform

# Debian's numba aborts on __sync_fetch_and_add_4 unless it is told the core before its import.
if platform.machine() == "armv7l":
    os.environ.setdefault("NUMBA_CPU_NAME", "cortex-a7")
