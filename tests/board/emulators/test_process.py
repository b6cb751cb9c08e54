import os
import select
import subprocess
import sys

import pytest
import serial

from mecp_board.emulators.process import serve_behind_pty
from mecp_onboard.errors import LinkFailure

pytestmark = pytest.mark.integration
ECHO = """
import os, sys
port = os.open(sys.argv[1], os.O_RDWR | os.O_NOCTTY)
print("ready", flush=True)
while True:
    os.write(port, os.read(port, 4096))
"""


def python(source, timeout=60):
    return serve_behind_pty(
        lambda device: [sys.executable, "-c", source, device], "a test", False, timeout
    )


def test_every_byte_value_crosses_the_link_before_and_after_a_restart():
    with python(ECHO) as target, serial.Serial(target.port, timeout=30) as port:
        for _ in range(2):
            first = target.process
            port.write(bytes(range(256)))
            assert port.read(256) == bytes(range(256))
            target.restart()
            assert first.poll() is not None
    assert target.process.poll() is not None


def test_a_target_that_dies_at_start_is_quoted():
    with pytest.raises(LinkFailure, match=r"status 1\.\s+no model"), python("exit('no model')"):
        pass


def test_a_target_that_is_never_ready_is_given_up():
    sleeper = python("import time; time.sleep(600)", timeout=0.2)
    with pytest.raises(LinkFailure, match="not ready after 0.2 s"), sleeper:
        pass


def test_a_link_failure_says_how_the_target_ended():
    with pytest.raises(LinkFailure, match="(?s)no reply.*signal 9"), python(ECHO) as target:
        target.stop()
        raise LinkFailure("no reply")


def test_a_killed_parent_leaves_no_target_behind():
    parent = """
import sys, time
from mecp_board.emulators.process import serve_behind_pty
deaf = "import time; print('ready', flush=True); time.sleep(600)"
with serve_behind_pty(lambda device: [sys.executable, "-c", deaf], "", False, 60) as target:
    print(target.process.pid, flush=True)
    time.sleep(600)
"""
    with subprocess.Popen([sys.executable, "-c", parent], stdout=subprocess.PIPE) as process:
        target = os.pidfd_open(int(process.stdout.readline()))
        process.kill()
    assert select.select([target], [], [], 30)[0]
    os.close(target)
