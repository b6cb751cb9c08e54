"""`policy.tflite`, written and read with the TFLite schema and no TensorFlow.

Input and output are float32 in every precision, and every zero point is zero. Weights have one
scale for each tensor, and each operator has its lowest version that takes the types used, so that
old runtimes open the file.
"""

import struct
from collections.abc import Callable, Sequence
from typing import Any

import flatbuffers
import numpy as np
import tflite
from tflite import BuiltinOperator as Operator
from tflite import TensorType

from mecp_ground.model.weights.network import Layer, Network

_TYPES = {
    "<f4": TensorType.FLOAT32,
    "<f2": TensorType.FLOAT16,
    "|i1": TensorType.INT8,
    "<i2": TensorType.INT16,
    "<i4": TensorType.INT32,
    "<i8": TensorType.INT64,
}
_DTYPES = {code: np.dtype(name) for name, code in _TYPES.items()}
_VERSIONS = {
    "float32": {Operator.FULLY_CONNECTED: 1, Operator.TANH: 1},
    "float16": {Operator.FULLY_CONNECTED: 1, Operator.TANH: 1, Operator.DEQUANTIZE: 3},
    "int8": {
        Operator.FULLY_CONNECTED: 4,
        Operator.TANH: 2,
        Operator.QUANTIZE: 1,
        Operator.DEQUANTIZE: 2,
    },
    "int16x8": {
        Operator.FULLY_CONNECTED: 7,
        Operator.TANH: 3,
        Operator.QUANTIZE: 2,
        Operator.DEQUANTIZE: 3,
    },
}


class _Graph:
    """Tensors, buffers and operators, serialised as they are added."""

    def __init__(self, versions: dict[int, int]):
        self.builder, self.versions = flatbuffers.Builder(), versions
        self.tensors: list[int] = []
        self.operators: list[int] = []
        self.buffers = [self.table("Buffer")]  # by convention, the empty one

    def table(self, kind: str, **fields: Any) -> int:
        getattr(tflite, f"{kind}Start")(self.builder)
        for name, value in fields.items():
            getattr(tflite, f"{kind}Add{name}")(self.builder, value)
        return int(getattr(tflite, f"{kind}End")(self.builder))

    def vector(self, values: Sequence[float], dtype: str = "<i4") -> int:
        return int(self.builder.CreateNumpyVector(np.array(values, dtype)))

    def tables(self, offsets: Sequence[int]) -> int:
        self.builder.StartVector(4, len(offsets), 4)
        for offset in reversed(offsets):
            self.builder.PrependUOffsetTRelative(offset)
        return int(self.builder.EndVector())

    def tensor(
        self, name: str, shape: Sequence[int], dtype: str, grid: float = 0.0, buffer: int = 0
    ) -> int:
        fields = {"Name": self.builder.CreateString(name), "Shape": self.vector(shape)}
        if grid:
            scale, zero = self.vector([grid], "<f4"), self.vector([0], "<i8")
            fields["Quantization"] = self.table(
                "QuantizationParameters", Scale=scale, ZeroPoint=zero
            )
        self.tensors.append(self.table("Tensor", Type=_TYPES[dtype], Buffer=buffer, **fields))
        return len(self.tensors) - 1

    def constant(self, name: str, values: np.ndarray, dtype: str, grid: float = 0.0) -> int:
        data = (np.rint(values / grid) if grid else values).astype(dtype).tobytes()
        self.builder.Prep(16, len(data))  # the kernels read buffers in place, as vectors
        self.buffers.append(self.table("Buffer", Data=self.builder.CreateByteVector(data)))
        stored = self.tensor(name, values.shape, dtype, grid, len(self.buffers) - 1)
        if dtype != "<f2":
            return stored
        return self.apply(
            Operator.DEQUANTIZE, [stored], self.tensor(f"{name}_32", values.shape, "<f4")
        )

    def apply(self, operator: int, inputs: Sequence[int], output: int) -> int:
        fields = {"Inputs": self.vector(inputs), "Outputs": self.vector([output])}
        if operator == Operator.FULLY_CONNECTED:
            fields["BuiltinOptionsType"] = tflite.BuiltinOptions.FullyConnectedOptions
            fields["BuiltinOptions"] = self.table("FullyConnectedOptions")
        index = list(self.versions).index(operator)
        self.operators.append(self.table("Operator", OpcodeIndex=index, **fields))
        return output

    def finish(self, source: int, result: int) -> bytes:
        graph = self.table(
            "SubGraph",
            Tensors=self.tables(self.tensors),
            Operators=self.tables(self.operators),
            Inputs=self.vector([source]),
            Outputs=self.vector([result]),
        )
        codes = [
            self.table(
                "OperatorCode", DeprecatedBuiltinCode=code, BuiltinCode=code, Version=version
            )
            for code, version in self.versions.items()
        ]
        model = self.table(
            "Model",
            Version=3,
            OperatorCodes=self.tables(codes),
            Subgraphs=self.tables([graph]),
            Buffers=self.tables(self.buffers),
        )
        self.builder.Finish(model, file_identifier=b"TFL3")
        return bytes(self.builder.Output())


# The types of activations, weights and biases.
_STORAGE = {
    "float32": ("<f4", "<f4", "<f4"),
    "float16": ("<f4", "<f2", "<f2"),
    "int16x8": ("<i2", "|i1", "<i8"),
    "int8": ("|i1", "|i1", "<i4"),
}


def to_tflite(network: Network) -> bytes:
    """The file's content."""
    graph = _Graph(_VERSIONS[network.precision])
    activation, weight, bias = _STORAGE[network.precision]
    shape, grid = [1, network.widths[0]], network.input_grid
    source = value = graph.tensor("inputs", shape, "<f4")
    if network.levels:
        value = graph.apply(
            Operator.QUANTIZE, [value], graph.tensor("levels", shape, activation, grid)
        )
    for index, layer in enumerate(network.layers):
        shape = [1, len(layer.bias)]
        weights = graph.constant(f"weights{index}", layer.weights, weight, layer.weight_grid)
        biases = graph.constant(f"bias{index}", layer.bias, bias, layer.weight_grid * grid)
        sums = graph.tensor(f"sums{index}", shape, activation, layer.sum_grid)
        value, grid = (
            graph.apply(Operator.FULLY_CONNECTED, [value, weights, biases], sums),
            network.tanh_grid,
        )
        if layer is not network.layers[-1]:
            value = graph.apply(
                Operator.TANH, [value], graph.tensor(f"tanh{index}", shape, activation, grid)
            )
    if network.levels:
        value = graph.apply(Operator.DEQUANTIZE, [value], graph.tensor("outputs", shape, "<f4"))
    return graph.finish(source, value)


def from_tflite(content: bytes) -> Network:
    """The network in a file that `to_tflite` wrote. Raises ValueError for any other."""
    try:
        model = tflite.Model.GetRootAs(content)
        graph = model.Subgraphs(0)
        count = min(graph.TensorsLength(), 100)
        tensors = {graph.Tensors(i).Name().decode(): graph.Tensors(i) for i in range(count)}
        network = _network(tensors, lambda tensor: model.Buffers(tensor.Buffer()).DataAsNumpy())
    except (struct.error, TypeError, LookupError, AttributeError, StopIteration) as error:
        raise ValueError("it is not a network that mecp wrote") from error
    widths = network.widths
    for layer, inputs, outputs in zip(network.layers, widths, widths[1:], strict=False):
        numbers = np.r_[layer.weights.ravel(), layer.bias, layer.sum_grid, network.input_grid]
        if layer.weights.shape != (outputs, inputs) or not np.isfinite(numbers).all():
            raise ValueError("its layers do not fit together")
    return network


def _network(tensors: dict[str, Any], data: Callable[[Any], np.ndarray]) -> Network:
    def grid(name: str) -> float:
        quantization = tensors[name].Quantization() if name in tensors else None
        return float(quantization.Scale(0)) if quantization else 0.0

    def values(name: str) -> np.ndarray:
        stored = data(tensors[name]).view(_DTYPES[tensors[name].Type()])
        return stored.reshape(tensors[name].ShapeAsNumpy()).astype(float) * (grid(name) or 1.0)

    types = tuple(_DTYPES[tensors[name].Type()].str for name in ("sums0", "weights0", "bias0"))
    precision = next(name for name, storage in _STORAGE.items() if storage == types)
    layers = tuple(
        Layer(values(f"weights{i}"), values(f"bias{i}"), grid(f"weights{i}"), grid(f"sums{i}"))
        for i in range(sum(name.startswith("sums") for name in tensors))
    )
    return Network(layers, precision, grid("levels"))
