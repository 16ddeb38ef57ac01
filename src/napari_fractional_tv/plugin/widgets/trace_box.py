"""Trace: plots a movie and its result over time, under the cursor or in marked regions."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from matplotlib.figure import Figure
from napari.layers import Image, Labels, Points

from ...studies.plots import Colors, trace_figure
from ...support.regions import Region, within
from ..compute.metrics import region_of
from ..compute.traces import BASELINE_PERCENTILE, RELATIVE, Traces, time_of, tracing
from ..layers.areas import Area, point_area, selected_shapes, shape_areas
from ..layers.markers import label_areas, point_areas
from ..layers.ties import id_of, linked
from ..layers.view import pixel_at, shown_axes, slice_in_view
from ..results.export import suggested_path
from .dialogs import ask_for_csv
from .figure_box import FigureBox
from .layer_panel import LayerPanel
from .panel import group, holding, row, write
from .plots import mark_time
from .task import allow
from .tool import Tool

#: A press that moves further than this, in pixels of the screen, pans and is no click.
_CLICK = 3
#: The plot has colours for so many regions. The saved table has all.
_MOST_PLOTTED = 6


class TraceBox(Tool):
    """It is offered while the current result has frames."""

    def __init__(self, panel: LayerPanel) -> None:
        super().__init__(
            panel,
            "Trace",
            "Plot raw and denoised intensity over time: under the cursor, or the mean in the "
            "selected shapes, points or Labels layer. Events should keep their time and height.",
        )
        self.relative = CheckBox(
            text=RELATIVE,
            tooltip="Plot the change as a share of the baseline F, which is the "
            f"{BASELINE_PERCENTILE}th percentile of the denoised trace. The camera's offset is "
            "not subtracted.",
        )
        self.save = panel.button(
            "Save CSV...", "Write the traces, with a row for each frame.", self._save, False
        )
        self.figure = FigureBox(panel, 170)
        parts = [self.state, holding(self.figure), row(self.relative, self.save)]
        self.widgets = group(parts, labels=False)
        self.traces: Traces | None = None
        #: Where the cursor last was on the image, and whether a click holds it there.
        self._position: Any = None
        self._held = False
        self._words = ""
        #: The names of the traces to plot, and the frame that is marked.
        self._plotted: list[str] = []
        self._frame = 0
        #: The last frame in view that had labels.
        self._labelled_frame = slice(0, 1)
        #: All that the labels which were last read depend on, and those labels.
        self._labels: tuple[list[Any], dict[int, Area]] = ([], {})
        panel.listen(self._on_cursor, self.viewer.cursor.events.position)
        panel.listen(self.figure.redraw, self.viewer.events.theme)
        panel.native.destroyed.connect(lambda: self._hear_clicks(False))
        self.relative.changed.connect(self._plot)
        self.on_switch(False)

    def result(self) -> Image | None:
        """Return the current result, if it has frames."""
        result = super().result()
        return result if result is not None and time_of(result) is not None else None

    def on_switch(self, on: bool) -> None:
        """Listen for clicks only while it is on."""
        self._hear_clicks(on)
        self._held, self._labels, self._labelled_frame = False, ([], {}), slice(0, 1)
        super().on_switch(on)

    def _hear_clicks(self, on: bool) -> None:
        callbacks = self.viewer.mouse_drag_callbacks
        if self._on_press in callbacks:
            callbacks.remove(self._on_press)
        if on:
            callbacks.append(self._on_press)

    def _on_cursor(self) -> None:
        if not self.box.value or self._held or (result := self.result()) is None:
            return
        position = self.viewer.cursor.position
        if len(position) >= result.ndim and pixel_at(self.viewer, result, position):
            self._position = position
            self.request()

    def _on_press(self, _viewer: Any, event: Any) -> Iterator[None]:
        start = np.array(event.pos)
        yield
        while event.type == "mouse_move":
            yield
        marks_regions = isinstance(self.viewer.layers.selection.active, Labels | Points)
        is_click = np.abs(event.pos - start).max() <= _CLICK
        if is_click and not (marks_regions or selected_shapes(self.viewer)):
            self._held = not self._held
            self._on_cursor()
            self.request()

    def _areas(self, result: Image) -> tuple[list[Area], str]:
        """Return what to trace, and words for it."""
        viewer, active = self.viewer, self.viewer.layers.selection.active
        if viewer.dims.ndisplay == 3 or time_of(result) in shown_axes(viewer, result):
            raise ValueError("Trace needs the 2-D view, with time on a slider.")
        if shapes := selected_shapes(viewer):
            areas = [area for own in shapes.items() for area in shape_areas(viewer, result, *own)]
            return _in_words(areas, "shapes", result)
        if isinstance(active, Points) and active.selected_data:
            picked = [k for k in sorted(active.selected_data) if k < len(active.data)]
            return _in_words(list(point_areas(viewer, result, active, picked)), "points", result)
        if isinstance(active, Labels):
            return _in_words(self._label_areas(result, active), "labels", result)
        return self._under_cursor(result)

    def _label_areas(self, result: Image, layer: Labels) -> list[Any]:
        """Labels that were painted in one frame are still traced while another frame is in view."""
        axis, view = time_of(result) or 0, slice_in_view(self.viewer, result)
        if layer.ndim < result.ndim - axis:  # they have no frames
            frames = [slice(0, 1)]
        else:
            frames = [view[axis], self._labelled_frame]
        for frame in frames:
            if areas := self._labels_in(result, layer, (*view[:axis], frame, *view[axis + 1 :])):
                self._labelled_frame = frame
                break
        picked = layer.selected_label
        numbers = sorted(areas, key=lambda number: number != picked)
        numbers = [k for k in numbers if k == picked or not layer.show_selected_label]
        if not numbers:
            raise ValueError(f"{layer.name} shows no label on this slice of the image.")
        return [areas[number] for number in numbers]

    def _labels_in(self, result: Image, layer: Labels, plane: Region) -> dict[int, Area]:
        state = [id_of(layer), self.edits.get(id_of(layer)), id_of(result), plane]
        if state != self._labels[0]:
            self._labels = state, label_areas(self.viewer, result, layer, plane)
        return self._labels[1]

    def _under_cursor(self, result: Image) -> tuple[list[Area], str]:
        position = self._position
        known = position is not None and len(position) >= result.ndim
        if not (known and (index := pixel_at(self.viewer, result, position))):
            self._held = False
            raise ValueError("Point at the image, or select shapes, points or a Labels layer.")
        axes, region = result.metadata["settings"].axes, region_of(result)[: result.ndim]
        at = within(region, tuple(slice(k, k + 1) for k in index))
        name = " ".join(f"{axes[k]} {p.start}" for k, p in enumerate(at) if k != time_of(result))
        how = "Click again to follow the cursor" if self._held else "Click to hold this pixel"
        return [point_area(name, result, index)], f"The pixel at {name}. {how}."

    def update(self, result: Image) -> None:
        """Trace again if the areas have changed, and otherwise only move the mark."""
        (areas, self._words), axis = self._areas(result), time_of(result)
        plotted = [area.name for area in areas[:_MOST_PLOTTED]]
        frame = slice_in_view(self.viewer, result)[axis or 0].start
        earlier_plotted, earlier_frame = self._plotted, self._frame
        self._plotted, self._frame = plotted, frame

        source = linked(self.viewer, result, "source")
        wanted: list[Any] = [
            id_of(result),
            id(result.data),
            source and id(source.data),
            *result.scale,
        ]
        wanted.append({area.name: _outline(area, axis) for area in areas})
        if wanted != self.wanted:
            self.wanted = wanted
            self.task.start(tracing(source, result, areas), self._show, self.fail)
        elif self.task.running:
            return
        elif plotted != earlier_plotted:
            self._plot()
        else:
            self._tell()
            if frame != earlier_frame and self.traces is not None:
                mark_time(self.figure.canvas.figure, float(self.traces.clock[1][frame]))
                self.figure.canvas.draw_idle()

    def show_progress(self, done: float | None) -> None:
        """The plot on show is of another place."""
        super().show_progress(done)
        allow(self.save, "The trace is being computed." * (done is not None))
        if done is not None and not self.task.is_new:
            self.figure.plot(None)

    def _show(self, traces: Traces) -> None:
        if self.figure.isHidden():
            self.panel.scroll_to(self.widgets.native)
        self.traces = traces
        self._plot()

    def _plot(self) -> None:
        if self.traces is not None and not self.task.running:
            self.figure.plot(partial(self._figure, self.traces, self._plotted))
            self._tell()

    def _figure(self, traces: Traces, names: list[str], colors: Colors) -> Figure:
        values = traces.relative if self.relative.value else traces.means
        figure = trace_figure({name: values[name] for name in names}, *traces.clock, colors)
        if self.relative.value:
            figure.axes[0].set_ylabel(RELATIVE)
        mark_time(figure, traces.clock[1][min(self._frame, len(traces.frames) - 1)])
        return figure

    def _tell(self) -> None:
        words = self._words
        if self.relative.value and self.traces is not None and self.traces.lacks_baseline:
            words += f" {RELATIVE} is left out where the baseline is not above 0."
        write(self.state, words)

    def clear(self, words: str) -> None:
        """Take the plot away."""
        super().clear(words)
        self.traces = None
        self.figure.plot(None)
        allow(self.save, "There is no trace yet. Point at the image.")

    def _save(self) -> None:
        panel, traces, result = self.panel, self.traces, self.result()
        if traces is None or result is None:
            return
        suggested = suggested_path(self.viewer, [result], "_trace.csv")
        if path := ask_for_csv(panel.native, "Save traces", suggested):
            traces.save_csv(path, self.relative.value)
            panel.say(f"Saved the traces as {path.name}.", about=[result])


def _in_words(found: list[Area | None], noun: str, result: Image) -> tuple[list[Area], str]:
    if not (areas := [area for area in found if area is not None]):
        raise ValueError(f"The selected {noun} lie outside {result.name}.")
    which = areas[0].name if len(areas) == 1 else f"each of {len(areas)} {noun}"
    words = f"The mean in {which}. The paler line is the raw image."
    if len(areas) > _MOST_PLOTTED:
        words += f" The plot has {_MOST_PLOTTED} of them, and the CSV has all."
    return areas, words


def _outline(area: Area, time_axis: int | None) -> tuple[Any, ...]:
    """Return what tells an area from another, in whichever frame it was drawn."""
    return [part for k, part in enumerate(area.box) if k != time_axis], area.mask.tobytes()
