"""Fitting a network's weights to arrays of inputs and outputs, in resumable rounds."""

import io
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch

from mecp_ground.io.files import write_file
from mecp_ground.model.weights.network import Layer, Network
from mecp_ground.training.fitting import optimiser

BATCH = 512
# The pseudo-Huber loss turns from square to linear at this many of a batch's median error. A few
# samples beside a conjugate point would otherwise take the small network's whole capacity.
KNEE = 3.0
_AT_END = 0.999
PEAK_RATE = 1e-2
WARM_UP = 200  # steps
CURVE_POINTS = 40
DECAY = 0.001  # of the weights; small weights survive quantization


class Fit:
    """A network in training. Each layer is one matrix, whose last column is the bias.

    Now and then, and at the end, `curve` gains a row of the step and what `assess` gives for it.
    """

    def __init__(
        self,
        widths: Sequence[int],
        steps: int,
        seed: int,
        assess: Callable[["Fit"], Sequence[float]],
    ):
        torch.set_num_threads(1)  # the matrices are too small to share, and results then repeat
        rng = np.random.default_rng([seed, 3])
        self.steps, self.step = steps, 0
        self.assess, self.curve = assess, list[list[float]]()
        self.weights = [
            torch.tensor(
                rng.normal(0, (inputs + 1) ** -0.5, (outputs, inputs + 1)), dtype=torch.float32
            )
            for inputs, outputs in zip(widths, widths[1:], strict=False)
        ]
        self.states = [optimiser.initial_state(weights) for weights in self.weights]

    def _activations(self, inputs: torch.Tensor) -> list[torch.Tensor]:
        values = [inputs]
        for weights in self.weights:
            sums = torch.addmm(weights[:, -1], values[-1], weights[:, :-1].T)
            values.append(sums if weights is self.weights[-1] else sums.tanh_())
        return values

    def predict(self, inputs: np.ndarray) -> np.ndarray:
        """The network's outputs."""
        return self._activations(torch.tensor(inputs, dtype=torch.float32))[-1].double().numpy()

    @torch.inference_mode()  # the bookkeeping for autograd would take a seventh of the time
    def run(
        self,
        inputs: np.ndarray,
        outputs: np.ndarray,
        importance: np.ndarray,
        scores: int,
        until: int,
        rng: np.random.Generator,
        clipped: bool = False,
    ) -> None:
        """Descend on the error up to step `until`.

        `importance` weights each output, or each sample's each output. The last `scores` outputs
        have no error once they are beyond their targets, away from zero. If the outputs will be
        `clipped` from -1 to 1, neither has one whose target is at such an end.
        """
        x, y, weighting = (
            torch.tensor(a, dtype=torch.float32) for a in (inputs, outputs, importance)
        )
        while self.step < until:
            rows = torch.from_numpy(rng.integers(len(x), size=BATCH))
            values = self._activations(x.index_select(0, rows))
            rate = PEAK_RATE * min((self.step + 1) / WARM_UP, 1) * (1 - self.step / self.steps) ** 2
            # Back-propagation written out takes half the time of autograd on matrices this small.
            miss = values[-1] - (targets := y.index_select(0, rows))
            if scores:
                miss[:, -scores:] *= miss[:, -scores:] * targets[:, -scores:] < 0
            if clipped:
                miss *= (targets.abs() < _AT_END) | (miss * targets < 0)
            error = miss * (weighting if weighting.ndim == 1 else weighting.index_select(0, rows))
            squares = (miss * error).sum(dim=1, keepdim=True)
            error.mul_((squares / (KNEE**2 * squares.median() + 1e-30)).add_(1).rsqrt_())
            for index in reversed(range(len(self.weights))):
                weights, below = self.weights[index], values[index]
                gradient = torch.cat([error.T @ below, error.sum(dim=0)[:, None]], dim=1)
                if index:
                    error = torch.ops.aten.tanh_backward(error @ weights[:, :-1], below)
                weights.mul_(1 - DECAY * rate)
                optimiser.update(weights, gradient, self.states[index], self.step, rate)
            self.step += 1
            if (self.steps - self.step) % -(-self.steps // CURVE_POINTS) == 0:
                self.curve.append([self.step, *self.assess(self)])

    def network(self) -> Network:
        """The weights so far."""
        arrays = [weights.double().numpy() for weights in self.weights]
        return Network(tuple(Layer(array[:, :-1], array[:, -1]) for array in arrays))

    def _tensors(self) -> dict[str, torch.Tensor]:
        named = {
            f"{name}{i}": value
            for i, state in enumerate(self.states)
            for name, value in state.items()
        }
        return named | {f"weights{i}": weights for i, weights in enumerate(self.weights)}

    def save(self, path: Path, identity: str) -> None:
        """Write a checkpoint of plain arrays for the training called `identity`."""
        file = io.BytesIO()
        arrays: dict[str, Any] = {name: tensor.numpy() for name, tensor in self._tensors().items()}
        np.savez(file, identity=identity, step=self.step, curve=self.curve, **arrays)
        write_file(path, file.getvalue())

    def resume(self, path: Path, identity: str) -> None:
        """Continue from a checkpoint, if it is whole and of the same training."""
        try:
            with np.load(path, allow_pickle=False) as file:
                if file["identity"] != identity:
                    return
                arrays, step = {name: file[name] for name in self._tensors()}, int(file["step"])
                curve = file["curve"].tolist()
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return
        for name, tensor in self._tensors().items():
            tensor.copy_(torch.from_numpy(arrays[name]))
        self.step, self.curve = step, curve
