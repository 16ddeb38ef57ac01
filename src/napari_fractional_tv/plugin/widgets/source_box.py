"""What the Denoise widget shows for a saved result whose source is not open."""

from pathlib import Path

from napari.layers import Image
from qtpy.QtWidgets import QFileDialog

from ...messages.notes import in_widget
from ..layers.origin import opened_as, path_of
from ..layers.saved import Saved, find_source_file, unpaired
from ..layers.ties import recall
from ..overlay.text import overlay_of
from ..results.pairs import open_source, pairing_of
from .layer_panel import LayerPanel
from .panel import group, note, write


class SourceBox:
    """Builds `widgets`, and has saved results paired with their sources while the panel is open."""

    def __init__(self, panel: LayerPanel) -> None:
        self._panel, self._viewer = panel, panel.viewer
        self._pairing = pairing_of(self._viewer)
        #: The file that was last tried for a result's file. If it did not fit, the user is asked.
        self._tried: dict[Path, Path] = {}
        #: The saved results that have no source, as of the last refresh.
        self._alone: dict[Image, Saved] = {}
        self.words = note()
        self.open = panel.button(
            "Open its source",
            "Open the raw file that this result was made from, to compare the two. If the file "
            "is not found, you are asked for it.",
            self._open,
            starts_task=False,
        )
        self.widgets = group([self.words, self.open], labels=False)
        panel.listen(panel.refresh, self._pairing.changed)
        panel.refreshed.connect(self._refresh)

    def is_saved_result(self, layer: Image | None) -> bool:
        """Tell whether a layer is a saved result that has no source yet."""
        return layer in self._alone

    def _refresh(self) -> None:
        self._alone = unpaired(self._viewer) if self._panel.dock.is_open else {}
        if self._alone:
            self._pairing.look()
        if any(recall(layer, "saved") for layer in self._viewer.layers):
            overlay_of(self._viewer)
        source = self._panel.source
        saved = None if source is None else self._alone.get(source)
        self.widgets.native.setVisible(saved is not None)
        if saved is not None:
            write(self.words, self._in_words(saved))

    def _in_words(self, saved: Saved) -> str:
        made_from = f", made from {saved.source.name}" if saved.source.name else ""
        lines = [f"This image is a saved result{made_from}."]
        if self._pairing.busy:
            lines.append("Checking whether its source is open...")
        elif "plan" not in self._panel.chosen_layer().metadata:  # or the result's own box tells
            lines += in_widget([*saved.repairs, *saved.notes])
        return "\n".join(lines)

    def _open(self) -> None:
        layer = self._panel.chosen_layer()
        path, scene = path_of(layer), (opened_as(layer) or {}).get("scene")
        if path is None:
            return
        results = [
            other
            for other in self._alone
            if path_of(other) == path and (opened_as(other) or {}).get("scene") == scene
        ]
        source = self._alone[layer].source
        raw = find_source_file(path, source)
        if raw is None or self._tried.get(path) == raw:
            raw = self._ask_for(source.name, path.parent)
        else:
            self._tried[path] = raw
        if raw is not None:
            open_source(self._viewer, results, raw)
            self._pairing.then(lambda: self._forget_if_paired(layer, path))

    def _forget_if_paired(self, layer: Image, path: Path) -> None:
        if layer not in unpaired(self._viewer):
            self._tried.pop(path, None)

    def _ask_for(self, name: str, folder: Path) -> Path | None:
        title = f"Where is {name}?" if name else "Choose the file that was denoised"
        if name.lower().endswith(".zarr"):
            chosen = QFileDialog.getExistingDirectory(self._panel.native, title, str(folder))
        else:
            chosen, _ = QFileDialog.getOpenFileName(self._panel.native, title, str(folder))
        return Path(chosen) if chosen else None
