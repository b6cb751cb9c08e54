"""The network, in float32: dense layers with tanh between them.

The functions here run once, when numba compiles `forward`, and emit its vector instructions. The
guard has already made every input finite.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from mecp_onboard.jit import simd
from mecp_onboard.jit.pointers import Pointer, kernel
from mecp_onboard.jit.simd import INDEX, Vector

from .model import INPUT_GRID, INPUTS, LAYERS, LEVELS, OUTPUTS

_REGISTER = 4  # floats in one of NEON's 16 registers
_BLOCK = 8 * _REGISTER  # neurons summed at once, which leaves half the registers for weights

# A minimax fit of tanh(x)/x by a ratio of quartics in x^2: within 7e-9 on [-8, 8].
_ABOVE = (1.52100479e-08, 2.18802781e-05, 0.0035707315, 0.134437706, 1.0)
_BELOW = (8.51421724e-07, 0.000340987034, 0.0261611526, 0.467770985, 1.0)
_EDGE = 8.0


def _polynomial(x: Vector, coefficients: tuple[float, ...]) -> Vector:
    total = x * coefficients[0] + coefficients[1]
    for coefficient in coefficients[2:]:
        total = total * x + coefficient
    return total


def _tanh(x: Vector) -> Vector:
    x = x.clamp(-_EDGE, _EDGE)
    square = x * x
    return x * _polynomial(square, _ABOVE) / _polynomial(square, _BELOW)


def _round(x: Vector, grid: float) -> Vector:
    """What a quantized file would hold for `x`."""
    if grid == 0.0:
        return x
    return (x * (1.0 / grid)).clamp(-LEVELS - 1, LEVELS).rounded() * grid


def _sums(builder: Any, inputs: Any, weights: np.ndarray, bias: np.ndarray) -> Vector:
    """The sums of some neurons, kept in registers during one pass over their weights."""
    count, lanes = weights.shape
    rows, sums = simd.table(builder, weights), simd.room(builder, lanes)
    simd.load(builder, simd.table(builder, bias), lanes).store(sums)
    with simd.loop(builder, count) as i:
        row = simd.load(builder, builder.gep(rows, [builder.mul(i, INDEX(lanes))]), lanes, align=16)
        value = simd.broadcast(builder, builder.gep(inputs, [i]), lanes)
        (row * value + simd.load(builder, sums, lanes)).store(sums)
    return simd.load(builder, sums, lanes)


def _layer(builder: Any, inputs: Any, index: int) -> Any:
    """Emit one layer, and return the pointer to its results."""
    weights, bias, sum_grid, result_grid = LAYERS[index]
    padding = -len(bias) % _REGISTER
    weights, bias = np.pad(weights, ((0, 0), (0, padding))), np.pad(bias, (0, padding))
    results = simd.room(builder, len(bias))
    for first in range(0, len(bias), _BLOCK):
        block = slice(first, first + _BLOCK)
        value = _round(_sums(builder, inputs, weights[:, block], bias[block]), sum_grid)
        value.store(builder.gep(results, [INDEX(first)]))
    if index < len(LAYERS) - 1:
        # A register at a time, which leaves the others to the fit's constants.
        with simd.loop(builder, len(bias) // _REGISTER) as i:
            place = builder.gep(results, [builder.mul(i, INDEX(_REGISTER))])
            _round(_tanh(simd.load(builder, place, _REGISTER)), result_grid).store(place)
    return results


@intrinsic
def _layers(typing: Any, inputs: Any, outputs: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = simd.room(builder, INPUTS)
        _round(simd.load(builder, arguments[0], INPUTS), INPUT_GRID).store(values)
        for index in range(len(LAYERS)):
            values = _layer(builder, values, index)
        simd.load(builder, values, OUTPUTS).store(arguments[1])
        return context.get_dummy_value()

    return types.void(inputs, outputs), generate


@kernel
def forward(inputs: Pointer, outputs: Pointer) -> None:
    """One pass of the network."""
    _layers(inputs, outputs)


@kernel
def are_finite(outputs: Pointer) -> bool:
    """Whether a pass gave numbers, be it this one or an interpreter's."""
    total = outputs[0]
    for i in range(1, OUTPUTS):
        total += outputs[i]
    return math.isfinite(total)
