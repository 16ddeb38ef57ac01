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
from ..results.export import results_to_save
from ..results.script import script_for
from ..session import current_settings
from .dialogs import ask_to_save
from .layer_panel import LayerPanel
from .panel import group, row
from .task import allow

EACH, EXACT = "Choose for each image", "Exactly these values"


class SettingsFiles:
    """Builds `widgets`, which act on the panel's source and its current result.

    `pictured` gives that source and the others that are denoised or shown with it.
    """

    def __init__(self, panel: LayerPanel, pictured: Callable[[], list[Image]]) -> None:
        self._panel, self._pictured = panel, pictured
        self.mode = ComboBox(
            label="Saved settings",
            choices=(EACH, EXACT),
            tooltip="What a saved settings file does: measure each new image afresh, or apply "
            "the result's values to all, which keeps an experiment comparable.",
        )
        save, load, self.copy = (
            panel.button(text, tooltip, action, starts_task=False)
            for text, tooltip, action in (
                (
                    "Save settings...",
                    "Write them to a file, for a batch or another day.",
                    self._save,
                ),
                (
                    "Load settings...",
                    "Read a settings file, or those in a saved result.",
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
        panel.say(f"Copied the script behind {what}{extent}. Paste it into napari's console.")

    def _save(self) -> None:
        panel, source = self._panel, self._panel.source
        if self.mode.value == EXACT:
            (result,) = results_to_save(panel.viewer, [panel.chosen_layer()])
            settings, what = result.metadata["settings"], f"the values of {result.name}"
        else:
            settings, what = replace(current_settings(panel.viewer), choices=None), "the settings"
        # Axes and spacing go into the file only if the user gave them, or an exact weight needs it.
        axes = (
            axes_hint(source).upper() if source and source.ndim > 2 and told_axes(source) else None
        )
        needed = settings.spacing if settings.weight != "auto" else None
        settings = replace(settings, axes=axes, spacing=needed or (source and told_spacing(source)))
        kinds = {"Settings (*.json)": ".json"}
        folder = panel.session.folder or Path.home()
        title, suggested = "Save settings", folder / "denoise-settings.json"
        if path := ask_to_save(panel.native, title, kinds, lambda path: path.suffix, suggested):
            save_settings(path, settings)
            panel.say(f"Saved {what} as {path.name}{f', for axes {axes}' if axes else ''}.")

    def _load(self) -> None:
        panel = self._panel
        kinds = "Settings and results (*.json *.tif *.tiff *.png);;All files (*)"
        name, _ = QFileDialog.getOpenFileName(panel.native, "Load settings", "", kinds)
        if not name:
            return
        settings, source, told = load_settings(name), panel.source, ""
        panel.session.proposed.emit(replace(settings, workers=panel.session.settings.workers))
        if source is not None and settings.axes and len(settings.axes) == len(source.data.shape):
            told = f", with axes {settings.axes}"
            for layer in channels_of(panel.viewer, source):
                if settings.axes != axes_hint(layer):
                    tell_axes(layer, settings.axes)
                tell_spacing(layer, settings.spacing or told_spacing(layer))
        self.mode.value = EXACT if settings.choices else EACH
        panel.say(f"Loaded {Path(name).name}{told}.")
