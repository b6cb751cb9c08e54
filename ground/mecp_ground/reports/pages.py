"""Self-contained HTML pages, from templates. Whatever a user wrote stays text."""

import base64
import math
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2

from mecp_ground.io.files import write_file


def render(package: str, template: str, images: Mapping[str, bytes], /, **values: Any) -> str:
    """A template from the `assets` of a package, which may use those of this one."""
    loaders = [jinja2.PackageLoader(name, "assets") for name in (package, __package__)]
    pages = jinja2.Environment(
        loader=jinja2.ChoiceLoader(loaders),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    pages.filters |= {"figure": figure, "count": "{:,}".format}
    encoded = {name: base64.b64encode(image).decode() for name, image in images.items()}
    pages.globals |= {"images": encoded, "version": metadata.version("mecp")}
    return pages.get_template(template).render(values)


def write_page(path: Path, page: str) -> None:
    """Atomically, and whatever bytes a path in it was made of."""
    write_file(path, page.encode(errors="replace"))


def figure(value: float | None) -> str:
    """A number to three digits, or a dash."""
    if value is None or math.isnan(value):
        return "–"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e7 else f"{value:.3g}"
