"""A mission's phases as a chain, in which a problem with no phases is a single link."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Self


@dataclass(frozen=True)
class Chain:
    """Something of one phase, and `then` the same of the phases that follow."""

    then: Self | None = field(default=None, kw_only=True, repr=False)

    @property
    def phases(self) -> list[Self]:
        """Each one alone."""
        return [self] if self.then is None else [replace(self, then=None), *self.then.phases]

    @classmethod
    def of(cls, phases: Iterable[Self]) -> Self:
        """The chain of these."""
        first, *others = phases
        return replace(first, then=cls.of(others) if others else None)
