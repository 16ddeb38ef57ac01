"""What became of each file of a batch, and the CSV summary of that."""

import csv
import json
import time
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from ..formats.atomic import HeldError
from ..inputs.settings import Settings
from ..legacy.records import FIRST_SUMMARY_COLUMNS
from .review.figures import TITLES, ChannelFigures, as_cell
from .review.rules import Evidence, kinds_of, review
from .settings_file import to_document
from .shared_file import SharedFile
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
    *TITLES,
    "review",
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
    #: Why a finished file stands out from its batch, or nothing. It is known when the batch ends.
    review: str = ""
    #: For each channel of each series.
    figures: tuple[ChannelFigures, ...] = field(default=(), repr=False)
    #: The release that made the output.
    release: str = ""


def reviewed_alone(outcomes: Sequence[Outcome]) -> list[Outcome]:
    """Return the outcomes of a batch that was stopped, reviewed among themselves."""
    finished = [one for one in outcomes if one.status != "failed"]
    reasons = iter(review([Evidence(x.figures, frozenset(kinds_of(x.notes))) for x in finished]))
    return [x if x.status == "failed" else replace(x, review=next(reasons)) for x in outcomes]


def name_of(output: Path, folder: Path) -> str:
    """Return what an output is known by. macOS may spell an accent as two characters."""
    return unicodedata.normalize("NFC", output.relative_to(folder).as_posix())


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
        self._file = SharedFile(folder / f"{_NAME}.csv")

    @property
    def note(self) -> str:
        """Where the rows are, if that is not the usual table."""
        return self._file.note("rows")

    def add(self, outcome: Outcome) -> None:
        """Record a file, and save every few seconds so that a killed run leaves its rows."""
        self._unsaved.append(outcome)
        if time.monotonic() - self._saved > 3:
            self.save()

    def save(self, reviews: Mapping[str, str] | None = None) -> None:
        """Merge the new rows into the table as it now is. `reviews` are by `name_of` the output."""
        with self._file.held():
            while not self._continue(self._file.path, reviews or {}):
                self._file.refuse()
        self._unsaved, self._saved = [], time.monotonic()

    def _continue(self, path: Path, reviews: Mapping[str, str]) -> bool:
        """Add the rows to a table, unless it is of another kind or may not be replaced."""
        if (rows := _load(path)) is None:
            return False
        for outcome in self._unsaved:
            self._merge(outcome, rows)
        _put_reviews(rows, reviews)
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
        **{name: as_cell(outcome.figures, name) for name in TITLES},
    }
    for name in ("weight", "alpha", "z_coupling"):
        row[name] = "; ".join(str(getattr(one, name)) for one in chosen)
    return row


def _put_reviews(rows: _Rows, reviews: Mapping[str, str]) -> None:
    """Each new file may change which of the earlier ones stand out."""
    by_cell = {as_text(str(Path(name))): reason for name, reason in reviews.items()}
    for row in rows.values():
        _, output = _key(row)
        if row["status"] != "failed" and output in by_cell:
            row["review"] = by_cell[output]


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
