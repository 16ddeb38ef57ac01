"""A dock widget that works on one source, named in its Image box."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from magicgui.widgets import ComboBox, Widget
from napari.layers import Image
from psygnal import Signal

from ..layers.channels import note_sources
from ..layers.ties import choose_reference, id_of, images, reference_of, selected_sources, sources
from ..layers.watch import watch_of
from ..results.stacking import is_rearranging, rearranged
from .panel import Panel, note, notifying, offer, write
from .task import allow

#: As many letters as a list shows in the narrowest dock.
_LETTERS = 26


def named(layers: Sequence[Image], prefix: str = "") -> list[tuple[str, Image]]:
    """Return the entries for a list. Long names lose their middle, as the end tells them apart."""
    names = [layer.name.removeprefix(prefix) for layer in layers]
    short = [
        name if len(name) <= _LETTERS else f"{name[:9]}...{name[12 - _LETTERS :]}" for name in names
    ]
    taken = Counter([*short, "none"])  # a list tells its entries apart by their text
    return [
        (name if taken[name] == 1 else f"{layer.name} ", layer)
        for name, layer in zip(short, layers, strict=True)
    ]


class LayerPanel(Panel):
    """The Image box follows the selection. The Reference box shows what is kept on that layer."""

    #: Says that the source, or something about the layers, has changed.
    refreshed = Signal()

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.source: Image | None = None
        self._earlier: Image | None = None
        self._refreshing = False
        #: What is disabled without a source, besides the buttons that start a task.
        self.need_an_image: list[Widget] = []
        self.status = note()
        #: The ids of the source at the time of the status, and of the layers that it names.
        self._said_of: str | None = None
        self._said_about: set[str] = set()
        self.layer = ComboBox(
            label="Image",
            tooltip="The layer to work on. You can also select it or its result in the layer list.",
        )
        self.reference = ComboBox(
            label="Reference",
            tooltip="Optional: a clean picture of the same field, such as an average of many "
            "frames. It is used only to score the result, and you can choose it later.",
        )
        self.layer.changed.connect(self.work_on)
        self.reference.changed.connect(lambda layer: notifying(lambda: self._score_against(layer)))

    def lay_out(self, *widgets: Widget) -> None:
        """Stack the widgets, and start following the viewer."""
        super().lay_out(*widgets)
        layers = self.viewer.layers
        self.listen(self.refresh, watch_of(self.viewer).changed)
        self.listen(
            self._follow_selection, layers.selection.events.changed, rearranged(self.viewer)
        )
        self.dock.opened.connect(self.refresh)
        self.dock.closed.connect(self.refresh)
        self.say("")
        self._follow_selection()

    def say(self, text: str, about: Sequence[Image] = ()) -> None:
        """Show a line of status, until the source changes or a layer that it is `about` goes."""
        self._said_of = self.source and id_of(self.source)
        self._said_about = {id_of(layer) for layer in about}
        write(self.status, text)

    def _drop_stale_status(self) -> None:
        same_source = self._said_of == (self.source and id_of(self.source))
        if not (same_source and self._said_about <= set(map(id_of, self.viewer.layers))):
            self.say("")

    def chosen_layer(self) -> Image:
        """Return the source, or say that there is none."""
        if self.source is None:
            raise ValueError("There is no image layer. Open an image first.")
        return self.source

    def work_on(self, source: Image) -> None:
        """Make a layer the source, and select it so that the list and the box agree."""
        self._switch_to(source)
        if source not in selected_sources(self.viewer):
            self.viewer.layers.selection.active = source
        self.refresh()

    def meant_by(self, selected: Image) -> Image:
        """Return the layer to work on when a source is selected."""
        return selected

    def refresh(self) -> None:
        """Show the layers as they now are."""
        if self._refreshing or is_rearranging(self.viewer):
            return
        self._refreshing = True
        try:
            note_sources(self.viewer)
            # A closed widget may live on, and must not keep deleted layers in memory.
            listed = sources(self.viewer)[::-1] if self.dock.is_open else []
            if self.source not in listed:
                selected = map(self.meant_by, selected_sources(self.viewer))
                others = [*selected, self._earlier, *map(self.meant_by, listed)]
                self._switch_to(next((layer for layer in others if layer in listed), None))
            if self._earlier not in listed:  # let go of its pixels
                self._earlier = None
            self._drop_stale_status()
            offer(self.layer, named(listed), self.source)
            references = named(images(self.viewer)[::-1] if listed else [])
            offer(self.reference, [("none", None), *references], self._reference())
            for control in (self.layer, self.reference, *self.bar.buttons, *self.need_an_image):
                allow(control, "Open an image first." * (self.source is None), "image")
            self.refreshed.emit()
        finally:
            self._refreshing = False

    def _reference(self) -> Image | None:
        return None if self.source is None else reference_of(self.viewer, self.source)

    def _switch_to(self, source: Image | None) -> None:
        if source is not self.source:
            self._earlier, self.source = self.source, source

    def _follow_selection(self) -> None:
        if is_rearranging(self.viewer):
            return
        selected = [self.meant_by(layer) for layer in selected_sources(self.viewer)]
        # A look at the reference is no wish to denoise it.
        wanted = [layer for layer in selected if layer is not self._reference()]
        if wanted and self.source not in selected:
            self._switch_to(wanted[0])
        self.refresh()

    def _score_against(self, reference: Image | None) -> None:
        """A clean picture that was opened last is in the Image box too, and must leave it."""
        source = self.chosen_layer()
        if reference is not None and reference is source:
            listed = sources(self.viewer)[::-1]
            alike = [x for x in listed if x is not source and x.data.shape == source.data.shape]
            if not alike:
                self.refresh()
                raise ValueError(
                    f"{source.name} cannot be its own reference. Open the noisy image of the "
                    "same field too."
                )
            source = self._earlier if self._earlier in alike else alike[0]
            self.work_on(source)
        choose_reference(source, reference)
