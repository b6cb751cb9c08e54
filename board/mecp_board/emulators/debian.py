"""Debian's armhf packages, fetched with this machine's apt sources and unpacked without root."""

import os
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

from mecp_board.compile.tools import find_tool, run_tool

_REMEDY = (
    "This needs a network and Debian 12's apt sources. On another system, set MECP_APT_SOURCES "
    "to a sources list for Debian 12 (see docs/reference/emulators.md)."
)


def unpack_packages(names: Sequence[str], root: Path, *, with_dependencies: bool) -> None:
    """Unpack armhf packages into `root`. No install script runs and the system's apt is untouched.

    Without dependencies, a metapackage still brings the package that it stands for.
    """
    with tempfile.TemporaryDirectory(dir=root.parent) as scratch:
        state = Path(scratch)
        apt = _private_apt(state)
        purpose = f"fetch the armhf packages {', '.join(names)}"
        run_tool([*apt, "update"], purpose, _REMEDY)
        archives = state / "archives"
        if with_dependencies:
            run_tool([*apt, "install", "--download-only", "--yes", *names], purpose, _REMEDY)
        else:
            plan = run_tool([*apt, "install", "--simulate", *names], purpose, _REMEDY)
            planned = [line.split()[1] for line in plan.splitlines() if line.startswith("Inst ")]
            wanted = [name for name in planned if any(_stands_for(n, name) for n in names)]
            run_tool([*apt, "download", *wanted], purpose, _REMEDY, folder=archives)
        for archive in sorted(archives.glob("*.deb")):
            run_tool([find_tool("dpkg-deb"), "-x", archive, root], f"unpack {archive.name}")
    _keep_links_inside(root)


def download_source(name: str, folder: Path) -> Path:
    """Fetch a package's source into `folder`. Returns its authors' own archive."""
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        state = Path(scratch)
        apt, lists = _private_apt(state), state / "sources"
        lists.mkdir()
        given = os.environ.get("MECP_APT_SOURCES")
        system = [Path("/etc/apt/sources.list"), *Path("/etc/apt/sources.list.d").glob("*")]
        for path in [Path(given)] if given else system:
            _copy_as_source_list(path, lists)
        apt += [f"--option=Dir::Etc::sourceparts={lists}", "--option=Dir::Etc::sourcelist=-"]
        purpose = f"fetch the source of {name}"
        run_tool([*apt, "update"], purpose, _REMEDY)
        run_tool([*apt, "source", "--download-only", name], purpose, _REMEDY, folder=folder)
    return max(path for path in folder.glob(f"{name}_*.orig.tar.*") if path.suffix != ".asc")


def _copy_as_source_list(path: Path, lists: Path) -> None:
    if path.is_file() and path.suffix in (".list", ".sources"):
        text = re.sub(r"(?m)^(Types: *)?deb(?=\s)", r"\1deb-src", path.read_text("utf-8"))
        (lists / path.name).write_text(text, "utf-8")


def _stands_for(name: str, package: str) -> bool:
    """Whether `package` is `name`, or `name` with a version in it, as kernels are named."""
    stem, _, flavour = name.rpartition("-")
    return package.startswith(stem) and package.endswith(flavour)


def _private_apt(state: Path) -> list[str]:
    for folder in ("lists/partial", "archives/partial", "no-sources"):
        (state / folder).mkdir(parents=True)
    (state / "status").touch()
    options = {
        "APT::Architecture": "armhf",
        "APT::Architectures": "armhf",
        "APT::Install-Recommends": "false",
        "Acquire::Languages": "none",
        "Acquire::Retries": "3",
        "Debug::NoLocking": "true",
        "Dir::Cache": state,
        "Dir::State": state,
        "Dir::State::status": state / "status",
    }
    if sources := os.environ.get("MECP_APT_SOURCES"):
        options["Dir::Etc::sourcelist"] = Path(sources).absolute()
        options["Dir::Etc::sourceparts"] = state / "no-sources"
    # The system's hooks maintain the system's own caches, which are not ours to change.
    hooks = state / "no-hooks.conf"
    hooks.write_text(
        "".join(
            f"#clear APT::Update::{hook};\n"
            for hook in ("Pre-Invoke", "Post-Invoke", "Post-Invoke-Success")
        )
    )
    settings = [f"--option={key}={value}" for key, value in options.items()]
    return [find_tool("apt-get"), "--quiet", f"--config-file={hooks}", *settings]


def _keep_links_inside(root: Path) -> None:
    """Make absolute links relative, or they would lead to this machine's own files."""
    for link in [path for path in root.rglob("*") if path.is_symlink()]:
        target = link.readlink()
        if target.is_absolute():
            link.unlink()
            link.symlink_to(os.path.relpath(root / target.relative_to("/"), link.parent))
