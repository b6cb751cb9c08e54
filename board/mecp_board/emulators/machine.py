"""An emulated Cortex-A7 that calls single functions of an executable, and counts instructions."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import unicorn
from elftools.elf.elffile import ELFFile
from unicorn import arm_const as arm

from mecp_board.compile.crosscompile import elf_symbols

_MEMORY = 32 << 20
_SCRATCH = 16 << 20  # buffers begin here, above the executable; the stack ends the memory
_RETURN = _SCRATCH - 4
_STACK = 1 << 20  # bytes that are watched
_STACK_TOP = _MEMORY - 64  # leaves room for the arguments that no register takes
_UNUSED = b"\xa5"
_ARGUMENTS = (arm.UC_ARM_REG_R0, arm.UC_ARM_REG_R1, arm.UC_ARM_REG_R2, arm.UC_ARM_REG_R3)


class Machine:
    """A Cortex-A7 with an executable in its memory, whose functions can be called and counted.

    An instruction whose condition fails counts like any other, as it takes an issue slot.
    `follow_stack` also counts stack that is reserved and never written, and slows each call.
    """

    def __init__(self, executable: Path, follow_stack: bool = False) -> None:
        self._cpu = cpu = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_ARM)
        cpu.ctl_set_cpu_model(arm.UC_CPU_ARM_CORTEX_A7)
        cpu.mem_map(0, _MEMORY)
        cpu.reg_write(arm.UC_ARM_REG_C1_C0_2, 0xF << 20)  # access to the floating-point unit
        cpu.reg_write(arm.UC_ARM_REG_FPEXC, 1 << 30)  # and power for it
        with executable.open("rb") as file:
            for segment in ELFFile(file).iter_segments("PT_LOAD"):
                cpu.mem_write(segment["p_vaddr"], segment.data())
        self.symbols: Mapping[str, int] = {
            symbol.name: symbol["st_value"]
            for symbol in elf_symbols(executable)
            if symbol["st_info"]["type"] == "STT_FUNC"
        }
        assert not any(address & 1 for address in self.symbols.values()), "Thumb code"
        self._free = _SCRATCH
        self.write(_MEMORY - _STACK, _UNUSED * _STACK)
        self._bytes_run, self._lowest = 0, _STACK_TOP
        cpu.hook_add(unicorn.UC_HOOK_BLOCK, self._on_block)
        if follow_stack:
            cpu.hook_add(unicorn.UC_HOOK_BLOCK, self._note_stack)

    def place(self, content: bytes) -> int:
        """The address of a new buffer."""
        address = self._free
        self._free += len(content) + 16 - len(content) % 16
        self.write(address, content)
        return address

    def write(self, address: int, content: bytes) -> None:
        """Fill memory."""
        self._cpu.mem_write(address, content)

    def call(self, name: str, *arguments: int) -> int:
        """Run a function of pointers and words, and return the instructions that it took."""
        for register, value in zip(_ARGUMENTS, arguments, strict=False):
            self._cpu.reg_write(register, value)
        self.write(_STACK_TOP, np.array(arguments[len(_ARGUMENTS) :], np.uint32).tobytes())
        self._cpu.reg_write(arm.UC_ARM_REG_SP, _STACK_TOP)
        self._cpu.reg_write(arm.UC_ARM_REG_LR, _RETURN)
        self._bytes_run = 0
        self._cpu.emu_start(self.symbols[name], _RETURN)
        return self._bytes_run // 4

    def result(self) -> int:
        """The word that the last call returned."""
        return int(self._cpu.reg_read(arm.UC_ARM_REG_R0))

    def stack_used(self) -> int:
        """The bytes of stack down to the deepest that any call has written, or was seen to take."""
        watched = self._cpu.mem_read(_MEMORY - _STACK, _STACK_TOP - (_MEMORY - _STACK))
        return max(len(watched.lstrip(_UNUSED)), _STACK_TOP - self._lowest)

    def _note_stack(self, cpu: Any, address: int, size: int, data: Any) -> None:
        self._lowest = min(self._lowest, cpu.reg_read(arm.UC_ARM_REG_SP))

    def _on_block(self, cpu: Any, address: int, size: int, data: Any) -> None:
        self._bytes_run += size
