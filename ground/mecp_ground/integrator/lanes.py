"""A numba number type that holds one float64 for each of `WIDTH` extremals.

Its arithmetic is LLVM's vector arithmetic, so code that reads as scalar is SIMD on any processor,
without relying on the auto-vectoriser. Floats convert to it by repetition.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model

WIDTH = 8  # a cache line; with 16 a step's stages overflow the first-level cache
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)


class _Lanes(types.Type):
    def can_convert_from(self, typing: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Float | types.Integer) else None


lanes = _Lanes("lanes")
lane_pointer = types.CPointer(lanes)
Function = tuple[int, int]  # the addresses of a compiled `FUNCTION` and of its parameters
FUNCTION = types.void(lane_pointer, types.CPointer(types.float64), lane_pointer)


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any):
        super().__init__(manager, kind, _VECTOR)


@lower_cast(types.Float, _Lanes)
@lower_cast(types.Integer, _Lanes)
def _repeat(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    value = context.cast(builder, value, source, types.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)(None))


def _define(function: Any, arity: int, emit: Callable[..., Any]) -> None:
    """Make `function` emit `emit`'s instructions in place when an argument is lanes."""

    class Typing(AbstractTemplate):
        key = function

        def generic(self, arguments: Any, keywords: Any) -> Any:
            fits = len(arguments) == arity and lanes in arguments
            return lanes(*[lanes] * arity) if fits else None

    infer_global(function, types.Function(Typing))
    lower_builtin(function, *[_Lanes] * arity)(
        lambda context, builder, signature, values: emit(builder, *values)
    )


def _instruction(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _call(builder: Any, name: str, values: Any) -> Any:
    kind = ir.FunctionType(values[0].type, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _vector_function(name: str) -> Callable[..., Any]:
    return lambda builder, *values: _call(builder, f"llvm.{name}.v{WIDTH}f64", values)


def _lane_by_lane(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        result = _VECTOR(ir.Undefined)
        for index in map(_INDEX, range(WIDTH)):
            scalars = [builder.extract_element(value, index) for value in values]
            result = builder.insert_element(result, _call(builder, name, scalars), index)
        return result

    return emit


for _name, _operation in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), 2, _instruction(_operation))
    _define(getattr(operator, "i" + _name), 2, _instruction(_operation))
_define(operator.neg, 1, lambda builder, a: builder.fneg(a))
_define(abs, 1, _vector_function("fabs"))
_define(min, 2, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
for _name in ("sqrt", "sin", "cos", "exp", "log"):
    _define(getattr(math, _name), 1, _vector_function(_name))
for _name in ("pow", "copysign"):
    _define(getattr(math, _name), 2, _vector_function(_name))
for _name in ("tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"):
    _define(getattr(math, _name), 1, _lane_by_lane(_name))
_define(math.atan2, 2, _lane_by_lane("atan2"))


@intrinsic
def failing(typing: Any, value: Any) -> Any:
    """One bit for each lane whose value is not positive, NaN included."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.fcmp_unordered("<=", values[0], _VECTOR(None))
        return builder.zext(builder.bitcast(bits, ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(lanes), generate


@intrinsic
def lane(typing: Any, value: Any, index: Any) -> Any:
    """One lane's value."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return types.float64(lanes, types.intp), generate


@intrinsic
def as_lanes(typing: Any, array: Any) -> Any:
    """A pointer to the rows of an array from `aligned`, whose last axis is the lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.bitcast(data, _VECTOR.as_pointer())

    return lane_pointer(array), generate


@intrinsic
def call(typing: Any, function: Any, source: Any, target: Any) -> Any:
    """Call a compiled `FUNCTION`, given its address and that of its parameters.

    Going by address lets its caller be compiled once for all problems.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, parameters = cgutils.unpack_tuple(builder, values[0])
        arguments = values[1], builder.inttoptr(parameters, ir.DoubleType().as_pointer()), values[2]
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(builder.inttoptr(address, kind.as_pointer()), arguments)
        return context.get_dummy_value()

    return types.void(types.UniTuple(types.intp, 2), lane_pointer, lane_pointer), generate


@intrinsic
def stream(typing: Any, target: Any, value: Any) -> Any:
    """Store past the caches, which spares reading a line that is about to be overwritten whole."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        store = builder.store(values[1], values[0], align=8 * WIDTH)
        store.set_metadata("nontemporal", builder.module.add_metadata([_INDEX(1)]))
        return context.get_dummy_value()

    return types.void(lane_pointer, lanes), generate


def aligned(*shape: int) -> np.ndarray:
    """An empty array of `shape` by `WIDTH`, aligned as LLVM assumes a vector to be."""
    size = math.prod(shape) * WIDTH
    room = np.empty(size + WIDTH)
    skip = -room.ctypes.data // 8 % WIDTH
    return room[skip : skip + size].reshape(*shape, WIDTH)
