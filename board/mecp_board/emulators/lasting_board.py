"""An emulated i.MX6UL as it comes from a factory: a disk that lasts, an init and an ssh server."""

import contextlib
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from mecp_board.compile.tools import find_tool, run_tool
from mecp_board.emulators import disks, virtual_board
from mecp_board.emulators.process import cable
from mecp_ground.io.progress import Progress, silent
from mecp_onboard import posix
from mecp_onboard.errors import LinkFailure
from mecp_onboard.runtime.disk import writing

_BOOT_PATIENCE = 900.0  # seconds: systemd on an emulated core, on a busy workstation
# Without udev, systemd would wait a minute and a half for the console's device.
_KERNEL_LINE = f"{virtual_board.KERNEL_LINE} systemd.getty_auto=no"


class LastingBoard:
    """`host` with `ssh_options` logs in, from this machine only. `port` leads to `ttymxc1`."""

    host = "root@127.0.0.1"

    def __init__(self, folder: Path, disk: Path, ends: tuple[str, str, int]) -> None:
        self.port, self._uart, self._group = ends
        self.console = folder / "console.log"
        self._folder = folder
        self._qemu: subprocess.Popen[bytes] | None = None
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self._ssh_port = probe.getsockname()[1]
        shutil.copyfile(disk, folder / "disk.img")
        self._make_keys()
        self.ssh_options = [
            *(f"Port={self._ssh_port}", f'IdentityFile="{folder / "key"}"', "IdentitiesOnly=yes"),
            *(f'UserKnownHostsFile="{folder / "known_hosts"}"', "StrictHostKeyChecking=accept-new"),
            *("HostName=127.0.0.1", "ProxyCommand=none", "ControlPath=none", "BatchMode=yes"),
            *("LogLevel=ERROR", "KexAlgorithms=curve25519-sha256", "ConnectTimeout=120"),
        ]

    def power_on(self) -> None:
        """Boot from the disk as it was left, and wait for the ssh server."""
        files, folder = disks.kernel_files(), str(self._folder).replace(",", ",,")
        forward = f"hostfwd=tcp:127.0.0.1:{self._ssh_port}-:22"
        command = [
            *virtual_board.machine_command(files, self._folder / "initrd", self._uart),
            *("-append", _KERNEL_LINE),
            *("-drive", f"file={folder}/disk.img,format=raw,if=sd,index=1"),
            *("-nic", "user,restrict=on", "-nic", f"user,restrict=on,{forward}"),
        ]
        with self.console.open("ab") as log:
            self._qemu = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, process_group=self._group
            )
        deadline = time.monotonic() + _BOOT_PATIENCE
        while not self._greets():
            if self._qemu.poll() is not None or time.monotonic() > deadline:
                words = self.console.read_text("utf-8", "replace").splitlines()[-12:]
                raise LinkFailure("\n  ".join(["The emulated board did not boot:", *words]))

    def cut_power(self) -> None:
        """Stop at once. What the kernel has not written to the disk is lost."""
        if self._qemu is not None:
            self._qemu.kill()
            self._qemu.wait()

    def await_reset(self, seconds: float) -> None:
        """Wait for the board to reset itself, which leaves it switched off."""
        assert self._qemu is not None
        self._qemu.wait(seconds)

    def _greets(self) -> bool:
        time.sleep(0.5)
        with (
            contextlib.suppress(OSError),
            socket.create_connection(("127.0.0.1", self._ssh_port), timeout=3) as server,
        ):
            return server.recv(4) == b"SSH-"
        return False

    def _make_keys(self) -> None:
        """A key for each end, in the RAM disk that mounts the lasting one."""
        folder, purpose = self._folder, "make an ssh key"
        kind = ("-t", "ed25519", "-f")
        run_tool([find_tool("ssh-keygen"), "-q", "-N", "", *kind, folder / "key"], purpose)
        run_tool([find_tool("dropbearkey"), *kind, folder / "host_key"], purpose)
        drivers = disks.kernel_files()
        files = {
            "init": Path(__file__).parent / "assets" / "lasting-board-init.sh",
            "busybox": virtual_board.boot_files() / "busybox",
            "authorized_keys": folder / "key.pub",
            "host_key": folder / "host_key",
            **{path.name: path for path in [drivers / "modules", *drivers.glob("*.ko")]},
        }
        (folder / "initrd").write_bytes(virtual_board.cpio(files))


@contextlib.contextmanager
def lasting_board(init: str = "sysv", progress: Progress = silent) -> Iterator[LastingBoard]:
    """A new board with one of `disks.INITS`, booted. Its disk lasts until the block ends."""
    posix.need_linux("The emulated board")
    for tool in ("qemu-system-arm", "ssh", "ssh-keygen", "dropbearkey"):
        find_tool(tool)
    progress("Preparing the emulated board (the first time, from Debian's packages)", 0, 0)
    disk = disks.factory_disk(init)
    with tempfile.TemporaryDirectory(prefix="mecp-board-") as folder, cable() as ends:
        with writing(Path(folder).parent, "set TMPDIR to another folder"):
            board = LastingBoard(Path(folder), disk, ends)
        try:
            progress("Booting the emulated board", 0, 0)
            board.power_on()
            yield board
        finally:
            board.cut_power()
