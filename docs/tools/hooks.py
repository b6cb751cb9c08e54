"""What turns pages that read as plain Markdown into a site that needs nothing from outside."""

import html
import os
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

DOCS = Path(__file__).resolve().parent.parent
ROOT = DOCS.parent
_LINK = re.compile(r"(?<=\]\()(\.\./[^)#]+)")
_ALONE = re.compile(r"(?m)^\[[^\]]+\]\((\.\./[^)]+\.toml)\)$")  # such a link is shown as its file
_MATH = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_LANGUAGES = {".py": "python", ".toml": "toml", ".c": "c"}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add a page for each file of the repository that a page links to."""
    linked = {
        target
        for page in DOCS.rglob("*.md")
        for link in _LINK.findall(_ALONE.sub("", page.read_text(encoding="utf-8")))
        if (target := _outside(page, link))
    }
    for target in sorted(linked):
        text = target.read_text(encoding="utf-8")
        if target.suffix != ".md":
            text = f"# {target.name}\n\n{_listing(target)}\n"
        shown = InclusionLevel.INCLUDED if target.suffix == ".md" else InclusionLevel.NOT_IN_NAV
        files.append(File.generated(config, _page_of(target), content=text, inclusion=shown))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Point the links that leave the manual at those pages."""
    source = DOCS / page.file.src_uri

    def relink(found: re.Match[str]) -> str:
        target = _outside(source, found[1])
        if target is None:
            return found[1]
        return Path(os.path.relpath(DOCS / _page_of(target), source.parent)).as_posix()

    markdown = _ALONE.sub(lambda found: _listing((source.parent / found[1]).resolve()), markdown)
    return _LINK.sub(relink, markdown)


def on_page_content(content: str, **_: object) -> str:
    """Browsers draw MathML themselves, so the equations need no script."""

    def typeset(found: re.Match[str]) -> str:
        math = convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline")
        return f'<{found[1]} class="arithmatex">{math}</{found[1]}>'

    return _MATH.sub(typeset, content)


def _outside(page: Path, link: str) -> Path | None:
    target = (page.parent / link).resolve()
    return target if target.is_file() and not target.is_relative_to(DOCS) else None


def _page_of(target: Path) -> str:
    name = target.relative_to(ROOT).as_posix()
    return name if target.suffix == ".md" else f"files/{name}.md"


def _listing(file: Path) -> str:
    head = f'{_LANGUAGES.get(file.suffix, "text")} title="{file.relative_to(ROOT).as_posix()}"'
    return f"```{head}\n{file.read_text(encoding='utf-8')}```"
