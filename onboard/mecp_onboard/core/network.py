"""The network, in float32: dense layers with tanh between them."""

import math
from collections.abc import Callable

import numpy as np
from numba import njit

from mecp_onboard.pointers import Pointer, kernel, stack

from .model import INPUT_GRID, INPUTS, LAYERS, LEVELS, OUTPUTS

# NEON is not IEEE arithmetic, so LLVM uses it only under fastmath. The guard has already made
# every input finite.
_fast = njit(error_model="numpy", fastmath=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)

# A minimax fit of tanh(x)/x by a ratio of quartics in x^2: within 7e-9 on [-8, 8].
_P1, _P2, _P3, _P4 = np.float32([0.134437706, 0.0035707315, 2.18802781e-05, 1.52100479e-08])
_Q1, _Q2, _Q3, _Q4 = np.float32([0.467770985, 0.0261611526, 0.000340987034, 8.51421724e-07])
_ONE, _EDGE, _HALF, _TOP = np.float32([1.0, 8.0, 0.5, LEVELS])


@_fast
def _tanh(x: np.float32) -> np.float32:
    x = min(max(x, -_EDGE), _EDGE)
    s = x * x
    above = _ONE + s * (_P1 + s * (_P2 + s * (_P3 + s * _P4)))
    return x * above / (_ONE + s * (_Q1 + s * (_Q2 + s * (_Q3 + s * _Q4))))


@_fast
def _round(x: np.float32, grid: float) -> np.float32:
    """What a quantized file would hold for `x`."""
    if grid == 0.0:
        return x
    level = min(max(x * np.float32(1.0 / grid), -_TOP - _ONE), _TOP)
    return np.float32(np.int32(level + math.copysign(_HALF, level))) * np.float32(grid)


def _layers_from(index: int) -> Callable[[Pointer, Pointer], None]:
    weights, bias, sum_grid, result_grid = LAYERS[index]
    count, padding = len(weights), -len(bias) % 4  # whole vector registers
    width, last = len(bias) + padding, index == len(LAYERS) - 1
    weights, bias = np.pad(weights, ((0, 0), (0, padding))).ravel(), np.pad(bias, (0, padding))
    rest = _write if last else _layers_from(index + 1)

    def layer(inputs: Pointer, outputs: Pointer) -> None:
        sums = stack(width, np.float32)
        for j in range(width):
            sums[j] = bias[j]
        for i in range(count):
            value = inputs[i]
            for j in range(width):
                sums[j] += weights[i * width + j] * value
        for j in range(width):
            value = _round(sums[j], sum_grid)
            sums[j] = value if last else _round(_tanh(value), result_grid)
        rest(sums, outputs)

    layer.__qualname__ = f"layer_{index}"  # numba's cache tells functions apart by name
    return _fast(layer)


@_fast
def _write(values: Pointer, outputs: Pointer) -> None:
    for i in range(OUTPUTS):
        outputs[i] = values[i]


_layers = _layers_from(0)


@kernel
def forward(inputs: Pointer, outputs: Pointer) -> None:
    """One pass of the network."""
    rounded = stack(INPUTS, np.float32)
    for i in range(INPUTS):
        rounded[i] = _round(inputs[i], INPUT_GRID)
    _layers(rounded, outputs)
