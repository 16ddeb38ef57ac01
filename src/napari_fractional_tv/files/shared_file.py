"""A file that all runs into a folder add to, such as the summary."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..formats.atomic import writing_beside
from ..formats.locks import locked


class SharedFile:
    """Its usual name, or a numbered one once the usual one has been refused."""

    def __init__(self, usual: Path) -> None:
        self._usual = usual
        self._number = 1

    @property
    def path(self) -> Path:
        """The file that this run writes to."""
        if self._number == 1:
            return self._usual
        return self._usual.with_stem(f"{self._usual.stem}-{self._number}")

    def refuse(self) -> None:
        """Go on to the next name. A name that was refused is not tried again."""
        self._number += 1

    def note(self, contents: str) -> str:
        """Return where this run's `contents` are, if that is not the usual file."""
        if self._number == 1:
            return ""
        return (
            f"This run's {contents} are in {self.path.name}, because {self._usual.name} is open in "
            "another program, was saved in another form, or belongs to another user."
        )

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep other runs waiting, whichever name they write to."""
        with writing_beside(self.path), locked(self._usual.with_name(f".{self._usual.stem}.lock")):
            yield
