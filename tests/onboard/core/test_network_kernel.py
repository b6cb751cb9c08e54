"""The vector network kernel against numpy, on shapes that the built-in models do not have."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from numba import njit

import mecp_onboard.core
from mecp_onboard.jit.pointers import pointer
from mecp_onboard.runtime.program import load_program

pytestmark = pytest.mark.integration


def compiled_network(folder, layers, input_grid, levels):
    for name in ("__init__.py", "network.py"):
        shutil.copy(Path(mecp_onboard.core.__file__).with_name(name), folder)
    rows = [
        f"(np.float32({w.tolist()}), np.float32({b.tolist()}), {s}, {r})" for w, b, s, r in layers
    ]
    (folder / "model.py").write_text(
        f"import numpy as np\nLAYERS = [{', '.join(rows)}]\n"
        f"INPUT_GRID, LEVELS = {input_grid}, {levels}\n"
        f"INPUTS, OUTPUTS = {len(layers[0][0])}, {len(layers[-1][1])}\n"
    )
    forward = load_program(folder, "network").forward
    return njit(lambda inputs, outputs: forward(pointer(inputs), pointer(outputs)))


def random_layers(widths):
    random = np.random.default_rng(0)
    return [
        (random.normal(size=(m, n)) / m**0.5, random.normal(size=n), 0.0, 0.0)
        for m, n in zip(widths, widths[1:], strict=False)
    ]


@pytest.mark.parametrize("widths", [(1, 1), (3, 1, 1), (5, 30, 30, 6), (9, 33, 70, 37)])
def test_any_shape_matches_numpy_and_writes_only_its_outputs(tmp_path, widths):
    layers = random_layers(widths)
    forward = compiled_network(tmp_path, layers, 0.0, 0)
    for inputs in np.random.default_rng(1).uniform(-1, 1, (20, widths[0])).astype(np.float32):
        outputs, expected = np.full(widths[-1] + 8, 7, np.float32), inputs.astype(float)
        forward(inputs, outputs)
        for weights, bias, _, _ in layers[:-1]:
            expected = np.tanh(expected @ weights + bias)
        assert outputs[:-8] == pytest.approx(expected @ layers[-1][0] + layers[-1][1], abs=3e-6)
        assert (outputs[-8:] == 7).all()


def test_tanh_is_right_to_float32_everywhere(tmp_path):
    identity = (np.ones((1, 1)), np.zeros(1), 0.0, 0.0)
    forward, found = compiled_network(tmp_path, [identity] * 2, 0.0, 0), np.zeros(1, np.float32)
    for x in np.float32([*np.linspace(-12, 12, 2001), 1e30, -1e30]):
        forward(np.array([x]), found)
        assert found[0] == pytest.approx(np.tanh(float(x)), abs=5e-7)


def test_a_quantized_layer_rounds_halves_outwards_and_saturates(tmp_path):
    forward = compiled_network(tmp_path, [(np.eye(6), np.zeros(6), 0.25, 0.0)], 0.0, 127)
    found = np.zeros(6, np.float32)
    forward(np.float32([0.1, 0.125, -0.125, -0.6, 99, -99]), found)
    assert found.tolist() == [0, 0.25, -0.25, -0.5, 31.75, -32]
