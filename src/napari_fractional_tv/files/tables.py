"""CSV that spreadsheets read as it was meant."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from ..formats.atomic import atomically


def as_text(cell: object) -> object:
    """Keep a spreadsheet from running text as a formula."""
    risky = isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if risky else cell


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> None:
    """Write or replace a table. The byte-order mark makes Excel read accents right."""
    with (
        atomically(path, overwrite=True) as partial,
        partial.open("w", encoding="utf-8-sig", errors="backslashreplace", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(map(as_text, columns))
        writer.writerows([as_text(row.get(column, "")) for column in columns] for row in rows)
