"""Asks for the name of a file to write."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QFileDialog


def ask_to_save(
    parent: Any,
    title: str,
    kinds: dict[str, str],
    named: Callable[[Path], object],
    suggested: Path | None = None,
) -> Path | None:
    """Ask for a file's name. Qt has confirmed overwriting it, unless an ending had to be added.

    `kinds` gives the ending for each of the dialog's filters, and `named` tells a whole name.
    """
    start = str(suggested or "")
    first = max(kinds, key=lambda kind: len(kinds[kind]) * start.endswith(kinds[kind]))
    name, kind = QFileDialog.getSaveFileName(parent, title, start, ";;".join(kinds), first)
    if not name:
        return None
    if name == start and kind not in (first, ""):  # only the kind was changed
        name = name.removesuffix(kinds[first])
    elif named(Path(name)):
        return Path(name)
    path = Path(name + kinds.get(kind, kinds[first]))
    if path.exists():
        raise ValueError(f"{path.name} already exists. Pick it in the dialog to replace it.")
    return path


def ask_for_csv(parent: Any, title: str, suggested: Path | None = None) -> Path | None:
    """Ask for a table's name. It ends in .csv, so that it can replace no image."""
    kinds = {"CSV (*.csv)": ".csv"}
    return ask_to_save(parent, title, kinds, lambda path: path.suffix.lower() == ".csv", suggested)
