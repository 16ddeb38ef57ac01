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
from ...inputs.arrays import is_lazy
from ..layers.channels import channels_of, split_along
from ..layers.saved import unpaired
from ..layers.ties import current_result, derived, linked, reference_of
from ..results.current import after_of, choose_result, flip, shows_before
from ..results.export import results_to_save, suggested_path, write_layers
from ..results.findings import cautions, choices_made, noise_found, repairs, use_of_time
from ..results.maps import Map, add_map, compute_map
from ..results.pairs import pairing_of
from .dialogs import ask_to_save
from .layer_panel import LayerPanel, named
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
_MAPS = {
    "residual": (
        "Residual",
        "Add a map of what was removed, in standard deviations of the noise. The map should "
        "look like even grain. If you can see the specimen in it, lower Strength.",
    ),
    "repairs": (
        "Repairs",
        "Add a map of what was removed besides noise, such as hot pixels and stripes. Red pixels "
        "were too bright, and blue pixels too dark. If you can see the specimen in the map, set "
        "Defects under Advanced to keep.",
    ),
    "error": (
        "Error",
        "Add a map of the result minus the reference. Red is too bright, and blue too dark.",
    ),
    "SSIM": (
        "SSIM map",
        "Add a map of the local similarity to the reference, where 1 means identical.",
    ),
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
        self.found, self.repairs, self.cautions, self.on_time, self.chosen = (
            note() for _ in range(5)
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
            tooltip="Show the noise and what was removed, or the scores against the reference.",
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
        self.maps = {
            kind: panel.button(*words, partial(self._map, kind)) for kind, words in _MAPS.items()
        }
        self._list = group([self.result])
        actions = [row(self.save, self.save_all), further, row(*self.maps.values())]
        self._actions = group([*actions, row(self.keep_earlier, self.metrics)], labels=False)
        told = [self.found, self.repairs, self.cautions, self.on_time]
        self.widgets = group(
            [*told, self._list, self.flip, self._actions, self.chosen], labels=False
        )
        self.result.changed.connect(self._choose)
        # Picking the entry that is already there changes no value, and should show it all the same.
        self.result.native.activated.connect(lambda _: self._choose(self.result.value))
        panel.refreshed.connect(self.refresh)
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
        no_source = "The noisy layer was removed." * (linked(viewer, result, "source") is None)
        no_truth = "Choose a Reference, under Options." * (reference_of(viewer, result) is None)
        for kind, button in self.maps.items():
            allow(button, no_source if kind in ("residual", "repairs") else no_truth)

    def _channels(self) -> list[Image]:
        """Return the source's channels, or if it has none the layers that are denoised with it."""
        source = self._panel.source
        channels = [] if source is None else channels_of(self._viewer, source)
        return channels if len(channels) > 1 else self._chosen_sources()

    def pictured(self) -> list[Image]:
        """Return the source, and those that are denoised or shown with it."""
        together = (self._panel.source, *self._channels(), *self._chosen_sources())
        return [source for source in dict.fromkeys(together) if source is not None]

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

    def _map(self, kind: str) -> None:
        (result,) = results_to_save(self._viewer, [self._panel.chosen_layer()])
        work = compute_map(self._viewer, result, kind)
        self._panel.bar.task.start(work, partial(self._add_map, result))

    def _add_map(self, result: Image, made: Map | None) -> None:
        if made is None:
            words = f"Nothing was repaired in {result.name}, so there is no map to show."
            self._panel.say(words, about=[result])
            return
        add_map(self._viewer, made)
        unsure = made.kind == "repairs" and is_lazy(made.data) and not result.metadata["repairs"]
        self._panel.say(
            "The part that was examined needed no repairs, so this map may be blank." * unsure,
            [result],
        )
