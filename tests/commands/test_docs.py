"""The manual is true: its code runs, its reference is current, and it builds as a site."""

import re
import runpy
import shutil
import subprocess
import sys

import pytest
import typer

import mecp
from manual import FENCE, PAGES, blocks, commands, follow
from mecp._cli import app
from mecp_ground.problems.loader import built_in, examples, load_problem
from support import DATA, ROOT

DOCS = ROOT / "docs"
TUTORIAL = DOCS / "tutorial.md"
FOLLOWED_ELSEWHERE = (
    ROOT / "README.md",  # a part of the tutorial
    TUTORIAL,
    DOCS / "index.md",  # in test_install.py
    DOCS / "how-to" / "board.md",  # in test_guide.py, on the emulated board
    DOCS / "reference" / "packaging.md",  # in test_arm.py
)
MOST_WORDS = 1200


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


@pytest.mark.integration
def test_the_tutorial_goes_from_equations_to_a_package(tmp_path):
    printed = "".join(follow(TUTORIAL, tmp_path).values())
    assert re.search(r"conjugate test +passed", printed) and "filter sigma" in printed
    for page in ("descent/build-report.html", "flight/report.html"):
        assert "PASSED" in (tmp_path / page).read_text()
    assert (tmp_path / "descent-arm" / "mecp-flight").read_bytes().startswith(b"\x7fELF")


def test_the_readmes_file_and_commands_are_the_tutorials():
    _, file, _ = blocks(ROOT / "README.md")
    assert file in blocks(TUTORIAL)
    assert set(commands(ROOT / "README.md")) < {*commands(TUTORIAL), *commands(DOCS / "index.md")}


@pytest.mark.parametrize("page, name", [("tutorial.md", "descent"), ("how-to/limits.md", "rover")])
def test_a_guides_problem_is_the_gallerys(page, name):
    assert blocks(DOCS / page)[0].text == examples()[name].read_text(encoding="utf-8")


@pytest.mark.integration
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page) and page not in FOLLOWED_ELSEWHERE], ids=name_of
)
def test_a_pages_code_runs_as_it_is_written(page, tmp_path):
    shutil.copytree(DATA / "loaded_cart", tmp_path / "cart")  # one page begins after its build
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    follow(page, tmp_path)


def test_a_wrong_block_is_noticed(tmp_path):
    page = tmp_path / "page.md"
    for block in ("sh\nmecp init --form x", "python\nassert 1 > 2", 'toml\nname = "untitled"'):
        page.write_text(f"```{block}\n```\n")
        with pytest.raises(AssertionError):
            follow(page, tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_no_code_escapes_the_fences_and_each_flag_in_the_prose_exists(page):
    assert not re.search(r"(?m)\n\n {4,}(?!options)\S|^ *```", prose(page))
    known = typer.main.get_command(app).commands
    for name, rest in re.findall(r"`mecp ([a-z]+)([^`]*)`", prose(page)):
        flags = {flag for each in known[name].params for flag in each.opts + each.secondary_opts}
        assert set(re.findall(r"--[a-z-]+", rest)) <= flags | {"--help"}, name + rest


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_every_link_has_its_file_and_heading(page):
    links = re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose(page))
    for file, anchor in links + [(file, "") for file in re.findall(r'src="(.*?)"', prose(page))]:
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", prose(target))
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_no_page_but_the_reference_and_the_figures_is_long():
    short = [page for page in PAGES if page.parent.name != "reference" and page.stem != "figures"]
    words = {name_of(page): len(page.read_text(encoding="utf-8").split()) for page in short}
    assert {name: count for name, count in words.items() if count > MOST_WORDS} == {}


def test_the_reference_is_what_the_code_gives():
    for name, page in runpy.run_path(DOCS / "tools" / "reference.py")["PAGES"].items():
        assert (DOCS / "reference" / name).read_text(encoding="utf-8") == page(), "run `make docs`"


def test_each_command_is_a_function_of_the_package():
    names = {command.name or command.callback.__name__ for command in app.registered_commands}
    assert names == {name for name in mecp.__all__ if name.islower()} - {"load"}


@pytest.mark.parametrize("name", built_in() | examples())
def test_the_gallery_has_each_problem_and_init_starts_from_it(name, tmp_path):
    pages = "\n".join(map(prose, (DOCS / "gallery").glob("*.md")))
    (entry,) = re.findall(rf"(?s)\n## {name}\n(.*?)(?=\n##? |$)", pages)
    assert f"images/gallery/{name}.png" in entry and "| runs failed |" in entry
    file = DOCS / "gallery" / re.search(r"\]\((\S+\.toml)\)", entry)[1]
    written = mecp.init(tmp_path / "mine.toml", start_from=name)["problem"]
    assert load_problem(written).toml == file.read_text(encoding="utf-8")


@pytest.mark.integration
def test_the_site_builds_strictly_and_needs_nothing_from_outside(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    pages = {page.relative_to(tmp_path).as_posix(): page for page in tmp_path.rglob("*.html")}
    text = {name: page.read_text(encoding="utf-8") for name, page in pages.items()}
    assert "<mfrac>" in text["method.html"] and r"\frac" not in text["method.html"]
    assert all(f'id="mecp.{name}"' in text["reference/python.html"] for name in mecp.__all__)
    assert "A state that meets the terminal condition" in text["reference/python.html"]
    assert "exhaust" in text["gallery/noisy.html"]  # a word of a problem file
    assert not [name for name in text if re.search(r'src="(https?:)?//', text[name])]
