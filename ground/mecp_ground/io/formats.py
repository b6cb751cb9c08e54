"""Stored formats: each has one reader, which brings any released version up to today's."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mecp_ground.io.files import read_text
from mecp_onboard.errors import BadInput

MAX_BYTES = 64 << 20  # far above any manifest, and still quick to refuse

Content = dict[str, Any]
Migration = Callable[[Content], Content]
"""Takes the content of one version, and gives that of the next."""


@dataclass(frozen=True)
class Format:
    """A JSON object whose `format` is `mecp-<kind>`. `migrations[0]` takes version 1 to 2."""

    kind: str
    migrations: tuple[Migration, ...] = ()

    @property
    def version(self) -> int:
        """The one that is written."""
        return 1 + len(self.migrations)

    @property
    def header(self) -> Content:
        """The keys that a file of this format begins with."""
        return {"format": f"mecp-{self.kind}", "format_version": self.version}

    def read(self, path: Path) -> Content:
        """The content of a file, as today's version has it."""
        return self.migrate(self.read_stored(path), path)

    def read_stored(self, path: Path) -> Content:
        """The content of a file as it was written, which is what its hashes are of."""
        text = read_text(path, MAX_BYTES)
        try:
            content = json.loads(text)
        except (ValueError, RecursionError):
            raise self.damaged(path) from None
        self._version_of(content, path)
        return dict(content)

    def migrate(self, content: Mapping[str, Any], path: Path) -> Content:
        """`content`, which was found in `path`, as today's version has it."""
        pending, found = self.migrations[self._version_of(content, path) - 1 :], dict(content)
        try:
            for migration in pending:
                found = migration(found)
        except (KeyError, TypeError, ValueError):
            raise self.damaged(path) from None
        return found | self.header

    def damaged(self, path: Path) -> BadInput:
        """The error for a file that no version wrote."""
        return BadInput(f"{path} is damaged. Restore it, or make the {self.kind} again.")

    def _version_of(self, content: Any, path: Path) -> int:
        try:
            kind, version = content["format"], int(content["format_version"])
        except (KeyError, TypeError, ValueError, OverflowError):
            raise self.damaged(path) from None
        if kind != self.header["format"]:
            raise BadInput(f"{path} describes a {kind}, not a {self.kind}. Check the path.")
        if version < 1:
            raise self.damaged(path)
        if version > self.version:
            raise BadInput(
                f"{path} is a {self.kind} of format version {version}, and this mecp reads up to "
                f"version {self.version}. Upgrade mecp."
            )
        return version
