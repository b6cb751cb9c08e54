"""A network's weights, as real numbers whatever precision they are stored in."""

from dataclasses import dataclass

import numpy as np

PRECISIONS = ("float32", "float16", "int16x8", "int8")
LEVELS = {"int16x8": 32767, "int8": 127}  # of an activation, above zero


@dataclass(frozen=True)
class Layer:
    """A dense layer. In a quantized network the weights and the sums lie on grids."""

    weights: np.ndarray  # a row for each output
    bias: np.ndarray
    weight_grid: float = 0.0
    sum_grid: float = 0.0


@dataclass(frozen=True)
class Network:
    """Dense layers with tanh between them."""

    layers: tuple[Layer, ...]
    precision: str = "float32"
    input_grid: float = 0.0

    @property
    def levels(self) -> int:
        """Zero unless activations are quantized."""
        return LEVELS.get(self.precision, 0)

    @property
    def tanh_grid(self) -> float:
        """The spacing that TFLite prescribes for tanh's results."""
        return 1 / (self.levels + 1) if self.levels else 0.0

    @property
    def widths(self) -> list[int]:
        """The number of inputs, of each hidden layer's neurons, and of outputs."""
        return [self.layers[0].weights.shape[1], *(len(layer.bias) for layer in self.layers)]
