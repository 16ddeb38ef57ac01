"""Metrics on the canvas, for the selected results and the slice in view."""

import weakref
from typing import Any

from napari.layers import Image

from ...formats.dispatch import one_line
from ...support.regions import shape_of
from ...support.work import Work, finish, in_turn
from ..compat import add_text_overlay
from ..compute.figures import figures_on
from ..layers.ties import (
    current_result,
    derived,
    id_of,
    linked,
    reference_of,
    selected_sources,
    versions,
)
from ..layers.view import slice_in_view, sliced_by_napari
from ..layers.watch import watch_of
from ..results.gauge import gauge_of
from ..results.lazy_view import lazy_view_of
from ..results.stacking import covering, is_rearranging, rearranged
from ..session import one_per_viewer, session_of
from .captions import caption

#: The key among the canvas's overlays. napari's own text overlay is left to the user.
OVERLAY = "fractional_tv"
_MOST_RESULTS = 4


class MetricsOverlay:
    """Measures in the background, or at once in a viewer without a window."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = weakref.ref(viewer)
        self._text = add_text_overlay(viewer, OVERLAY)
        self._sources: list[str] = []
        self._state: list[tuple[Any, ...]] = []
        self._metrics = ""
        self.task: Any = None
        if hasattr(viewer, "window"):
            from ..compute.background import Pause, Task

            self.task = Task()
            # The cores are left to napari while a slider is moving.
            self._pause = Pause(self._measure, 80, calm=True)
        gauge_of(viewer)
        dims = viewer.dims.events
        selection = viewer.layers.selection.events.changed
        for event in (dims.point, dims.order, dims.ndisplay, selection):
            event.connect(self._update)
        watch_of(viewer).changed.connect(self._update)
        rearranged(viewer).connect(self._update)
        session_of(viewer).switched.connect(self._update)
        lazy_view_of(viewer).changed.connect(self._draw)
        self._update()

    @property
    def busy(self) -> bool:
        """Whether the text has yet to catch up."""
        return self.task is not None and (self.task.running or self._pause.pending)

    def measure_now(self) -> None:
        """Bring the text up to date before returning, for a script that runs no event loop."""
        self._state = []
        self._update(wait=True)

    def _update(self, _event: object = None, *, wait: bool = False) -> None:
        if (viewer := self._viewer()) is None or is_rearranging(viewer):
            return
        results = self._on_show(viewer)
        state = [_state(viewer, result) for result in results]
        if state == self._state:
            return
        earlier, self._state = self._state, state
        if self.task is not None:
            self.task.cancel()
            self._pause.cancel()
        if wait or self.task is None:
            self._show(finish(_captions(viewer, results)))
            return
        if [one[0] for one in state] != [one[0] for one in earlier]:
            self._show([])  # figures of the last slice may linger, but none of another layer
        if results:
            self._pause.request()

    def _measure(self) -> None:
        if (viewer := self._viewer()) is not None:
            work = _captions(viewer, self._on_show(viewer))
            self.task.start(work, self._show, lambda error: self._show([one_line(error)]))

    def _on_show(self, viewer: Any) -> list[Image]:
        """Return the visible previews or results of the images that are selected, or were last."""
        self._sources = list(map(id_of, selected_sources(viewer))) or self._sources
        if not session_of(viewer).switches.get("metrics", True):
            return []
        sources = [layer for layer in reversed(viewer.layers) if id_of(layer) in self._sources]
        return [
            result
            for source in sources
            if (result := _preview_or_result(viewer, source)) is not None
            and result.visible
            and set(covering(viewer, result)) <= set(versions(viewer, result))
            and result.ndim <= viewer.dims.ndim  # or it is still being added
            and all(shape_of(sliced_by_napari(viewer, result)))
        ][:_MOST_RESULTS]

    def _show(self, captions: list[str]) -> None:
        self._metrics = "\n".join(captions)
        self._draw()

    def _draw(self) -> None:
        text = "\n".join(filter(None, (lazy_view_of(self._viewer()).message, self._metrics)))
        self._text.text, self._text.visible = text, bool(text)


#: Once it has been asked for, it keeps itself up to date.
overlay_of = one_per_viewer(MetricsOverlay)


def _preview_or_result(viewer: Any, source: Image) -> Image | None:
    previews = (preview for preview in derived(viewer, source, "preview") if preview.visible)
    return next(previews, None) or current_result(viewer, source)


def _captions(viewer: Any, results: list[Image]) -> Work[list[str]]:
    return in_turn([caption(viewer, result, brief=len(results) > 1) for result in results])


def _state(viewer: Any, result: Image) -> tuple[Any, ...]:
    """Return all that a result's caption depends on."""
    layers = (result, linked(viewer, result, "source"), reference_of(viewer, result))
    pixels = [layer and (id_of(layer), id(layer.data)) for layer in layers]
    view = slice_in_view(viewer, result), viewer.dims.ndisplay
    return id_of(result), result.name, pixels, view, figures_on(result)
