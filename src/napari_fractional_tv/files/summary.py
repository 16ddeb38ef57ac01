"""What became of each file of a batch, and the CSV summary of that."""

import csv
import json
import time
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from ..formats.atomic import HeldError, writing_beside
from ..formats.locks import locked
from ..inputs.settings import Settings
from ..legacy.records import FIRST_SUMMARY_COLUMNS
from .settings_file import to_document
from .tables import as_text, write_csv

#: New columns go last: a table that has only the first ones is continued.
COLUMNS = (
    "input",
    "output",
    "status",
    "seconds",
    "noise",
    "weight",
    "alpha",
    "z_coupling",
    "message",
    "settings",
    "notes",
    "repairs",
)
_NAME = "fractional-tv-summary"
_NAMES_SHOWN = 3

_Rows = dict[object, dict[str, object]]


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """What became of one file of a batch."""

    input: Path
    output: Path
    #: "skipped" means that another run had finished it.
    status: Literal["done", "skipped", "failed"]
    seconds: float = 0.0
    message: str = ""
    #: For each series: the settings used, and the noise in words.
    settings: tuple[Settings, ...] = ()
    noise: tuple[str, ...] = ()
    #: Cautions about a finished file, in plain words.
    notes: tuple[str, ...] = ()
    #: The kind of image, if it failed because that kind is not read.
    unread: str = ""
    #: What was taken out besides noise, in plain words.
    repairs: tuple[str, ...] = ()


def unread_in_words(outcomes: Iterable[Outcome]) -> str:
    """Count and name the images that were not read, by kind."""
    kinds = defaultdict(list)
    for outcome in outcomes:
        if outcome.unread:
            kinds[outcome.unread].append(outcome.input.name)
    parts = [
        f"{len(names)} {kind} ({', '.join(names[:_NAMES_SHOWN])}"
        f"{', ...' * (len(names) > _NAMES_SHOWN)})"
        for kind, names in sorted(kinds.items())
    ]
    return f"Not read: {'; '.join(parts)}." if parts else ""


class Summary:
    """One row per file. It keeps the rows of other runs into the folder, past or present."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._unsaved: list[Outcome] = []
        self._saved = 0.0
        #: Which of the folder's tables takes the rows. One that was refused is not tried again.
        self._number = 1

    @property
    def path(self) -> Path:
        """The table that the rows go to."""
        ending = f"-{self._number}.csv" if self._number > 1 else ".csv"
        return self._folder / f"{_NAME}{ending}"

    @property
    def note(self) -> str:
        """Where the rows are, if that is not the usual table."""
        if self._number == 1:
            return ""
        return (
            f"This run's rows are in {self.path.name}, because {_NAME}.csv is open in another "
            "program, was saved in another form, or belongs to another user."
        )

    def add(self, outcome: Outcome) -> None:
        """Record a file, and save every few seconds so that a killed run leaves its rows."""
        self._unsaved.append(outcome)
        if time.monotonic() - self._saved > 3:
            self.save()

    def save(self) -> None:
        """Merge the new rows into the table as it now is."""
        with writing_beside(self.path), locked(self._folder / f".{_NAME}.lock"):
            while not self._continue(self.path):
                self._number += 1
        self._unsaved, self._saved = [], time.monotonic()

    def _continue(self, path: Path) -> bool:
        """Add the rows to a table, unless it is of another kind or may not be replaced."""
        if (rows := _load(path)) is None:
            return False
        for outcome in self._unsaved:
            self._merge(outcome, rows)
        try:
            write_csv(path, COLUMNS, rows.values())
        except (HeldError, PermissionError):  # it is open in Excel, or the folder is sticky
            if not path.exists():
                raise
            return False
        return True

    def _merge(self, outcome: Outcome, rows: _Rows) -> None:
        row = _row(outcome) | {"output": str(outcome.output.relative_to(self._folder))}
        key = _key(row)
        earlier = rows.get(key)
        if earlier and earlier["status"] != "failed":
            if outcome.status == "skipped":
                row["seconds"] = earlier["seconds"]
            elif outcome.status == "failed" and outcome.output.exists():  # it is still finished
                row = earlier | {"message": f"Another run left it as it was: {outcome.message}"}
        rows[key] = row


def _row(outcome: Outcome) -> dict[str, object]:
    chosen = [one for settings in outcome.settings for one in settings.choices or [settings]]
    row: dict[str, object] = {
        "input": str(outcome.input),
        "status": outcome.status,
        "seconds": round(outcome.seconds, 2),
        "noise": "; ".join(outcome.noise),
        "message": outcome.message,
        "settings": json.dumps(to_document(outcome.settings[0])) if outcome.settings else "",
        "notes": " ".join(outcome.notes),
        "repairs": " ".join(outcome.repairs),
    }
    for name in ("weight", "alpha", "z_coupling"):
        row[name] = "; ".join(str(getattr(one, name)) for one in chosen)
    return row


def _key(row: dict[str, object]) -> tuple[str, ...]:
    """Return what the rows of one job share. macOS may spell an accent as two characters."""
    cells = (str(as_text(row[column])) for column in ("input", "output"))
    return tuple(unicodedata.normalize("NFC", cell) for cell in cells)


def _load(path: Path) -> _Rows | None:
    """Return a summary's rows, or None if the file is something else."""
    if not path.exists():
        return {}
    try:
        # A plate's noise, well by well, is longer than csv's own limit for a cell.
        csv.field_size_limit(max(csv.field_size_limit(), min(path.stat().st_size, 2**31 - 1)))
        with path.open(encoding="utf-8-sig", newline="") as file:
            reader = csv.DictReader(file)
            columns = tuple(reader.fieldnames or ())
            if columns != COLUMNS[: max(FIRST_SUMMARY_COLUMNS, len(columns))]:
                return None
            rows: _Rows = {}
            for number, row in enumerate(reader):
                if None in row:  # someone has typed beyond the last column
                    return None
                # Rows that someone has added, such as totals, may all lack a file's name.
                rows[number if _key(row) in rows else _key(row)] = dict(row)
            return rows
    except (OSError, UnicodeError, csv.Error):
        return None
