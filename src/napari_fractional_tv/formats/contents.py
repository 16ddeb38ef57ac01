"""What a file holds, counted against what was read from it. Every format's reader is held to it."""

from collections.abc import Callable, Collection, Container
from dataclasses import dataclass
from typing import Any

from .series import Series


@dataclass(frozen=True)
class Contents:
    """The images that a reader made, and an inventory of the file.

    The inventory is of the format's own parts, such as pages or arrays. It is taken from the file
    and not from a library's list of images, from which a part may be missing already. Thumbnails
    and the levels of a pyramid need not be in it.
    """

    images: list[Series]
    #: What one part is called.
    noun: str
    #: An index or other key for each part, and those of the parts that the images account for.
    held: Collection[Any]
    used: Container[Any]
    #: What to do about the others.
    remedy: str
    #: Names a part, where its index will not do.
    name: Callable[[Any], str] | None = None

    def accounted(self) -> list[Series]:
        """Return the images, with a note on each if any part of the file is in none of them."""
        left = (part for part in self.held if part not in self.used)
        if (first := next(left, None)) is None:
            return self.images
        read = len(self.held) - 1 - sum(1 for _ in left)
        example = self.name(first) if self.name else f"{self.noun} {first + 1}"
        note = (
            f"Only {read:,} of its {len(self.held):,} {self.noun}s could be read. The rest, "
            f"such as {example}, were left out. {self.remedy}"
        )
        return [one.noting(note) for one in self.images]
