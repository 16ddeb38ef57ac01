"""Keeps the window alive while a lazy result is solved for a new view.

napari reads a layer on the GUI thread. So a result whose pixels would take a while gives way to
its source, and comes back when they have been solved in the background.
"""

import weakref
from math import ceil, floor
from typing import Any

from napari.layers import Image
from napari.utils.events import EventEmitter
from psygnal import Signal

from ...support.regions import shape_of
from ...support.work import in_turn
from ..compat import level_in_3d
from ..compute.slabs import CACHE, Slab, slabs_behind
from ..layers.access import levels_of
from ..layers.ties import images, is_outline, source_of
from ..layers.view import shown_axes, sliced_by_napari
from ..session import one_per_viewer, session_of
from .stacking import on_show, show

#: Up to this many pixels are solved while napari waits: a third of a second's work.
PATIENCE = 2**20


class LazyView:
    """Holds back the layers that are not ready. A viewer without a window is left to wait."""

    #: Says that `message` has changed.
    changed = Signal()

    def __init__(self, viewer: Any) -> None:
        self._viewer = weakref.ref(viewer)
        #: Why the picture is the source's and not the result's, if it is.
        self.message = ""
        self._held: list[Image] = []
        self._solving: list[Slab] = []
        self.task: Any = None
        if not hasattr(viewer, "window"):
            return
        from ..compute.background import Task

        self.task = Task(title="Solving the view")
        self.task.on_cancel = self._give_up
        # napari calls its own objects first, so only an emitter of its own gets in before it reads.
        self._early = EventEmitter(type_name="dims")
        self._early.connect(self._hold_back)
        for name in ("point", "order", "ndisplay", "margin_left", "margin_right"):
            getattr(viewer.dims.events, name).connect(self._early, position="first")
            getattr(viewer.dims.events, name).connect(self._catch_up)
        viewer.layers.events.removed.connect(self._catch_up)

    def show(self, layer: Image, alone: bool = False) -> None:
        """Put a layer on show, at once or as soon as its pixels are ready."""
        viewer = self._viewer()
        if layer.visible or not self._takes_long(layer):
            show(viewer, layer, alone)
            return
        source = source_of(viewer, layer)
        if not is_outline(layer):  # that waits above whatever is on show
            self._held = [
                x for x in self._held if is_outline(x) or source_of(viewer, x) is not source
            ]
            if source is not layer:
                show(viewer, source)
        self._held.append(layer)
        self._catch_up()

    def _needed(self, layer: Image) -> list[Slab]:
        viewer: Any = self._viewer()
        if layer.ndim > viewer.dims.ndim:  # it is still being added
            return []
        levels, region = levels_of(layer), list(sliced_by_napari(viewer, layer))
        if not layer.multiscale:
            return slabs_behind(levels[0], tuple(region))
        flat = viewer.dims.ndisplay == 2
        data = levels[layer.data_level if flat else level_in_3d(layer)]
        for axis, part in enumerate(region):
            share = data.shape[axis] / layer.data.shape[axis]
            region[axis] = slice(floor(part.start * share), ceil(part.stop * share))
        for axis in shown_axes(viewer, layer) if flat else ():  # no more than fills the canvas
            region[axis] = slice(layer.corner_pixels[0, axis], layer.corner_pixels[1, axis] + 1)
        return slabs_behind(data, tuple(region))

    def _takes_long(self, layer: Image) -> bool:
        needed, viewer = self._needed(layer) if self.task else [], self._viewer()
        if sum(slab.pixels for slab in needed if not slab.solved) <= PATIENCE:
            return False
        lengths = shape_of(sliced_by_napari(viewer, layer))[: layer.ndim]
        if sum(n > 1 for n in lengths) > 2:
            return True
        # A script that steps through planes for a film must get each of them.
        return session_of(viewer).denoise_open and _fits(needed)

    def _hold_back(self, _event: object) -> None:
        viewer = self._viewer()
        for layer in [x for x in images(viewer) if x.visible and self._takes_long(x)]:
            layer.visible = False
            self._held.append(layer)
            source = source_of(viewer, layer)
            if source is not layer and on_show(viewer, layer) is None:
                source.visible = True

    def _catch_up(self, _event: object = None) -> None:
        if not self._held:
            return
        self._release([layer for layer in self._still_wanted() if not self._takes_long(layer)])
        needed = [slab for layer in self._held for slab in self._needed(layer)]
        missing = {slab.key: slab for slab in needed if not slab.solved} if _fits(needed) else {}
        under_way = {slab.key for slab in self._solving if self.task.running and not slab.solved}
        if not missing:
            self.task.cancel()
        elif set(missing) != under_way:
            self._solving = list(missing.values())
            work = in_turn([slab.solve() for slab in self._solving])
            self.task.start(work, lambda _: self._finish(), self._give_up)
        self._tell()

    def _still_wanted(self) -> list[Image]:
        """Drop the layers that were removed, or in whose place another has been put on show."""
        viewer: Any = self._viewer()
        self._held = [
            layer
            for layer in dict.fromkeys(self._held)
            if layer in viewer.layers
            and (is_outline(layer) or on_show(viewer, layer) in (None, source_of(viewer, layer)))
        ]
        return self._held

    def _release(self, ready: list[Image]) -> None:
        self._held = [layer for layer in self._held if layer not in ready]
        for layer in ready:
            show(self._viewer(), layer)

    def _finish(self) -> None:
        self._release(self._still_wanted())
        self._tell()

    def _give_up(self, error: Exception | None = None) -> None:
        from ..compute.background import notify

        self.task.cancel()
        self._held = []
        self._tell()
        if error is not None:
            notify(error)

    def _tell(self) -> None:
        if not self._held:
            self.message, self._solving = "", []
        elif all(map(is_outline, self._held)):
            self.message = (
                "The outlines of this view are being found..."
                if self.task.running
                else "This view is too large for its outlines to be kept."
            )
        elif self.task.running:
            self.message = "Showing the original while this view is denoised..."
        else:
            self.message = (
                "Showing the original, because this view of the result is too large to keep."
            )
        self.changed.emit()


lazy_view_of = one_per_viewer(LazyView)


def _fits(slabs: list[Slab]) -> bool:
    sizes = {slab.key: slab.pixels * slab.plan.dtype.itemsize for slab in slabs}
    return sum(sizes.values()) <= CACHE.limit
