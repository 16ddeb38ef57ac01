"""Trace: plots a movie and its result over time, under the cursor or in the selected shapes."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from napari.layers import Image, Shapes

from ...formats.dispatch import one_line
from ...studies.plots import trace_figure
from ...support.regions import within
from ..compute.background import Pause, Task
from ..compute.metrics import region_of
from ..compute.traces import Traces, time_of, tracing
from ..layers.areas import Area, point_area, selected_shapes, shape_area
from ..layers.ties import current_result, id_of, linked
from ..layers.view import pixel_at, shown_axes
from ..results.export import suggested_path
from .dialogs import ask_for_csv
from .figure_box import FigureBox
from .layer_panel import LayerPanel
from .panel import group, holding, note, row, write
from .task import allow

#: A press that moves further than this, in pixels of the screen, pans and is no click.
_CLICK = 3


class TraceBox:
    """Builds `widgets`, which show while the current result has frames."""

    def __init__(self, panel: LayerPanel) -> None:
        self._panel, self._viewer = panel, panel.viewer
        self.box = CheckBox(
            text="Trace",
            tooltip="Plot raw and denoised intensity over time: under the cursor, or the mean in "
            "each selected shape of a Shapes layer. Events should keep their time and height.",
        )
        self.save = panel.button(
            "Save CSV...", "Write the traces, with a row for each frame.", self._save, False
        )
        self.state, self.figure = note(), FigureBox(panel, 170)
        parts = [row(self.box, self.save), self.state, holding(self.figure)]
        self.widgets = group(parts, labels=False)
        self.task = Task(panel.native, self._show_progress, "Trace")
        self.task.on_cancel = self.switch_off
        self.traces: Traces | None = None
        self._wanted: list[Any] = []
        #: Where the cursor last was on the image, and whether a click holds it there.
        self._position: Any = None
        self._held = False
        self._words = ""
        self._followed: set[str] = set()
        self._pause = Pause(self._update, 60, panel.native)
        viewer, dims = self._viewer, self._viewer.dims.events
        panel.listen(self._on_cursor, viewer.cursor.events.position)
        panel.listen(self._request, dims.point, dims.order, dims.ndisplay)
        panel.listen(self.figure.redraw, viewer.events.theme)
        panel.refreshed.connect(self._refresh)
        panel.dock.closed.connect(self.switch_off)
        panel.native.destroyed.connect(lambda: self._hear_clicks(False))
        self.box.changed.connect(self._on_switch)
        self._on_switch(False)

    @property
    def busy(self) -> bool:
        """Whether the plot has yet to catch up."""
        return self.task.running or self._pause.pending

    def switch_off(self) -> None:
        """End the tracing."""
        self.box.value = False

    def _result(self) -> Image | None:
        source = self._panel.source
        result = source and current_result(self._viewer, source)
        return result if result is not None and time_of(result) is not None else None

    def _on_switch(self, on: bool) -> None:
        self._hear_clicks(on)
        self._held = False
        self.save.native.setVisible(on)
        self._clear("")
        self._refresh()

    def _hear_clicks(self, on: bool) -> None:
        callbacks = self._viewer.mouse_drag_callbacks
        if self._on_press in callbacks:
            callbacks.remove(self._on_press)
        if on:
            callbacks.append(self._on_press)

    def _refresh(self) -> None:
        self.widgets.native.setVisible(self._result() is not None)
        for layer in self._viewer.layers if self.box.value else ():
            if isinstance(layer, Shapes) and id_of(layer) not in self._followed:
                self._followed.add(id_of(layer))
                self._panel.listen(self._request, layer.events.data, layer.events.highlight)
        self._request()

    def _request(self) -> None:
        if self.box.value:
            self._pause.request()

    def _on_cursor(self) -> None:
        if not self.box.value or self._held or (result := self._result()) is None:
            return
        position = self._viewer.cursor.position
        if len(position) >= result.ndim and pixel_at(self._viewer, result, position):
            self._position = position
            self._request()

    def _on_press(self, _viewer: Any, event: Any) -> Iterator[None]:
        start = np.array(event.pos)
        yield
        while event.type == "mouse_move":
            yield
        if np.abs(event.pos - start).max() <= _CLICK and not selected_shapes(self._viewer):
            self._held = not self._held
            self._on_cursor()
            self._request()

    def _areas(self, result: Image) -> tuple[list[Area], str]:
        """Return what to trace, and words for it or for why there is nothing."""
        viewer, position = self._viewer, self._position
        if viewer.dims.ndisplay == 3 or time_of(result) in shown_axes(viewer, result):
            return [], "Trace needs the 2-D view, with time on a slider."
        if shapes := selected_shapes(viewer):
            areas = [area for one in shapes if (area := shape_area(viewer, result, *one))]
            if not areas:
                return [], f"The selected shapes lie outside {result.name}."
            which = areas[0].name if len(areas) == 1 else f"each of {len(areas)} shapes"
            return areas, f"The mean in {which}. The paler line is the raw image."
        known = position is not None and len(position) >= result.ndim
        if not (known and (index := pixel_at(viewer, result, position))):
            self._held = False
            return [], "Point at the image, or select shapes of a Shapes layer."
        axes, region = result.metadata["settings"].axes, region_of(result)[: result.ndim]
        at = within(region, tuple(slice(k, k + 1) for k in index))
        name = " ".join(f"{axes[k]} {p.start}" for k, p in enumerate(at) if k != time_of(result))
        how = "Click again to follow the cursor" if self._held else "Click to hold this pixel"
        return [point_area(name, result, index)], f"The pixel at {name}. {how}."

    def _update(self) -> None:
        if not self.box.value or (result := self._result()) is None:
            self._clear("")
            return
        (areas, words), axis = self._areas(result), time_of(result)
        if not areas:
            self._clear(words)
            return
        source = linked(self._viewer, result, "source")
        wanted = [id_of(result), id(result.data), source and id(source.data), *result.scale]
        for area in areas:
            box = [part for k, part in enumerate(area.box) if k != axis]
            wanted += [area.name, box, area.mask.tobytes()]
        self._words = words
        if wanted != self._wanted:
            self._wanted = wanted
            try:
                self.task.start(tracing(source, result, areas), self._show, self._fail)
            except ValueError as error:
                self._fail(error)
        elif not self.task.running:
            write(self.state, words)

    def _show_progress(self, done: float | None) -> None:
        allow(self.save, "The trace is being computed." * (done is not None))
        if done is not None and not self.task.is_new:
            self.figure.plot(None)  # it is of another place
            write(self.state, f"Working: {self.task.progress}")

    def _show(self, traces: Traces) -> None:
        if self.figure.isHidden():
            self._panel.scroll_to(self.widgets.native)
        self.traces = traces
        self.figure.plot(partial(trace_figure, traces.means, *traces.clock))
        write(self.state, self._words)

    def _fail(self, error: Exception) -> None:
        self._clear(one_line(error))

    def _clear(self, words: str) -> None:
        self.task.cancel()
        self.traces, self._wanted = None, []
        self.figure.plot(None)
        allow(self.save, "There is no trace yet. Point at the image.")
        write(self.state, words)

    def _save(self) -> None:
        panel, traces, result = self._panel, self.traces, self._result()
        if traces is None or result is None:
            return
        suggested = suggested_path(self._viewer, [result], "_trace.csv")
        if path := ask_for_csv(panel.native, "Save traces", suggested):
            traces.save_csv(path)
            panel.say(f"Saved the traces as {path.name}.", about=[result])
