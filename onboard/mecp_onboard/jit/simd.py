"""Arithmetic on vectors of float32, for writing numba intrinsics.

LLVM's vectorisers leave a dense layer scalar on ARM. Given vectors, it only has to cut them to
the processor's registers, so one source uses NEON on a board and AVX on a workstation.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

FLOAT, INDEX = ir.FloatType(), ir.IntType(32)
_FAST = ("fast",)  # NEON is not IEEE arithmetic, so no value may be NaN or infinite
# Rounds of a loop that share one branch. Wholly unrolled, a table would become scattered literals.
_UNROLLED = 3


@dataclass(frozen=True)
class Vector:
    """A value in the code being generated. An operator emits its instruction."""

    builder: Any
    value: Any

    def __add__(self, other: "Vector | float") -> "Vector":
        return self._emit(self.builder.fadd, other)

    def __mul__(self, other: "Vector | float") -> "Vector":
        return self._emit(self.builder.fmul, other)

    def __truediv__(self, other: "Vector") -> "Vector":
        return self._emit(self.builder.fdiv, other)

    def clamp(self, low: float, high: float) -> "Vector":
        """The nearest values from `low` to `high`."""
        raised = self._where("<", low, low, self)
        return raised._where(">", high, high, raised)

    def rounded(self) -> "Vector":
        """The nearest whole numbers, with halves going away from zero."""
        pushed, kind = self + self._where("<", 0.0, -0.5, 0.5), self.value.type
        whole = self.builder.fptosi(pushed.value, ir.VectorType(INDEX, kind.count))
        return Vector(self.builder, self.builder.sitofp(whole, kind))

    def store(self, place: Any) -> None:
        """Write the values at a pointer to floats."""
        target = self.builder.bitcast(place, self.value.type.as_pointer())
        self.builder.store(self.value, target, align=4)

    def _operand(self, other: "Vector | float") -> Any:
        if isinstance(other, Vector):
            return other.value
        return ir.Constant(self.value.type, [float(np.float32(other))] * self.value.type.count)

    def _emit(self, instruction: Any, other: "Vector | float") -> "Vector":
        return Vector(self.builder, instruction(self.value, self._operand(other), flags=_FAST))

    def _where(
        self, test: str, bound: float, then: "Vector | float", otherwise: "Vector | float"
    ) -> "Vector":
        holds = self.builder.fcmp_ordered(test, self.value, self._operand(bound), flags=_FAST)
        choices = self._operand(then), self._operand(otherwise)
        return Vector(self.builder, self.builder.select(holds, *choices, flags=_FAST))


def load(builder: Any, place: Any, lanes: int, align: int = 4) -> Vector:
    """`lanes` values from a pointer to floats."""
    source = builder.bitcast(place, ir.VectorType(FLOAT, lanes).as_pointer())
    return Vector(builder, builder.load(source, align=align))


def broadcast(builder: Any, place: Any, lanes: int) -> Vector:
    """The float at a pointer, in every lane."""
    empty = ir.Constant(ir.VectorType(FLOAT, lanes), ir.Undefined)
    first = builder.insert_element(empty, builder.load(place), INDEX(0))
    zeros = ir.Constant(ir.VectorType(INDEX, lanes), None)
    return Vector(builder, builder.shuffle_vector(first, empty, zeros))


def room(builder: Any, count: int) -> Any:
    """A pointer to `count` floats in the function's frame."""
    with builder.goto_entry_block():
        floats = builder.alloca(ir.VectorType(FLOAT, count))
    floats.align = 8
    return builder.bitcast(floats, FLOAT.as_pointer())


def table(builder: Any, values: np.ndarray) -> Any:
    """A pointer to constant floats, aligned for any vector register."""
    content = bytearray(values.astype(np.float32).tobytes())
    constant = ir.Constant(ir.ArrayType(ir.IntType(8), len(content)), content)
    variable = cgutils.global_constant(builder, builder.module.get_unique_name("table"), constant)
    variable.align = 64
    return builder.bitcast(variable, FLOAT.as_pointer())


@contextlib.contextmanager
def loop(builder: Any, count: int) -> Iterator[Any]:
    """Emit a loop, and yield its index."""
    entry, body, end = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.branch(body)
    builder.position_at_end(body)
    index = builder.phi(INDEX)
    index.add_incoming(INDEX(0), entry)
    yield index
    following = builder.add(index, INDEX(1))
    index.add_incoming(following, builder.block)
    again = builder.cbranch(builder.icmp_unsigned("<", following, INDEX(count)), body, end)
    module = builder.module
    unrolling = module.add_metadata(["llvm.loop.unroll.count", INDEX(_UNROLLED)])
    hints = ir.MDValue(module, [], str(len(module.metadata)))
    hints.operands = (hints, unrolling)  # a loop's hints are named by referring to themselves
    again.set_metadata("llvm.loop", hints)
    builder.position_at_end(end)
