"""The Denoise widget's buttons that save and load: results, settings and Python."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from magicgui.widgets import ComboBox, Container
from qtpy.QtWidgets import QApplication, QFileDialog

from ...files.formats import format_of
from ...files.settings_file import as_python, load_settings, save_settings
from ..layers import linked
from ..saving import saving
from .panel import group, row

if TYPE_CHECKING:
    from .denoise import DenoiseWidget

_IMAGES = {
    "TIFF for Fiji (*.tif)": ".tif",
    "OME-TIFF (*.ome.tif)": ".ome.tif",
    "OME-Zarr (*.zarr)": ".ome.zarr",
    "PNG (*.png)": ".png",
}
EACH, EXACT = "Choose for each image", "Exactly these values"


def ask_to_save(
    parent: Any, title: str, kinds: dict[str, str], named: Callable[[Path], object]
) -> Path | None:
    """Ask for a file's name. Qt has confirmed overwriting it, unless an ending had to be added."""
    name, kind = QFileDialog.getSaveFileName(parent, title, "", ";;".join(kinds))
    if not name or named(Path(name)):
        return Path(name) if name else None
    path = Path(name + kinds.get(kind, next(iter(kinds.values()))))
    if path.exists():
        raise ValueError(f"{path.name} already exists. Pick it in the dialog to replace it.")
    return path


class Keeping:
    """Builds `widgets` for a Denoise widget."""

    def __init__(self, panel: "DenoiseWidget") -> None:
        self._panel = panel
        self.mode = ComboBox(
            label="Settings",
            choices=(EACH, EXACT),
            tooltip="What a saved settings file does: measure each new image afresh, or apply "
            "the selected result's values to all, which keeps an experiment comparable.",
        )
        button = panel.button
        self.widgets: Container = group(
            [
                row(
                    button(
                        "Save result...",
                        "Write the selected result with its axes and calibration.",
                        self._save_result,
                    ),
                    button(
                        "Copy as Python",
                        "Copy the call that repeats the selected result.",
                        self._copy,
                        False,
                    ),
                ),
                group([self.mode]),
                row(
                    button(
                        "Save settings...",
                        "Write the settings to a file, for a batch or another day.",
                        self._save,
                        False,
                    ),
                    button(
                        "Load settings...",
                        "Read a settings file, or the settings in a saved result.",
                        self._load,
                        False,
                    ),
                ),
            ],
            labels=False,
        )

    def _save_result(self) -> None:
        panel, result = self._panel, self._panel.chosen_result()
        if path := ask_to_save(panel.native, "Save result", _IMAGES, format_of):
            work = saving(panel.viewer, result, path, overwrite=True)
            panel.bar.task.start(work, lambda _: panel.say(f"Saved {path.name}."))

    def _copy(self) -> None:
        result = self._panel.chosen_result()
        source = linked(self._panel.viewer, result, "source")
        call = (
            "ftv.denoise(image"
            if source is None
            else f"ftv.denoise_layer(viewer, viewer.layers[{source.name!r}]"
        )
        QApplication.clipboard().setText(as_python(result.metadata["settings"], call))
        self._panel.say("Copied. Paste it into napari's console or a script.")

    def _save(self) -> None:
        panel = self._panel
        settings = typed = panel.typed_settings()
        if self.mode.value == EXACT:
            settings = replace(panel.chosen_result().metadata["settings"], axes=typed.axes)
            settings = settings if settings.weight != "auto" else replace(settings, spacing=None)
        else:
            settings = replace(settings, choices=None)
        kinds = {"Settings (*.json)": ".json"}
        if path := ask_to_save(panel.native, "Save settings", kinds, lambda path: path.suffix):
            save_settings(path, settings)
            panel.say(f"Saved {path.name}.")

    def _load(self) -> None:
        kinds = "Settings and results (*.json *.tif *.tiff *.png);;All files (*)"
        name, _ = QFileDialog.getOpenFileName(self._panel.native, "Load settings", "", kinds)
        if name:
            settings, form = load_settings(name), self._panel.form
            form.load(settings)
            if settings.axes and len(settings.axes) == len(form.axes.value):
                form.axes.value = settings.axes
                form.update({"spacing": settings.spacing} if settings.spacing else {})
            self.mode.value = EXACT if settings.choices else EACH
            self._panel.say(f"Loaded {Path(name).name}.")
