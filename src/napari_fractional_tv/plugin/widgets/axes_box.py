"""The controls for what a layer's axes mean. What is said in them is kept on the layer."""

from functools import partial
from pathlib import Path

from magicgui.widgets import LineEdit
from napari.layers import Image
from psygnal import Signal
from qtpy.QtWidgets import QFileDialog, QGridLayout, QLabel, QRadioButton, QWidget

from ...inputs.settings import Settings
from ..compute.plans import judged_axes
from ..layers.channels import channels_of, has_lost_its_file
from ..layers.geometry import (
    axes_hint,
    layer_spacing,
    tell_axes,
    tell_spacing,
    told_spacing,
    with_letter,
)
from ..layers.origin import tell_file
from .layer_panel import LayerPanel
from .panel import holding
from .settings_form import as_typed, typed_list

_MEANINGS = {
    "Z": (
        "Depth",
        "Planes of a z-stack. The planes above and below can help to denoise each plane.",
    ),
    "T": (
        "Time",
        "Frames of a movie. Each is denoised alone, unless you tick Use neighbouring frames.",
    ),
    "C": ("Channels", "Colours or stains. Each is measured and denoised alone."),
}


class AxesBox:
    """`letters` and `meanings` go in plain view, `spacing` in a section."""

    changed = Signal()

    def __init__(self, panel: LayerPanel) -> None:
        self._panel = panel
        self.letters = LineEdit(
            label="Axes",
            tooltip="A letter for each axis: T time, C channel, Z depth, Y and X, S colour. "
            "Planes along Z can be denoised together. Frames are mixed only if you tick Use "
            "neighbouring frames, and channels are never mixed. The layer and its other channels "
            "remember the letters.",
        )
        self.spacing = LineEdit(
            label="Spacing",
            tooltip="The voxel size along each axis, as in: 0.5, 0.1, 0.1. With a numeric weight "
            "it sets the Z coupling. Leave it empty to use the scale of the layer or its file.",
        )
        self.locate = panel.button(
            "Locate its file...",
            "When napari splits a layer, it forgets the layer's file. Choose the file to get "
            "back the axes and the pixel size.",
            self._locate,
            False,
        )
        self._rows = QWidget()
        QGridLayout(self._rows).setContentsMargins(0, 0, 0, 0)
        self.meanings = holding(self._rows)
        #: By axis and letter.
        self.buttons: dict[tuple[int, str], QRadioButton] = {}
        self._shown: tuple[object, ...] = ()
        self._typing = False
        self._problems: dict[LineEdit, str] = {}
        for edit in (self.letters, self.spacing):
            edit.changed.connect(partial(self._on_typed, edit))
        self.letters.native.editingFinished.connect(self._fill_in)
        panel.refreshed.connect(self._refresh)

    def check(self) -> None:
        """Refuse to go on while the boxes show something that the layer could not take."""
        for problem in self._problems.values():
            raise ValueError(problem)

    def _alike(self) -> list[Image]:
        source = self._panel.source
        return [] if source is None else channels_of(self._panel.viewer, source)

    def _on_typed(self, edit: LineEdit, text: str) -> None:
        self._problems.pop(edit, None)
        self._typing = True
        try:
            for layer in self._alike():
                if edit is self.letters:
                    tell_axes(layer, text.strip())
                else:
                    tell_spacing(layer, Settings(spacing=typed_list(text)).spacing)
        except (ValueError, TypeError) as error:
            self._problems[edit] = str(error)
        finally:
            self._typing = False
        self.changed.emit()

    def _on_click(self, axis: int, letter: str, _checked: bool = False) -> None:
        self._shown = ()  # a click on the checked button has unchecked it
        letters = with_letter(axes_hint(self._panel.chosen_layer()), axis, letter)
        for layer in self._alike():
            tell_axes(layer, letters)

    def _fill_in(self) -> None:
        if not self._problems:
            self._shown = ()
            self._refresh()

    def _locate(self) -> None:
        name, _ = QFileDialog.getOpenFileName(self._panel.native, "The file that was split")
        for layer in self._alike() if name else ():
            tell_file(layer, Path(name))

    def _refresh(self) -> None:
        layer = self._panel.source
        hint, shape = ("", ()) if layer is None else (judged_axes(layer), tuple(layer.data.shape))
        told = layer and told_spacing(layer)
        found = layer and layer_spacing(layer, hint.upper())
        self.locate.native.setVisible(layer is not None and has_lost_its_file(layer))
        if (state := (layer, hint, shape, told, found)) == self._shown:
            return
        self._shown = state
        basis = "shape" if layer is None or hint == axes_hint(layer) else "pixels"
        guess = "" if hint.isupper() or not hint else f", a guess from the {basis}"
        self.letters.native.setPlaceholderText(hint.upper() + guess)
        self.spacing.native.setPlaceholderText(", ".join(f"{step:.4g}" for step in found or ()))
        if not self._typing:
            self._problems.clear()
            for edit, text in (
                (self.letters, "" if guess else hint),
                (self.spacing, as_typed(told)),
            ):
                with edit.changed.blocked():
                    edit.value = text
        self._show_meanings(hint, shape)
        self.changed.emit()

    def _show_meanings(self, hint: str, shape: tuple[int, ...]) -> None:
        """A row for each axis beyond the plane. A guess has a question mark and no dot."""
        grid = self._rows.layout()
        axes = [k for k, letter in enumerate(hint) if letter.upper() in _MEANINGS and shape[k] > 1]
        for axis in axes:
            if (axis, "Z") not in self.buttons:
                self._add_row(axis)
            grid.itemAtPosition(axis, 0).widget().setText(f"Axis of {shape[axis]}")
        for (axis, letter), button in self.buttons.items():
            for part in (button, grid.itemAtPosition(axis, 0).widget()):
                part.setVisible(axis in axes)
            own = hint[axis] if axis in axes else ""
            button.setChecked(own == letter)
            button.setText(_MEANINGS[letter][0] + "?" * (own == letter.lower()))
        self.meanings.native.setVisible(bool(axes))

    def _add_row(self, axis: int) -> None:
        self._rows.layout().addWidget(QLabel(), axis, 0)
        for column, (letter, (_, tooltip)) in enumerate(_MEANINGS.items(), 1):
            button = self.buttons[axis, letter] = QRadioButton()
            button.setToolTip(tooltip)
            button.setAutoExclusive(False)
            button.clicked.connect(partial(self._on_click, axis, letter))
            self._rows.layout().addWidget(button, axis, column)
