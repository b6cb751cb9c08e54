"""The commands of the board's guide, on the emulated i.MX6UL. `make test-boot` runs it."""

import pytest

import mecp
from manual import follow
from mecp_board.emulators.lasting_board import lasting_board
from support import ROOT, need


@pytest.mark.slow
def test_the_guide_qualifies_flies_deploys_and_goes_back(tmp_path):
    need("qemu-system-arm", "apt-get", "ssh", "dropbearkey")
    with lasting_board() as machine:
        ours = {"root@BOARD": machine.host, "/dev/ttyUSB0": machine.port}
        ssh = [word for option in machine.ssh_options for word in ("-o", option)]

        def adapt(words):
            return [ours.get(word, word) for word in words] + ssh * ("root@BOARD" in words)

        assert len(follow(ROOT / "docs" / "how-to" / "board.md", tmp_path, adapt)) == 5
        assert mecp.hil("proximity", port=machine.port, runs=1, out=tmp_path / "last")["passed"]
