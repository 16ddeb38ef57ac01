"""What Profile, Trace and Regions share: a check box that keeps a plot or a table up to date."""

from typing import Any

from magicgui.widgets import CheckBox, Container
from napari.layers import Image

from ...formats.dispatch import one_line
from ..compute.background import Pause, Task
from ..layers.access import PLACE
from ..layers.markers import MARKERS
from ..layers.ties import current_result, id_of
from .layer_panel import LayerPanel
from .panel import group, note, row, write

#: The events by which a Labels, Shapes or Points layer says that it marks other pixels.
_EDITS = ("data", "paint", "size", "current_size", "name", *PLACE)
#: Those by which it says that other regions are selected.
_PICKS = ("highlight", "selected_label", "show_selected_label")


class Tool:
    """A subclass builds `widgets`, which show while `box` is ticked, and fills them in `update`."""

    widgets: Container

    def __init__(self, panel: LayerPanel, name: str, tooltip: str) -> None:
        self.panel, self.viewer = panel, panel.viewer
        self.box, self.state = CheckBox(text=name, tooltip=tooltip), note()
        self.task = Task(panel.native, self.show_progress, name)
        self.task.on_cancel = self.switch_off
        #: All that the work which is running or on show depends on.
        self.wanted: list[Any] = []
        #: By the id of each layer that marks regions, how often it has been edited.
        self.edits: dict[str, int] = {}
        self._pause = Pause(self._update, 60, panel.native)
        dims = self.viewer.dims.events
        panel.listen(self.request, dims.point, dims.order, dims.ndisplay)
        panel.refreshed.connect(self.refresh)
        panel.dock.closed.connect(self.switch_off)
        self.box.changed.connect(self.on_switch)

    @property
    def busy(self) -> bool:
        """Whether what it shows has yet to catch up."""
        return self.task.running or self._pause.pending

    def switch_off(self) -> None:
        """Untick the box."""
        self.box.value = False

    def result(self) -> Image | None:
        """Return the result to work on, if there is one that the tool can be used on."""
        source = self.panel.source
        return source and current_result(self.viewer, source)

    def on_switch(self, on: bool) -> None:
        """Start afresh."""
        self.clear("")
        self.refresh()

    def refresh(self) -> None:
        """Follow the layers as they now are."""
        applies = self.result() is not None
        self.box.native.setVisible(applies)
        self.widgets.native.setVisible(applies and self.box.value)
        for layer in self.viewer.layers if self.box.value else ():
            if isinstance(layer, MARKERS) and id_of(layer) not in self.edits:
                self._follow(layer)
        self.request()

    def _follow(self, layer: Any) -> None:
        own_id, events, dims = id_of(layer), layer.events, self.viewer.dims
        self.edits[own_id] = 0
        views = [(dims.point, dims.order, dims.ndisplay)]

        def on_edit() -> None:
            self.edits[own_id] += 1
            self.request()

        def is_redrawn_in_place(_event: object) -> bool:
            """That is the only sign of an undo, or of labels that a script has changed."""
            views.append((dims.point, dims.order, dims.ndisplay))
            return views.pop(0) == views[0]

        self.panel.listen(on_edit, *(events[name] for name in _EDITS if name in events))
        self.panel.listen(self.request, *(events[name] for name in _PICKS if name in events))
        if "paint" in events and not layer.multiscale:
            self.panel.listen(on_edit, events.set_data, when=is_redrawn_in_place)

    def request(self) -> None:
        """Note that something has changed."""
        if self.box.value:
            self._pause.request()

    def _update(self) -> None:
        if not self.box.value or (result := self.result()) is None:
            self.clear("")
            return
        try:
            self.update(result)
        except (TypeError, ValueError) as error:
            self.fail(error)

    def update(self, result: Image) -> None:
        """Start the work for a result, unless it is what is `wanted` already."""
        raise NotImplementedError

    def show_progress(self, done: float | None) -> None:
        """Say how far long work has come."""
        if done is not None and not self.task.is_new:
            write(self.state, f"Working: {self.task.progress}")

    def fail(self, error: Exception) -> None:
        """Say why there is nothing to show."""
        self.clear(one_line(error))

    def clear(self, words: str) -> None:
        """Show only some words."""
        self.task.cancel()
        self.wanted = []
        write(self.state, words)


def one_at_a_time(*tools: Tool) -> Container:
    """Return the tools under a row of their boxes. A laptop's screen has room for only one."""

    def untick_others(ticked: Tool) -> None:
        for other in tools:
            if ticked.box.value and other is not ticked:
                other.switch_off()

    for tool in tools:
        tool.box.changed.connect(lambda _on, tool=tool: untick_others(tool))
    return group(
        [row(*(tool.box for tool in tools)), *(tool.widgets for tool in tools)], labels=False
    )
