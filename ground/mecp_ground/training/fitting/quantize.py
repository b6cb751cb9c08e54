"""Rounding a network to a lower precision, so that its layers undo one another's errors.

Each layer is first refitted, by least squares, to give the original's sums from the rounded
layers' results. Its weights are then rounded a column at a time, and the columns still free absorb
each column's error (the optimal brain surgeon's update), the bias last.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mecp_ground.model.weights.network import LEVELS, Layer, Network

# Beyond these sums tanh is within half a level of 1, so a wider range would only coarsen the grid.
_SATURATION = {"int8": 3.1, "int16x8": 6.0}
_RIDGE = 1e-7  # keeps the refit near the original weights where the inputs say nothing


def _on_grid(values: np.ndarray, grid: float, levels: int) -> np.ndarray:
    return np.clip(np.rint(values / grid), -levels, levels) * grid if grid else values


def quantize(network: Network, precision: str, inputs: np.ndarray) -> Network:
    """`network` in `precision`, calibrated on a batch of typical `inputs`."""
    if precision == "float32":
        return Network(tuple(Layer(layer.weights, layer.bias) for layer in network.layers))
    levels = LEVELS.get(precision, 0)
    result = Network((), precision, 1 / levels if levels else 0.0)
    exact, rounded = inputs, _on_grid(inputs, result.input_grid, levels)
    for layer in network.layers:
        sums, given = exact @ layer.weights.T + layer.bias, np.c_[rounded, np.ones(len(inputs))]
        moments = given.T @ given / len(given) + _RIDGE * np.eye(given.shape[1])
        original = np.c_[layer.weights, layer.bias]
        fitted = np.linalg.solve(moments, given.T @ sums / len(given) + _RIDGE * original.T).T
        if levels:
            grid = float(np.float32(1.02 * np.abs(fitted[:, :-1]).max() / 127))
            weights = _round_columns(fitted, moments, partial(_on_grid, grid=grid, levels=127))
            last = layer is network.layers[-1]
            reach = 1.0 if last else min(1.1 * np.abs(sums).max(), _SATURATION[precision])
            new = Layer(weights[:, :-1], weights[:, -1], grid, float(np.float32(reach / levels)))
        else:
            weights = _round_columns(fitted, moments, np.float16)
            new = Layer(weights[:, :-1], weights[:, -1].astype(np.float16).astype(float))
        result = replace(result, layers=(*result.layers, new))
        exact = np.tanh(sums)
        rounded = np.tanh(_on_grid(rounded @ new.weights.T + new.bias, new.sum_grid, levels))
        rounded = _on_grid(rounded, result.tanh_grid, levels)
    return result


def _round_columns(
    weights: np.ndarray, moments: np.ndarray, nearest: Callable[..., Any]
) -> np.ndarray:
    """Round all but the last column, for the least squared error on inputs with these moments."""
    weights = weights.copy()
    damped = moments + 1e-4 * np.diag(np.diag(moments))
    factor = np.linalg.cholesky(np.linalg.inv(damped)).T
    for j in range(weights.shape[1] - 1):
        column = nearest(weights[:, j])
        weights[:, j + 1 :] -= np.outer(weights[:, j] - column, factor[j, j + 1 :] / factor[j, j])
        weights[:, j] = column
    return weights
