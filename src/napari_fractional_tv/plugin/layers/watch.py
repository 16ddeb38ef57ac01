"""One place to hear of changes to any of a viewer's layers."""

from typing import Any

from napari.layers import Image
from psygnal import Signal

from ..session import one_per_viewer
from .access import LOOK, PLACE

_CHANGES = ("name", "visible", "data", "metadata", "axis_labels", *PLACE)


class LayerWatch:
    """Passes on the events of each image layer, whose `source` is the layer.

    The layer list would do so too, but napari 0.9.2 may fail to connect it to its first layer.
    """

    #: A layer was added, removed or moved in the list, or is other than it was.
    changed = Signal(object)
    #: A layer is drawn in another way.
    restyled = Signal(object)

    def __init__(self, viewer: Any) -> None:
        events = viewer.layers.events
        for layer in viewer.layers:
            self._follow(layer)
        events.inserted.connect(self._on_inserted)
        for event in (events.inserted, events.removed, events.reordered):
            event.connect(self._on_changed)

    def _on_inserted(self, event: Any) -> None:
        self._follow(event.value)

    def _follow(self, layer: Any) -> None:
        for name in (*_CHANGES, *LOOK) if isinstance(layer, Image) else ():
            layer.events[name].connect(self._on_restyled if name in LOOK else self._on_changed)

    def _on_changed(self, event: Any) -> None:
        self.changed.emit(event)

    def _on_restyled(self, event: Any) -> None:
        self.restyled.emit(event)


watch_of = one_per_viewer(LayerWatch)
