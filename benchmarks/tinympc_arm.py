"""TinyMPC's solver compiled for the Cortex-A7, and the instructions of its step.

It loses its one line of printing, and is compiled with -O3, -ffast-math and no assertions. As it
is generated it is in float64, on matrices of dynamic size. The `tuned` build has the same
iteration in float32, which NEON serves, on matrices of fixed size and with no adaptive penalty.
"""

import re
import shutil
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import numpy as np

from mecp_board.emulators.machine import Machine
from mecp_board.packaging.cpus import DEFAULT, cpu_named
from mecp_board.packaging.native import compile_for_board

DRIVER = Path(__file__).with_name("tinympc_driver.cpp")
FLAGS = ("-std=c++17", "-O3", "-ffast-math", "-DNDEBUG", "-DEIGEN_NO_IO", "-g0", "-w")
INLINE = ("-mllvm", "-inline-threshold=10000")  # Eigen's loops, which saves up to a fifth
BARE = ("-fno-rtti", "-fno-stack-protector", "-fno-c++-static-destructors", "-fno-sanitize=all")
CALLED = ("peer_start", "peer_step", "peer_agrees")
STEPS = 3  # are counted. They differ only in the first one's allocations
AGREEMENT = 1e-4  # with the Python module, as a share of each variable's largest in the plan


def count(peer, setting, states, folder, tuned):
    """The most instructions in a flight's first steps, whose plans must be the Python module's."""
    solver, scale = peer.solver(setting), peer.scale(setting)[: peer.n]
    sizes = {"nx": solver.nx, "nu": solver.nu, "N": solver.N, "N-1": solver.N - 1, "1": 1}
    machine, worst = Machine(_executable(folder, sizes if tuned else None)), 0

    def place(*arrays):
        return machine.place(np.concatenate(arrays, axis=None, dtype=float).tobytes())

    machine.call("peer_start", place(*_generated(solver, folder / "data")), setting.iterations)
    for x in states[:STEPS] * scale:
        solver.set_x0(x)
        plan = [*map(solver.solve().get, ("states_all", "controls_all"))]
        worst = max(worst, machine.call("peer_step", place(x)))
        tolerances = (np.full(part.shape, AGREEMENT * np.abs(part).max()) for part in plan)
        machine.call("peer_agrees", place(*plan), place(*tolerances))
        if not machine.result():
            sys.exit(f"The compiled solver and TinyMPC's module differ at {setting}.")
    return worst


def _generated(solver, folder):
    """The rows, columns and entries of each matrix that TinyMPC's code generator writes."""
    folder.mkdir(parents=True, exist_ok=True)
    solver._solver.codegen(f"{folder}/", False)  # its `codegen` would go on to build a module
    source = (folder / "src" / "tiny_data.cpp").read_text().replace("(tinytype)", "")
    for rows, columns, entries in re.findall(r"\((\d+)(?:, (\d+))?\) << ([^)]*)\)", source):
        yield np.array([rows, columns or 1, *entries.split(",")], float)


def _executable(folder, sizes):
    """The tuned build for these sizes or, without any, the solver as it is generated."""
    folder = folder / (f"horizon-{sizes['N']}" if sizes else "generated")
    if (folder / "peer").exists():
        return folder / "peer"
    source = files("tinympc.codegen") / "codegen_src"
    shutil.copytree(source / "tinympc", folder / "tinympc")
    admm, types = folder / "tinympc" / "admm.cpp", folder / "tinympc" / "types.hpp"
    _edit(admm, r".*(std::cout|<iostream>).*", "")
    if sizes:
        _edit(admm, r"tinyMatrix (?=\w_prev)", "auto ")
        _edit(admm, r"solver->settings->adaptive_rho\b", "false")
        _edit(admm, r"solver->work->N\b", str(sizes["N"]))
        _edit(types, "typedef double", "typedef float")
        _edit(  # each member's comment gives its size
            types,
            r"tiny(?:Matrix|Vector) (\w+); *// (\S+) x (\S+)",
            lambda m: f"Matrix<tinytype, {sizes[m[2]]}, {sizes[m[3]]}> {m[1]};",
        )
    compiler = [sys.executable, "-m", "ziglang", "c++", *cpu_named(DEFAULT).flags, *FLAGS, *BARE]
    # Absolute, or zig's cache would take one folder's build for another's.
    includes = [f"-I{folder.resolve()}", f"-I{source / 'include' / 'Eigen'}"]
    command = [*compiler, *INLINE, "-fno-exceptions", *includes, "-c", DRIVER, "-o", "solver.o"]
    subprocess.run(command, cwd=folder, check=True)
    kept = [f"-Wl,-u,{name}" for name in CALLED]
    compile_for_board(["solver.o", "-static", *kept, "-o", "peer"], folder)
    return folder / "peer"


def _edit(path, pattern, replacement):
    text, edits = re.subn(pattern, replacement, path.read_text())
    if not edits:
        sys.exit(f"TinyMPC's {path.name} has changed. Run: pip install --no-deps tinympc==0.0.8")
    path.write_text(text)
