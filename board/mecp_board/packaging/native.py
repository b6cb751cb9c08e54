"""The native package: the compiled core and the C shell as one executable, and as a library."""

import os
import platform
import shutil
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from mecp_board.compile.crosscompile import WORKSTATION, core_object
from mecp_board.compile.tools import cached, find_tool, program_sources, run_tool
from mecp_board.packaging.cpus import DEFAULT, cpu_named
from mecp_board.packaging.headers import TEMPLATES, write_headers
from mecp_board.packaging.package import (
    BARE_PROGRAM,
    EXECUTABLE,
    Package,
    read_package,
    write_package,
)
from mecp_ground.io.extras import require
from mecp_ground.io.files import cache_folder
from mecp_ground.io.progress import Progress, silent
from mecp_ground.model.program import flight_program
from mecp_ground.model.stored import Model
from mecp_onboard import posix

ASSETS = Path(__file__).parent / "assets"
_ZIG = (sys.executable, "-m", "ziglang")
_C_FLAGS = ("-std=c11", "-O2", "-Wall", "-Wextra")
_SOURCES = ("shell.c", "system.c", "watchdog.c", "cycles.c", "self_test.c")
# Nothing calls mecp_network, which is kept for counting its instructions.
_LINUX_LINK = ("-T", str(ASSETS / "no-debug.ld"), "-Wl,-u,mecp_network")
_BARE_SOURCES = ("bare_metal.c", "self_test.c")
_BARE_LINK = ("-T", str(ASSETS / "cortex-m7.ld"), "-Wl,-e,on_reset")


def arm_package(model: Model, progress: Progress = silent, cpu: str = DEFAULT) -> Package:
    """The library and the static program for `cpu`, from the cache if they are there."""
    chosen = cpu_named(cpu)
    require("ziglang", "board")
    progress(f"Compiling the flight core for {chosen.title}", 0, 0)
    core, headers = core_object(flight_program(model), chosen.processor), _headers(model, progress)
    # The library's own flags: firmware is linked to fixed addresses, and has short enums.
    program, sources, link, own = (
        (EXECUTABLE, _SOURCES, _LINUX_LINK, "-fPIC")
        if chosen.machines
        else (BARE_PROGRAM, _BARE_SOURCES, _BARE_LINK, "-fshort-enums")
    )

    def build(folder: Path) -> None:
        progress("Linking (the first link also builds the C library, in about a minute)", 0, 0)
        work = folder / "work"
        work.mkdir()
        whole = [*_compilation(headers, sources), core, "-static", *link, "-o", program]
        compile_for_board(whole, work, cpu)
        self_test = [*_compilation(headers, ["self_test.c"]), own, "-c", "-o", "self_test.o"]
        compile_for_board(self_test, work, cpu)
        _run([*_ZIG, "ar", "--format=gnu", "rcsD", "libmecp.a", core, "self_test.o"], work)
        paths = {
            program: work / program,
            "lib/libmecp.a": work / "libmecp.a",
            "include/mecp.h": headers / "mecp.h",
            "include/mecp_model.h": headers / "mecp_model.h",
        }
        files = {name: path.read_bytes() for name, path in paths.items()}
        write_package(folder, "native", model.hash, chosen.machines, files, model.verdict)
        shutil.rmtree(work)

    inputs: list[str | Path] = [*_inputs(core, headers), repr(chosen), version("ziglang")]
    return read_package(cached("arm", inputs, build))


def workstation_package(
    model: Model, progress: Progress = silent, flags: Sequence[str] = ()
) -> Package:
    """The same shell and core for this machine, built by its own C compiler with extra `flags`."""
    posix.need_linux("The native shell", "Use --target local.")
    compiler = find_tool("cc")
    progress("Compiling the flight core for this machine", 0, 0)
    core, headers = core_object(flight_program(model), WORKSTATION), _headers(model, progress)

    def build(folder: Path) -> None:
        link = ["-pthread", "-lm", "-o", EXECUTABLE]
        _run([compiler, *flags, *_compilation(headers, _SOURCES), core, *link], folder)
        files = {EXECUTABLE: (folder / EXECUTABLE).read_bytes()}
        write_package(folder, "native", model.hash, [platform.machine()], files, model.verdict)

    return read_package(cached("workstation", [*_inputs(core, headers), *flags], build))


def compile_for_board(arguments: Sequence[str | Path], folder: Path, cpu: str = DEFAULT) -> None:
    """Run the C compiler for `cpu` in `folder`."""
    _run([*_ZIG, "cc", *cpu_named(cpu).flags, "-O2", "-g0", *arguments], folder)


def _headers(model: Model, progress: Progress) -> Path:
    def build(folder: Path) -> None:
        progress("Computing the self-test's vectors", 0, 0)
        write_headers(model, folder)

    builders = (Path(__file__).with_name(name) for name in ("headers.py", "vectors.py"))
    sources = program_sources(flight_program(model), *builders, *TEMPLATES)
    return cached("headers", [*sources, model.verdict], build)


def _inputs(core: Path, headers: Path) -> list[Path]:
    sources = [*sorted(headers.glob("*.h")), *sorted(ASSETS.glob("*.[ch]"))]
    return [core, *sources, *sorted(ASSETS.glob("*.ld")), Path(__file__)]


def _compilation(headers: Path, sources: Sequence[str]) -> list[str | Path]:
    return [*_C_FLAGS, "-I", headers, *(ASSETS / name for name in sources)]


def _run(command: Sequence[str | Path], folder: Path) -> None:
    zig_cache = str(cache_folder("zig"))
    environment = os.environ | {"ZIG_GLOBAL_CACHE_DIR": zig_cache, "ZIG_LOCAL_CACHE_DIR": zig_cache}
    environment["TMPDIR"] = str(folder.absolute())  # so that only one disk can be the full one
    run_tool(command, "build the executable", folder=folder, environment=environment)
