"""Following a page of the manual as its reader does: saving its files, and running its commands."""

import contextlib
import re
import shlex
import subprocess
import sys
from typing import NamedTuple

from mecp_ground.problems.loader import load_problem
from support import ROOT, call_mecp, need

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r'(?ms)^```(\w*)(?: title="(.*?)")?\n(.*?)^```$')


class Block(NamedTuple):
    language: str
    title: str
    text: str


def blocks(page):
    return [Block(*found) for found in FENCE.findall(page.read_text(encoding="utf-8"))]


def commands(page):
    return [
        line for each in blocks(page) if each.language == "sh" for line in each.text.splitlines()
    ]


def follow(page, folder, adapt=list):
    """Returns what each command printed. `adapt` may change a command's words."""
    names, printed = {}, {}
    for language, title, text in blocks(page):
        if title:
            file = folder / title.removeprefix("added to ")
            file.write_text((file.read_text() + "\n" if file.name != title else "") + text)
            if language == "toml":
                load_problem(file)
        elif language == "python":
            with contextlib.chdir(folder):
                exec(text, names)
        elif language == "sh":
            printed |= {line: _run(line, folder, adapt) for line in text.splitlines()}
        else:
            assert language in ("text", "hex"), f"nothing runs this block of {page.name}:\n{text}"
    return printed


def _run(line, folder, adapt):
    program, *words = adapt(shlex.split(line, comments=True))
    need(*["qemu-arm"] * ("qemu" in line))
    if program != "mecp":
        command = [sys.executable if program == "python" else program, *words]
        return subprocess.check_output(command, cwd=folder, text=True)
    status = int(stated[1]) if (stated := re.search(r"# exit status (\d)", line)) else 0
    # A verdict in real time is also one on how busy this machine is.
    return call_mecp(*words, status=(0, 1) if "--realtime" in words else status, cwd=folder)
