"""A short, seeded run of the soak benchmark."""

import json
import subprocess
import sys

import pytest

from mecp_hil.link.faults import CHANCES
from support import ROOT


@pytest.mark.integration
def test_no_damaged_or_stale_frame_is_acted_on_by_either_target():
    command = [sys.executable, ROOT / "benchmarks" / "soak_link.py", "--frames", "10000"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=1200)
    assert done.returncode == 0, done.stdout + done.stderr
    results = json.loads(done.stdout)
    assert [result["target"] for result in results] == ["local", "native"]
    for result in results:
        assert all(result["events"][f"injected_{name}"] > 10 for name in CHANCES)
        assert result["events"]["restarts"] == 2 and result["events"]["unplugs"] == 5
