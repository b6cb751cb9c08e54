"""ARM instructions for one step, in the native executable and beside it in tflite-runtime 2.14.

    python benchmarks/arm_instructions.py [MODEL ...]

The native counts are `mecp bench --target qemu`'s, for each model and precision. The peers run the
first model under qemu-arm with a counting plugin, called from Debian's armhf Python as they would
be on a board. Counts do not depend on this machine's speed or load. They are not cycles.
"""

import argparse
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import mecp
from mecp_board.emulators.armhf_python import python_command
from mecp_board.packaging.python_package import python_package
from mecp_board.packaging.vectors import flown_requests
from mecp_ground.model.stored import Model, load_model
from mecp_ground.model.weights.network import PRECISIONS
from mecp_ground.workflows.export import in_precision

CALLS = 100
ROWS = ("nothing", "invoke, no delegate", "invoke, default", "step, tflite", "step, numba")
PEERS = """
import gc, os, sys
package = sys.argv[1]
sys.path.insert(0, package)
from mecp_onboard.runtime.controller import Controller, open_interpreter
import numpy as np
from tflite_runtime.interpreter import Interpreter

ours = open_interpreter(open(f"{package}/flight/policy.tflite", "rb").read())
default = Interpreter(f"{package}/flight/policy.tflite", num_threads=1)
default.allocate_tensors()
controllers = [Controller(f"{package}/flight", backend=name) for name in ("tflite", "numba")]
gc.disable()
for request in np.load("requests.npy"):
    for controller in controllers:
        controller.request[:] = request
    for call in (int, ours.invoke, default.invoke, *(c.advance for c in controllers)):
        os.getppid()
        call()
        os.getppid()
"""


def peer_counts(model: Model, folder: Path) -> dict[str, int]:
    """The median count of each of ROWS, less that of an empty call."""
    plugin = folder / "count.so"
    source = Path(__file__).with_name("count_instructions.c")
    subprocess.run(["cc", "-O2", "-shared", "-fPIC", source, "-o", plugin], check=True)
    np.save(folder / "requests.npy", flown_requests(model, 10 * CALLS, seed=0)[::10])
    qemu, *python = python_command()
    command = [qemu, "-plugin", plugin, *python, "-W", "ignore", "-c", PEERS]
    printed = subprocess.check_output([*command, python_package(model).folder], cwd=folder)
    counts = np.array(printed.split(), int)[-2 * CALLS * len(ROWS) :][1::2].reshape(CALLS, -1)
    empty, *medians = np.median(counts, axis=0)
    return {row: int(median - empty) for row, median in zip(ROWS[1:], medians, strict=True)}


def show(title: str, counts: dict[str, int | None]) -> None:
    cells = (f"{name} {count:,}" for name, count in counts.items() if count is not None)
    print(f"{title:24}", " | ".join(cells), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", default=["proximity"])
    first, *others = parser.parse_args().models
    with tempfile.TemporaryDirectory() as scratch:
        variants = {precision: Path(scratch) / precision for precision in PRECISIONS}
        for precision, folder in variants.items():
            replace(in_precision(load_model(first), precision), folder=folder).save()
        print("Native executable, worst case")
        named = {f"{first} {precision}": folder for precision, folder in variants.items()}
        for title, model in (named | {name: name for name in others}).items():
            counts = mecp.bench(model, target="qemu", steps=10)["instructions"]
            show(title, counts | {"bytes": mecp.package(model, Path(scratch) / "out")["bytes"]})
        print("From armhf Python, median")
        for title, folder in named.items():
            show(title, peer_counts(load_model(folder), Path(scratch)))


if __name__ == "__main__":
    main()
