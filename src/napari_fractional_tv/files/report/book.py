"""The report of a folder. It keeps the entries of other runs into the folder, past or present."""

import time
from collections.abc import Callable, Mapping
from pathlib import Path

from ...formats.atomic import HeldError, atomically
from ...formats.changes import Stamp, stamp_of
from ..review.rules import review
from ..shared_file import SharedFile
from ..summary import name_of
from .entries import Entry
from .page import read_page, write_page

_NAME = "fractional-tv-report"
#: During a run, saves are this many seconds apart at least, and take at most this share of it.
_LEAST_PAUSE, _SHARE_OF_TIME = 20.0, 0.01


def stamp_for(output: Path) -> str:
    """Return what changes when an output is written again."""
    stamp = stamp_of(output)
    return f"{stamp.size} {stamp.modified}" if stamp else ""


def newest_report(folder: Path) -> Path | None:
    """Return the page that was last written into a folder, if any."""
    pages = folder.glob(f"{_NAME}*.html")
    return max(pages, key=lambda page: page.stat().st_mtime_ns, default=None)


class Report:
    """One entry for each output. The page is the only store of them."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._saved: dict[str, Entry] = {}
        self._unsaved: dict[str, Entry] = {}
        #: The page as it was when it was last read or written.
        self._seen: Stamp | None = None
        self._file = SharedFile(folder / f"{_NAME}.html")
        self._due = time.monotonic() + _LEAST_PAUSE
        #: By output: why it stands out, as of the last save.
        self.reviews: dict[str, str] = {}
        while not self._catch_up():
            self._file.refuse()

    def __len__(self) -> int:
        return len(self._saved.keys() | self._unsaved.keys())

    @property
    def path(self) -> Path:
        """The page that the entries go to."""
        return self._file.path

    @property
    def note(self) -> str:
        """Where the report is, if that is not the usual page."""
        return self._file.note("pictures")

    @property
    def is_due(self) -> bool:
        """Whether a running batch should save now."""
        return time.monotonic() > self._due

    def entry_of(self, output: Path) -> Entry | None:
        """Return an earlier run's entry for an output, if the output has not changed since."""
        entry = self._saved.get(name_of(output, self._folder))
        return entry if entry and not entry.failure and entry.stamp == stamp_for(output) else None

    def add(self, entry: Entry) -> None:
        """Keep an entry for the next save."""
        self._unsaved[entry.output] = entry

    def save(self, then: Callable[[Mapping[str, str]], object]) -> None:
        """Merge the new entries into the page as it now is, and review all files anew.

        `then` gets the reviews while other runs still wait, so that the last to save has the say.
        """
        started = time.monotonic()
        try:
            with self._file.held():
                while not (self._catch_up() and self._continue()):
                    self._file.refuse()
                    self._seen = None
                then(self.reviews)
        finally:
            ended = time.monotonic()
            self._due = ended + max(_LEAST_PAUSE, (ended - started) / _SHARE_OF_TIME)

    def _catch_up(self) -> bool:
        """Read what other runs have saved. Return False if the page is of another kind."""
        stamp = stamp_of(self.path)
        if stamp is None or stamp == self._seen:
            return True
        try:
            entries = read_page(self.path.read_text(encoding="utf-8"))
        except (OSError, UnicodeError):
            return False
        if entries is None:
            return False
        self._saved |= {entry.output: entry for entry in entries}
        self._seen = stamp
        return True

    def _continue(self) -> bool:
        """Write the page with all entries. Return False if it may not be replaced."""
        entries = self._merged()
        finished = [entry for entry in entries.values() if not entry.failure]
        reasons = review([entry.evidence for entry in finished])
        self.reviews = {entry.output: why for entry, why in zip(finished, reasons, strict=True)}
        if not finished and not self.path.exists():  # there is nothing to look at yet
            return True
        try:
            with (
                atomically(self.path, overwrite=True) as partial,
                partial.open("w", encoding="utf-8", errors="backslashreplace") as file,
            ):
                file.writelines(write_page(list(entries.values()), self.reviews))
        except (HeldError, PermissionError):  # another program has it, or the folder is sticky
            if not self.path.exists():
                raise
            return False
        self._saved, self._unsaved, self._seen = entries, {}, stamp_of(self.path)
        return True

    def _merged(self) -> dict[str, Entry]:
        """Return the entries of all runs. A result stays for as long as its output does."""
        entries = {
            name: entry
            for name, entry in self._saved.items()
            if entry.failure or (self._folder / name).exists()
        }
        for name, entry in self._unsaved.items():
            if not entry.failure or name not in entries or entries[name].failure:
                entries[name] = entry
        return entries
