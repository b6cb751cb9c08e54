"""What will hurt on a board, or is missing on this workstation."""

import importlib.util
import sys
from collections.abc import Iterator, Mapping
from typing import NotRequired, TypedDict

from serial.tools import list_ports

from mecp_board.compile.tools import find_tool
from mecp_board.deploy.remote import Board, board_path
from mecp_board.packaging.package import ARM_MACHINES
from mecp_onboard.errors import BadInput, LinkFailure
from mecp_onboard.link import adapters
from mecp_onboard.runtime.verdict import verdict_in, warnings_of

# Two releases and an upload; a Python release grows by numba's cache.
_NEEDED_KB = 10_000
_EMULATION = ("qemu-arm", "qemu-system-arm", "apt-get", "dpkg-deb", "mke2fs", "dropbearkey")
_GOVERNOR = "/sys/devices/system/cpu/cpu0/cpufreq/scaling_governor"
# The only clock that a program on ARM can read without a system call.
_USER_CLOCK = "arch_sys_counter"


class DoctorResult(TypedDict):
    """It has `passed` if there are no `problems`. Only a board has the keys after `warnings`."""

    passed: bool
    problems: list[str]
    warnings: list[str]
    machine: NotRequired[str]
    kernel: NotRequired[str]
    cpu_mhz: NotRequired[int | None]
    governor: NotRequired[str | None]
    release: NotRequired[str | None]
    running: NotRequired[bool]
    emulated: NotRequired[bool]


def examine_board(board: Board, port: str) -> DoctorResult:
    """Problems, which stop a deployment or break the link, and warnings, which cost timing."""
    facts = board.run_script("doctor", [board.folder, board_path(port, "port")], "examine")
    if "missing" not in facts:
        raise LinkFailure(f"{board.host} gave no report. Check that it has an ordinary shell.")
    problems = [*_system_problems(facts, board.folder), *_port_problems(facts, port)]
    return {
        "passed": not problems,
        "problems": problems,
        "warnings": [*_warnings(facts), *_kernel_warnings(facts, port)],
        "machine": facts["machine"],
        "kernel": facts["kernel"],
        "cpu_mhz": int(facts["cpu_khz"]) // 1000 if facts["cpu_khz"].isdecimal() else None,
        "governor": facts["governor"] or None,
        "release": facts["release"] or None,
        "running": bool(facts["running"]),
        "emulated": facts["emulated"] not in ("", "0"),
    }


def examine_workstation() -> DoctorResult:
    """Problems stop `package` or `deploy`; warnings concern the emulators and the adapters."""
    problems = list(_missing_tools("ssh"))
    if not all(map(importlib.util.find_spec, ("ziglang", "elftools", "unicorn"))):
        problems.append("The 'board' extra is missing. In a checkout, run: pip install '.[board]'")
    if sys.platform == "linux":
        warnings = list(_missing_tools(*_EMULATION))
    else:
        warnings = ["The native and emulated targets run only on Linux. A real board needs none."]
    for port in sorted(list_ports.comports(), key=lambda port: port.device):
        warnings += _adapter_warnings(port.device) if port.vid is not None else []
    return {"passed": not problems, "problems": problems, "warnings": warnings}


def _adapter_warnings(device: str) -> Iterator[str]:
    if adapters.is_gadget(device):
        return
    if "ttyACM" in device:
        yield f"{device} is no Linux gadget port, so it is taken for a bridge that obeys --baud."
    if adapters.latency_ms(device) is None:
        yield (
            f"The driver of {device} shows no latency timer, and may hold bytes back although "
            "low latency is asked for. 'mecp qualify' measures the link."
        )


def _missing_tools(*names: str) -> Iterator[str]:
    for name in names:
        try:
            find_tool(name)
        except BadInput as error:
            yield str(error)


def _system_problems(facts: Mapping[str, str], folder: str) -> Iterator[str]:
    if facts["machine"] not in ARM_MACHINES:
        yield f"The architecture is {facts['machine']}, not ARMv7. Use --runtime python."
    elif facts["machine"] == "armv7l" and not {"neon", "vfpv4"} <= set(facts["features"].split()):
        yield "The processor lacks NEON or VFPv4, which the native runtime needs."
    if facts["missing"]:
        yield f"Deployment needs {facts['missing']}. Enable it in the image's busybox."
    if not facts["writable"]:
        yield f"{folder} cannot be written. Log in as root, or choose another with --folder."
    if facts["free_kb"].isdecimal() and int(facts["free_kb"]) < _NEEDED_KB:
        yield f"{folder} has {facts['free_kb']} KB of free space. Free at least {_NEEDED_KB:,}."


def _port_problems(facts: Mapping[str, str], port: str) -> Iterator[str]:
    if not facts["port_exists"]:
        yield f"{port} is not a device. Check --port, and that the device tree enables the UART."
        return
    if not facts["port_usable"]:
        yield f"This user may not open {port}. Join the group that owns it, usually dialout."
    if facts.get("console"):
        yield f"{port} is the kernel's console, whose messages would damage frames. Use another."
    if facts.get("getty"):
        yield f"A getty is set to run on {port} and will take bytes. Disable it: {facts['getty']}"
    if facts["holders"]:
        yield f"{port} is open in {facts['holders'].rstrip(',')}. Stop that, or use another port."


def _warnings(facts: Mapping[str, str]) -> Iterator[str]:
    if facts["governor"] not in ("", "performance"):
        yield (
            f"The {facts['governor']} governor lowers the clock between steps. For steady "
            f"timing, run after each boot: echo performance > {_GOVERNOR}"
        )
    if facts["init"] == "none":
        yield "This user cannot add a service, so nothing will start at boot. Log in as root."
    if facts["release"] and not facts["running"]:
        yield "The current release is not running. Its folder's 'service status' says why."
    if verdict := verdict_in(facts["ready"]):
        yield from (f"In release {facts['release']}, {text}" for text in warnings_of(verdict))


def _kernel_warnings(facts: Mapping[str, str], port: str) -> Iterator[str]:
    if facts["kernel"].startswith("4.1.") and facts.get("port_dma"):
        yield (
            f"{port} uses DMA, which in the vendor's kernel 4.1 sends only at the next tick of "
            "the timer. That may cap the loop near 100 Hz at any baud rate. 'mecp qualify' "
            "measures it; to cure it, remove the UART's 'dmas' from the device tree."
        )
    source = facts["clock_source"]
    if facts["vdso"] == "0" or (source and source != _USER_CLOCK):
        cost = f", of {int(facts['clock_ns']):,} ns" if facts["clock_ns"].isdecimal() else ""
        cost += " (emulated)" if cost and facts["emulated"] not in ("", "0") else ""
        yield (
            f"Reading the clock is a system call here{cost}. Its least cost is taken off each "
            "step's time, but its jitter stays. A count of cycles is free of it."
        )
