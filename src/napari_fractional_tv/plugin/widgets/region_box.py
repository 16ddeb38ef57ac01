"""Regions: a table of what a Labels, Shapes or Points layer marks."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image, Labels
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableView

from ...support.regions import Region
from ..compute.background import Task
from ..compute.regions import RegionTable, tabulating
from ..layers.access import placement
from ..layers.markers import MARKERS
from ..layers.ties import id_of, linked
from ..layers.view import go_to, slice_in_view
from ..results.export import suggested_path
from .dialogs import ask_for_csv
from .layer_panel import LayerPanel
from .panel import group, holding, write
from .region_rows import RegionRows
from .task import allow
from .tool import Tool

#: In pixels of the screen.
_HEIGHT, _ROW_HEIGHT = 150, 22
_COMPACT = "QTableView, QHeaderView::section { font-size: 8pt; padding: 1px }"


class RegionBox(Tool):
    """Measures the selected layer of regions, or else the one measured last, or the top one.

    `results` gives those of all channels, first the one that is worked on.
    """

    def __init__(self, panel: LayerPanel, results: Callable[[], list[Image]]) -> None:
        super().__init__(
            panel,
            "Regions",
            "Measure each region of a Labels, Shapes or Points layer: its mean, and how far it "
            "stands out from its surroundings in the raw image.",
        )
        self._results = results
        self.table: RegionTable | None = None
        self._markers_id = self._words = ""
        self.view = _table_view()
        self.rows = RegionRows(self.view)
        self.view.setModel(self.rows)
        # The arrow keys change the selection, and a second click on a row does not.
        for signal in (self.view.selectionModel().selectionChanged, self.view.clicked):
            signal.connect(lambda *_: self._go_to_selected())
        self.save = panel.button(
            "Save table...", "Write all rows as CSV, for all frames and planes.", self._save, False
        )
        self._search = Task(panel.native)
        self._filled = group([holding(self.view), self.save], labels=False)
        self.widgets = group([self.state, self._filled], labels=False)
        self.on_switch(False)

    @property
    def busy(self) -> bool:
        """Whether the table or the view has yet to catch up."""
        return super().busy or self._search.running

    def _markers(self) -> Any:
        layers = self.viewer.layers
        return max(
            (layer for layer in reversed(layers) if isinstance(layer, MARKERS)),
            key=lambda layer: (layer in layers.selection, id_of(layer) == self._markers_id),
            default=None,
        )

    def update(self, result: Image) -> None:
        """Measure again if the regions or the results have changed."""
        if (markers := self._markers()) is None:
            raise ValueError(
                "Add a Points, Shapes or Labels layer, and mark the regions to measure."
            )
        self._markers_id, results = id_of(markers), self._results()
        wanted: list[Any] = [self._markers_id, self.edits.get(self._markers_id)]
        for one in results:
            source = linked(self.viewer, one, "source")
            wanted += [id_of(one), id(one.data), source and (id(source.data), source.name)]
        wanted.append([np.asarray(value).tolist() for value in placement(result).values()])
        if wanted != self.wanted:
            self.wanted = wanted
            self._words = f"The regions of {markers.name}. Click a row to go there."
            self.task.start(tabulating(self.viewer, results, markers), self._show, self._refuse)
        elif not self.task.running:
            self._show_rows()

    def _refuse(self, error: Exception) -> None:
        """The same regions would only fail again."""
        wanted = self.wanted
        self.fail(error)
        self.wanted = wanted

    def show_progress(self, done: float | None) -> None:
        """The rows on show are those of earlier regions."""
        super().show_progress(done)
        allow(self.save, "The regions are being measured." * (done is not None))
        self.view.setEnabled(done is None or self.task.is_new)

    def _show(self, table: RegionTable) -> None:
        if self._filled.native.isHidden():
            self.panel.scroll_to(self.widgets.native)
        self.table = table
        self._filled.native.show()
        self._show_rows()

    def _show_rows(self) -> None:
        if self.table is None or (source := self.panel.source) is None:
            return
        rows = self.table.rows_in(slice_in_view(self.viewer, source))
        self.rows.show(self.table.columns, rows)
        is_part = len(rows) < len(self.table.columns["label"])
        write(self.state, self._words + " The rows are for the slice in view." * is_part)

    def clear(self, words: str) -> None:
        """Take the table away."""
        super().clear(words)
        self._search.cancel()
        self.table = None
        self.rows.show({}, np.zeros(0, int))
        self._filled.native.hide()

    def _go_to_selected(self) -> None:
        if self.table is not None and (selected := self.view.selectionModel().selectedRows()):
            row = int(self.rows.rows[selected[0].row()])
            self._search.start(self.table.locate(row), partial(self._arrive, self.table, row))

    def _arrive(self, table: RegionTable, row: int, box: Region | None) -> None:
        source, markers = self.panel.source, self._markers()
        if box is None or table is not self.table or source is None or markers is None:
            return
        own_axes = [k for k in range(source.ndim) if table.marks.sheets[0].shape[k] > 1]
        go_to(self.viewer, source, box, own_axes)
        number = int(table.columns["label"][row])
        if isinstance(markers, Labels):
            markers.selected_label = number
        elif number <= len(markers.data):
            markers.selected_data = {number - 1}

    def _save(self) -> None:
        panel, table, result = self.panel, self.table, self.result()
        if table is None or result is None:
            return
        suggested = suggested_path(self.viewer, self._results(), "_regions.csv")
        if path := ask_for_csv(panel.native, "Save table", suggested):
            table.save_csv(path)
            panel.say(f"Saved the table as {path.name}.", about=[result])


def _table_view() -> Any:
    view: Any = QTableView()
    view.setToolTip("Click a row to go to its region, or a title to sort by that column.")
    view.setFixedHeight(_HEIGHT)
    view.setStyleSheet(_COMPACT)
    view.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
    view.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
    view.verticalHeader().hide()
    view.verticalHeader().setDefaultSectionSize(_ROW_HEIGHT)
    header = view.horizontalHeader()
    header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
    header.setStretchLastSection(True)
    header.setSortIndicator(0, Qt.SortOrder.AscendingOrder)
    view.setSortingEnabled(True)
    header.setSortIndicatorShown(False)  # it would widen every column
    header.setSectionsClickable(True)
    return view
