"""The controls for a source's current result: what it is, before and after, saving and maps."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox, Widget
from napari.layers import Image

from ...formats.dispatch import format_of
from ...formats.series import Series
from ..layers.channels import channels_of, split_along
from ..layers.saved import unpaired
from ..layers.ties import current_result, derived
from ..results.current import after_of, choose_result, flip, shows_before
from ..results.export import results_to_save, suggested_path, write_layers
from ..results.findings import cautions, choices_made, gains, noise_found, repairs, use_of_time
from ..results.gauge import gauge_of
from ..results.pairs import pairing_of
from .dialogs import ask_to_save
from .layer_panel import LayerPanel, named
from .map_box import MapBox
from .panel import group, note, notifying, offer, row, write
from .task import allow

#: Flips between before and after. napari's own shortcuts leave it free on every kind of layer.
KEY = "N"
_IMAGES = {
    "TIFF for Fiji (*.tif)": ".tif",
    "OME-TIFF (*.ome.tif)": ".ome.tif",
    "OME-Zarr (*.zarr)": ".ome.zarr",
    "PNG (*.png)": ".png",
}


class ResultBox:
    """Builds `widgets`, which show once there is a result, around the panel's `further` ones.

    `chosen_sources` gives the sources that the panel would denoise.
    """

    def __init__(
        self, panel: LayerPanel, chosen_sources: Callable[[], list[Image]], further: Widget
    ) -> None:
        self._panel, self._viewer, self._chosen_sources = panel, panel.viewer, chosen_sources
        self._has_key = False
        self.gains, self.found, self.repairs, self.cautions, self.on_time, self.chosen = (
            note() for _ in range(6)
        )
        self.gains.tooltip = (
            "These figures are estimated from a sample of the image. A small spot of the given "
            "height, in the image's units, keeps half of its height, and a fainter spot keeps less."
        )
        self.cautions.native.setStyleSheet("border-left: 3px solid #e69f00; padding-left: 4px")
        self.result = ComboBox(
            label="Result",
            tooltip="The buttons below act on this result. Choose another result to show it.",
        )
        self.keep_earlier = CheckBox(
            text="Keep earlier results",
            tooltip="Keep this result when you click Denoise again. The names of the results then "
            "say which settings differ.",
        )
        self.flip = panel.button(
            "Show before",
            f"Flip between the image and its result, in all its channels. The key is {KEY}.",
            self._flip,
            starts_task=False,
        )
        self.metrics = CheckBox(
            text="Metrics on canvas",
            value=True,
            tooltip="Show what the result has gained and may have lost, and any scores.",
        )
        self.save = panel.button(
            "Save result...",
            "Write the result to a file, with its axes, calibration, colours and settings. The "
            "pixels are float32, unless you have changed Pixel type under Advanced.",
            lambda: self._save([panel.chosen_layer()]),
        )
        self.save_all = panel.button(
            "Save all channels...",
            "Write the results of all channels or parts of this image to one file.",
            lambda: self._save(self._channels()),
        )
        self._map_box = MapBox(panel, self.of_all_channels)
        self.maps = self._map_box.buttons
        self._list = group([self.result])
        actions = [row(self.save, self.save_all), self._map_box.widgets, further]
        self._actions = group([*actions, row(self.keep_earlier, self.metrics)], labels=False)
        told = [self.gains, self.repairs, self.cautions]
        details = [self.found, self.on_time, self.chosen]
        self.widgets = group([*told, self._list, self.flip, self._actions, *details], labels=False)
        self.result.changed.connect(self._choose)
        # Picking the entry that is already there changes no value, and should show it all the same.
        self.result.native.activated.connect(lambda _: self._choose(self.result.value))
        panel.refreshed.connect(self.refresh)
        panel.listen(panel.refresh, gauge_of(self._viewer).failed)
        panel.dock.opened.connect(self._take_key)
        panel.dock.closed.connect(self._return_key)
        panel.native.destroyed.connect(lambda: self._return_key())
        self._take_key()

    def refresh(self) -> None:
        """Show the source's results as they now are."""
        viewer, source, pictured = self._viewer, self._panel.source, self.pictured()
        results = [] if source is None else derived(viewer, source, "result")[::-1]
        current = source and current_result(viewer, source)
        offer(self.result, named(results, f"{source.name} ") if source else [], current)
        afters = {layer: after_of(viewer, layer) for layer in pictured}
        compared = next((x for x in pictured if afters[x] is not None), None)
        side = "after" if compared is not None and shows_before(viewer, compared) else "before"
        self.flip.text = f"Show {side}" + f" ({KEY})" * self._has_key
        self.widgets.native.setVisible(compared is not None or current is not None)
        self._list.native.setVisible(len(results) > 1)
        self._actions.native.setVisible(current is not None)
        allow(self.flip, "The noisy layer was removed." * (compared is None))
        if current is not None:
            self._allow_actions(current)
        for label, words in (
            (self.gains, partial(gains, viewer)),
            (self.found, noise_found),
            (self.repairs, repairs),
            (self.cautions, partial(cautions, viewer)),
            (self.on_time, use_of_time),
            (self.chosen, choices_made),
        ):
            write(label, "\n".join(words(afters)))

    def _allow_actions(self, result: Image) -> None:
        viewer, parts = self._viewer, self._channels()
        self.save_all.native.setVisible(len(parts) > 1)
        self.save_all.text = f"Save all {split_along(parts)[1]}s..."
        lacking = next((x.name for x in parts if current_result(viewer, x) is None), "")
        allow(self.save_all, lacking and f"{lacking} has no result yet. Denoise it first.")
        self._map_box.refresh(result)

    def _channels(self) -> list[Image]:
        """Return the source's channels, or if it has none the layers that are denoised with it."""
        source = self._panel.source
        channels = [] if source is None else channels_of(self._viewer, source)
        return channels if len(channels) > 1 else self._chosen_sources()

    def pictured(self) -> list[Image]:
        """Return the source, and those that are denoised or shown with it."""
        together = (self._panel.source, *self._channels(), *self._chosen_sources())
        return [source for source in dict.fromkeys(together) if source is not None]

    def of_all_channels(self) -> list[Image]:
        """Return the current results of those sources, in that order."""
        results = (current_result(self._viewer, source) for source in self.pictured())
        return [result for result in results if result is not None]

    def _choose(self, result: Image | None) -> None:
        if result is not None:
            choose_result(self._viewer, result, self._chosen_sources())

    def _flip(self) -> None:
        """A saved result that has only just been opened may not have its source yet."""
        pairing = pairing_of(self._viewer)
        if pairing.busy:
            pairing.then(lambda: notifying(self._flip))
        elif self._panel.source in unpaired(self._viewer):
            raise ValueError("The source of this saved result is not open. Click Open its source.")
        else:
            flip(self._viewer, self.pictured())

    def _take_key(self) -> None:
        def on_key(_viewer: Any) -> None:
            notifying(self._flip)

        if not self._has_key:
            try:
                self._viewer.bind_key(KEY, on_key)
            except ValueError:  # the user or another plugin has it
                return
            self._has_key = True

    def _return_key(self) -> None:
        if self._has_key:
            self._has_key = False
            self._viewer.bind_key(KEY, None)

    def _save(self, sources: list[Image]) -> None:
        panel, results = self._panel, results_to_save(self._viewer, sources)
        what = (
            results[0].name if len(results) == 1 else f"{len(results)} {split_along(sources)[1]}s"
        )
        suggested = suggested_path(self._viewer, results)
        if path := ask_to_save(panel.native, f"Save {what}", _IMAGES, format_of, suggested):
            work = write_layers(results, sources, path)
            panel.bar.task.start(work, partial(self._saved, what, path, results, sources[0]))

    def _saved(
        self, what: str, path: Path, results: list[Image], source: Image, written: list[Series]
    ) -> None:
        self._panel.session.folder = path.absolute().parent
        saved_type, raw_type = np.dtype(written[0].data.dtype), np.dtype(source.dtype)
        words = f"Saved {what} as {path.name}."
        if saved_type != raw_type:
            words += (
                f" Its pixels are {saved_type}. To keep {raw_type}, as Batch does, set Pixel type "
                "under Advanced to same and denoise again."
            )
        self._panel.say(words, about=results)
