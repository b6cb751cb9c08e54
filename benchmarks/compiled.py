"""A casadi solver at its quickest: with its functions compiled by gcc for this processor."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import casadi

FLAGS = ("-O3", "-march=native", "-ffast-math")
LEAN = {"print_time": False, "calc_lam_p": False, "inputs_check": False}
LEAN |= {"oracle_options": {"cse": True}, "common_options": {"final_options": {"cse": True}}}


def solvers(plugin, program, options, jit=True):
    """A solver of `program` for each of `options`, which share one compilation."""
    options = [LEAN | each for each in options]
    if not jit:
        return [casadi.nlpsol("peer", plugin, program, each) for each in options]
    if not shutil.which("gcc"):
        sys.exit("gcc is missing. Install it, or pass --no-jit, which makes the solvers slower.")
    solver, source = casadi.nlpsol("peer", plugin, program, options[0]), casadi.CodeGenerator("nlp")
    for function in (solver.oracle(), *map(solver.get_function, solver.get_function())):
        source.add(function)
    with tempfile.TemporaryDirectory() as folder:
        source.generate(f"{folder}/")
        # Linked apart, as -ffast-math would make the whole process flush its subnormals.
        for arguments in (
            [*FLAGS, "-fPIC", "-c", "nlp.c"],
            ["-shared", "nlp.o", "-lm", "-onlp.so"],
        ):
            subprocess.run(["gcc", *arguments], cwd=folder, check=True)
        library = str(Path(folder, "nlp.so"))
        lean = [{k: v for k, v in each.items() if not k.endswith("_options")} for each in options]
        return [casadi.nlpsol("peer", plugin, library, each) for each in lean]
