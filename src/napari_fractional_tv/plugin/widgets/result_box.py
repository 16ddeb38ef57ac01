"""The controls for a source's current result: what it is, before and after, saving and maps."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Widget
from napari.layers import Image

from ...formats.dispatch import format_of
from ...inputs.arrays import is_lazy
from ..layers.channels import channels_of, split_along
from ..layers.ties import current_result, derived, linked, reference_of
from ..results.current import after_of, choose_result, flip, shows_before
from ..results.export import results_to_save, suggested_path, write_layers
from ..results.findings import cautions, choices_made, noise_found, repairs, use_of_time
from ..results.maps import Map, add_map, compute_map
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
        "Add what was removed, in deviations of the noise there. It should look like even grain, "
        "with no structure.",
    ),
    "repairs": (
        "Repairs",
        "Add what was taken out besides noise, such as hot pixels and stripes, in the image's "
        "units: red was too bright, blue too dark. None of the specimen should show in it.",
    ),
    "error": ("Error", "Add the result minus the reference: red is too bright, blue too dark."),
    "SSIM": ("SSIM map", "Add the local likeness to the reference: 1 is identical."),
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
            tooltip="The result that the buttons below act on. Choose a kept one to show it.",
        )
        self.keep_earlier = CheckBox(
            text="Keep earlier results",
            tooltip="Let the next click add a further result, named by what differs, instead of "
            "replacing this one.",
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
            "Write the result, with its axes, calibration, colours and settings.",
            lambda: self._save([panel.chosen_layer()]),
        )
        self.save_all = panel.button(
            "Save all channels...",
            "Write the results of all parts of this image as one file.",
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
            panel.bar.task.start(work, lambda _: self._saved(what, path))

    def _saved(self, what: str, path: Path) -> None:
        self._panel.session.folder = path.absolute().parent
        self._panel.say(f"Saved {what} as {path.name}.")

    def _map(self, kind: str) -> None:
        (result,) = results_to_save(self._viewer, [self._panel.chosen_layer()])
        work = compute_map(self._viewer, result, kind)
        self._panel.bar.task.start(work, partial(self._add_map, result))

    def _add_map(self, result: Image, made: Map | None) -> None:
        if made is None:
            self._panel.say(f"Nothing was repaired in {result.name}, so there is no map to show.")
            return
        add_map(self._viewer, made)
        unsure = made.kind == "repairs" and is_lazy(made.data) and not result.metadata["repairs"]
        self._panel.say("The sample needed no repairs, so this map may be blank." * unsure)
