"""Shows some rows of a table of regions. There may be a great many, so cells are made on demand."""

from math import floor, isfinite, log10
from typing import Any

import numpy as np
from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt

from ...support.regions import Array
from ...support.words import figure
from ..compute.regions import Columns

#: The title and the tooltip of each column that can be shown.
_HEADERS = {
    "label": ("No.", "The label's value, or the number of the shape or the point."),
    "channel": ("Channel", "The channel that was measured."),
    "frame": ("Frame", "The frame in which the region lies."),
    "contrast": (
        "Contrast",
        "How far the raw mean lies above that of the surroundings, in standard errors. Noise "
        "alone rarely gives more than 3, or 5 if you chose the region because it looks bright.",
    ),
    "raw_mean": ("Raw mean", "The mean of the raw pixels, and its standard error."),
    "denoised_mean": ("Denoised", "The mean of the result."),
    "saturated_share": ("Saturated", "The share of the pixels that are saturated."),
}
#: These are shown only if they tell rows apart.
_OPTIONAL = ("channel", "frame")
#: The longest name of a channel that is shown whole.
_LETTERS = 12
_UNKNOWN = "\N{EN DASH}"
_ROOT = QModelIndex()


class RegionRows(QAbstractTableModel):
    """The model of the table in the widget."""

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self._columns: Columns = {}
        self._keys: list[str] = []
        self._sorted_by = ("label", Qt.SortOrder.AscendingOrder)
        #: For each row on show, its index in the columns.
        self.rows: Array = np.zeros(0, int)

    def show(self, columns: Columns, rows: Array) -> None:
        """Show some rows of the columns, in the order that the user has chosen."""
        if columns is self._columns and np.array_equal(np.sort(self.rows), rows):
            return
        self.beginResetModel()
        self._columns, self.rows = columns, rows
        self._keys = [
            key
            for key in _HEADERS
            if key in columns and (key not in _OPTIONAL or len(set(columns[key][rows])) > 1)
        ]
        self._put_in_order()
        self.endResetModel()

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        """Sort by the values, and not by their text."""
        if 0 <= column < len(self._keys):
            self.beginResetModel()
            self._sorted_by = self._keys[column], order
            self._put_in_order()
            self.endResetModel()

    def _put_in_order(self) -> None:
        key, order = self._sorted_by
        if key in self._columns:
            rows = np.sort(self.rows)
            rows = rows[np.argsort(self._columns[key][rows], kind="stable")]
            self.rows = rows if order == Qt.SortOrder.AscendingOrder else rows[::-1]

    def rowCount(self, parent: Any = _ROOT) -> int:
        """Return the number of rows on show."""
        return 0 if parent.isValid() else len(self.rows)

    def columnCount(self, parent: Any = _ROOT) -> int:
        """Return the number of columns on show."""
        return 0 if parent.isValid() else len(self._keys)

    def headerData(
        self, section: int, orientation: Any, role: int = Qt.ItemDataRole.DisplayRole
    ) -> Any:
        """Return a column's title or tooltip."""
        if orientation != Qt.Orientation.Horizontal or section >= len(self._keys):
            return None
        title, tooltip = _HEADERS[self._keys[section]]
        if role == Qt.ItemDataRole.ToolTipRole:
            return tooltip
        return title if role == Qt.ItemDataRole.DisplayRole else None

    def data(self, index: Any, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        """Return a cell's text. A view draws that as it is, and never as markup."""
        if role == Qt.ItemDataRole.TextAlignmentRole:
            return Qt.AlignmentFlag.AlignCenter
        if role != Qt.ItemDataRole.DisplayRole:
            return None
        key, row = self._keys[index.column()], self.rows[index.row()]
        return _cell(key, self._columns[key][row], self._columns["standard_error"][row])


def _cell(key: str, value: Any, error: float) -> str:
    if key == "channel" and len(value) > _LETTERS:  # the end tells the channels apart
        return f"...{value[3 - _LETTERS :]}"
    if key in ("label", *_OPTIONAL):
        return str(value)
    if not isfinite(value):
        return _UNKNOWN
    if key == "contrast":
        return f"{value:.1f}" if abs(value) < 100 else figure(value)
    if key == "saturated_share":
        return f"{figure(100 * value, 2)}%"
    if not isfinite(error) or not 1e-6 < error < 1e9:
        mean, spread = figure(value, 4), figure(error, 2) if isfinite(error) else _UNKNOWN
    else:  # as many decimals as give the error two digits
        decimals = max(1 - floor(log10(error)), 0)
        mean, spread = f"{value:.{decimals}f}", f"{error:.{decimals}f}"
    return f"{mean} \N{PLUS-MINUS SIGN} {spread}" if key == "raw_mean" else mean
