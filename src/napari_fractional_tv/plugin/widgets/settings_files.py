"""The buttons that save and load settings, and copy them as Python."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from magicgui.widgets import ComboBox
from napari.layers import Image
from qtpy.QtWidgets import QApplication, QFileDialog

from ...files.settings_file import load_settings, save_settings
from ..layers.channels import channels_of
from ..layers.geometry import axes_hint, tell_axes, tell_spacing, told_axes, told_spacing
from ..layers.ties import current_result, recall
from ..results.exact import channel_count, exact_settings, for_a_layer, for_the_file
from ..results.script import script_for
from ..session import current_settings
from .dialogs import ask_to_save
from .layer_panel import LayerPanel
from .panel import group, row
from .task import allow

EACH, EXACT = "Choose for each image", "Exactly these values"
_ONE_FOR_ALL = (
    " The other channels have no result, so this file would give them the same values. To save "
    "each channel's own values, denoise every channel first."
)


class SettingsFiles:
    """Builds `widgets`, which act on the panel's source and its current result.

    `pictured` gives that source and the others that are denoised or shown with it.
    """

    def __init__(self, panel: LayerPanel, pictured: Callable[[], list[Image]]) -> None:
        self._panel, self._pictured = panel, pictured
        self.mode = ComboBox(
            label="Saved settings",
            choices=(EACH, EXACT),
            tooltip=f"{EACH} measures every new image afresh. {EXACT} saves what was chosen for "
            "each channel of this result, so that all images of an experiment are treated alike.",
        )
        save, load, self.copy = (
            panel.button(text, tooltip, action, starts_task=False)
            for text, tooltip, action in (
                (
                    "Save settings...",
                    "Write the settings to a file, to use them in a batch or on another day.",
                    self._save,
                ),
                (
                    "Load settings...",
                    "Read the settings from a settings file or from a saved result.",
                    self._load,
                ),
                ("Copy as Python", "Copy a script that repeats the result.", self._copy),
            )
        )
        self.widgets = group([group([self.mode]), row(save, load), self.copy], labels=False)
        panel.refreshed.connect(
            lambda: allow(self.copy, "" if any(self._results()) else "There is no result yet.")
        )

    def _results(self) -> Iterator[Image]:
        return filter(None, (current_result(self._panel.viewer, x) for x in self._pictured()))

    def _copy(self) -> None:
        panel = self._panel
        results = sorted(self._results(), key=panel.viewer.layers.index)
        QApplication.clipboard().setText(script_for(panel.viewer, results))
        what = results[0].name if len(results) == 1 else f"{len(results)} results"
        extent = ", for the whole layer" * any(recall(result, "region") for result in results)
        panel.say(
            f"Copied a script that repeats {what}{extent}. Paste it into napari's console.", results
        )

    def _save(self) -> None:
        panel, source = self._panel, self._panel.source
        if self.mode.value == EXACT:
            settings, results = exact_settings(panel.viewer, panel.chosen_layer())
            whose = results[0].name if len(results) == 1 else f"all {len(results)} channels"
            what = f"the values of {whose}"
        else:
            settings, results = replace(current_settings(panel.viewer), choices=None), []
            what = "the settings"
        channels = 1 if source is None else channel_count(panel.viewer, source)
        only_one = len(results) == 1 < channels
        # Axes and spacing go into the file only if the user gave them, or an exact weight needs it.
        axes = (
            axes_hint(source).upper() if source and source.ndim > 2 and told_axes(source) else None
        )
        needed = settings.spacing if settings.weight != "auto" else None
        settings = replace(settings, axes=axes, spacing=needed or (source and told_spacing(source)))
        if source is not None and channels > 1 and not only_one:
            settings = for_the_file(source, settings, axes_hint(source).upper())
        kinds = {"Settings (*.json)": ".json"}
        folder = panel.session.folder or Path.home()
        title, suggested = "Save settings", folder / "denoise-settings.json"
        if path := ask_to_save(panel.native, title, kinds, lambda path: path.suffix, suggested):
            save_settings(path, settings)
            for_axes = f", for axes {settings.axes}" if settings.axes else ""
            caution = _ONE_FOR_ALL * (only_one and settings.choices is not None)
            panel.say(f"Saved {what} as {path.name}{for_axes}.{caution}", about=results)

    def _load(self) -> None:
        panel = self._panel
        kinds = "Settings and results (*.json *.tif *.tiff *.png);;All files (*)"
        name, _ = QFileDialog.getOpenFileName(panel.native, "Load settings", "", kinds)
        if not name:
            return
        settings, source, told = load_settings(name), panel.source, ""
        panel.session.proposed.emit(replace(settings, workers=panel.session.settings.workers))
        settings = settings if source is None else for_a_layer(source, settings)
        if source is not None and settings.axes and len(settings.axes) == len(source.data.shape):
            told = f", with axes {settings.axes}"
            for layer in channels_of(panel.viewer, source):
                if settings.axes != axes_hint(layer):
                    tell_axes(layer, settings.axes)
                tell_spacing(layer, settings.spacing or told_spacing(layer))
        self.mode.value = EXACT if settings.choices else EACH
        panel.say(f"Loaded {Path(name).name}{told}.")
