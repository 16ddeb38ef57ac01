"""Keeps the preview layer in step with the settings, the slice and the camera."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from magicgui.widgets import CheckBox

from ...formats.dispatch import one_line
from ...inputs.settings import Settings
from ...support.regions import Region
from ..compat import camera_of, canvas_resized
from ..compute.background import Pause, Task
from ..compute.plans import settings_for
from ..layers.access import PLACE
from ..layers.geometry import axes_hint, with_spacing
from ..layers.watch import watch_of
from ..overlay.text import overlay_of
from ..results.preview import LARGEST, Preview
from .layer_panel import LayerPanel
from .panel import note, row


class LivePreview:
    """The Preview check box, the words beside it, and all that it sets going."""

    def __init__(self, panel: LayerPanel, read: Callable[[], Settings]) -> None:
        self._panel, self._viewer, self._read = panel, panel.viewer, read
        self.box = CheckBox(
            text="Preview",
            tooltip="Show the result on the part in view, and follow as you change the strength, "
            f"the slice or the zoom. A wide view is previewed in its middle {LARGEST} pixels.",
        )
        self.state = note()
        self.widgets = row(self.box, self.state)
        self.widgets.native.layout().setStretch(1, 1)
        self.task = Task(panel.native, self._show_progress, "Preview")
        self.task.on_cancel = self.switch_off
        self.model: Preview | None = None
        self._wanted: tuple[Settings, str, Region] | None = None
        self._pause = Pause(self._refresh, 20, panel.native)
        viewer, camera, dims = self._viewer, camera_of(self._viewer), self._viewer.dims.events
        panel.listen(self._on_sliders, dims.point, dims.order, dims.ndisplay)
        panel.listen(self.request, camera.events.center, camera.events.zoom)
        panel.listen(self.request, canvas_resized(viewer))
        panel.listen(self._start_afresh, watch_of(viewer).changed, when=self._moves_the_source)
        panel.listen(self._follow_look, watch_of(viewer).restyled, when=self._is_of_the_source)
        panel.refreshed.connect(self.request)
        panel.dock.hidden.connect(self.switch_off)
        panel.dock.closed.connect(self.switch_off)
        self.box.changed.connect(lambda on: self.request() if on else self._clear())

    @property
    def busy(self) -> bool:
        """Whether the picture has yet to catch up."""
        return self.task.running or self._pause.pending

    def switch_off(self) -> None:
        """End the preview."""
        self.box.value = False

    def request(self) -> None:
        """Note that something changed."""
        if self.box.value:
            self._pause.request()

    def _is_of_the_source(self, event: Any) -> bool:
        return self.model is not None and event.source is self.model.source

    def _moves_the_source(self, event: Any) -> bool:
        return self._is_of_the_source(event) and event.type in ("data", *PLACE)

    def _on_sliders(self) -> None:
        if self.model is not None:
            self.model.follow_sliders()
        self.request()

    def _follow_look(self) -> None:
        if self.model is not None:
            self.model.follow_look()
        self.request()

    def _start_afresh(self) -> None:
        self._clear()
        self.request()

    def _clear(self) -> None:
        self.task.cancel()
        model, self.model, self._wanted = self.model, None, None
        if model is not None:
            model.close()
        self._pause.cancel()
        self.state.value = ""

    def _refresh(self) -> None:
        source, model = self._panel.source, self.model
        if model is not None and model.was_removed:
            self.switch_off()
            return
        if model is not None and model.source is not source:
            self._clear()
        if source is None:
            return
        model = self.model = self.model or Preview(self._viewer, source)
        if self._viewer.dims.ndisplay == 3:
            self.task.cancel()
            self._wanted, self.state.value = None, "waits for the 2-D view"
            return
        try:
            settings = settings_for(self._viewer, source, self._read())
            self._compute(model, with_spacing(source, settings))
        except (ValueError, TypeError) as error:
            self._fail(error)

    def _compute(self, model: Preview, settings: Settings) -> None:
        region = model.wanted_region()
        wanted = (settings, axes_hint(model.source), region)
        if wanted == self._wanted and (self.task.running or not model.withdrawn):
            return
        if self.task.running and self._wanted is not None:
            started = self._wanted[0]
            if self._wanted == (replace(settings, strength=started.strength), *wanted[1:]):
                return  # a drag of the slider: show this step, then go straight to the latest
        self._wanted = wanted

        def show(made: Any) -> None:
            if not model.was_removed:
                model.show(region, *made)
                overlay_of(self._viewer)
            self.request()

        self.task.start(model.compute(settings, region), show, self._fail)

    def _show_progress(self, done: float | None) -> None:
        self.state.value = "" if done is None else f"working: {self.task.progress}"

    def _fail(self, error: Exception) -> None:
        # A half-typed setting is no cause for a notification.
        self._clear()
        self.state.value = f"stopped: {one_line(error)}"
