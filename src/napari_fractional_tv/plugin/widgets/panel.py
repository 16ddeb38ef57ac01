"""What the dock widgets have in common."""

from collections.abc import Callable, Sequence
from typing import Any

from magicgui.widgets import ComboBox, Container, Label, PushButton, Table, Widget
from napari.layers import Image
from qtpy.QtCore import Qt
from qtpy.QtGui import QIcon
from qtpy.QtWidgets import QComboBox, QFrame, QLabel, QScrollArea, QSizePolicy, QStyledItemDelegate
from superqt import QCollapsible

from ..layers import linked, role_of, unwrap
from .task import TaskBar, notify


def group(widgets: Sequence[Widget], **options: Any) -> Container:
    """Return a container without margins."""
    container = Container(widgets=widgets, **options)
    container.margins = (0, 0, 0, 0)
    for box in container.native.findChildren(QComboBox):  # a long name must not widen the dock
        box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        box.setMinimumContentsLength(8)
    names = {widget.label for widget in widgets} if container.labels else ()
    labels = [label for label in container.native.findChildren(QLabel) if label.text() in names]
    widest = max((label.sizeHint().width() for label in labels), default=0)
    for label in labels:
        label.setMinimumWidth(round(1.25 * widest))  # napari styles them later, a little wider
    return container


def row(*widgets: Widget) -> Container:
    """Return widgets side by side."""
    return group(widgets, layout="horizontal", labels=False)


def holding(native: Any) -> Container:
    """Return a container around a Qt widget."""
    container = group([], labels=False)
    container.native.layout().addWidget(native)
    return container


def section(title: str, tooltip: str, content: Container) -> Container:
    """Return `content`, collapsed under a title."""
    # Arrows as text, because superqt's icons ignore napari's theme.
    shut, opened = (f"{arrow}  {title}" for arrow in "\u25b8\u25be")
    collapsible = QCollapsible(shut, expandedIcon=QIcon(), collapsedIcon=QIcon())
    collapsible.toggled.connect(lambda expanded: collapsible.setText(opened if expanded else shut))
    collapsible.toggleButton().setToolTip(tooltip)
    collapsible.layout().setContentsMargins(0, 0, 0, 0)
    collapsible.content().layout().setContentsMargins(4, 0, 0, 0)
    collapsible.addWidget(content.native)
    return holding(collapsible)


def note() -> Label:
    """Return a label that wraps, and shows any text as it is."""
    label = Label()
    label.native.setTextFormat(Qt.TextFormat.PlainText)
    label.native.setWordWrap(True)
    label.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Minimum)
    return label


def fill_table(table: Table, columns: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Show rows of text."""
    table.value = ([list(cells) for cells in rows], list(range(len(rows))), list(columns))
    table.read_only = True
    table.native.setItemDelegate(QStyledItemDelegate(table.native))  # magicgui's rewrites numbers
    table.native.verticalHeader().hide()
    table.native.resizeColumnsToContents()


def rewire(old: Any, new: Any, events: Sequence[str], callback: Callable[..., object]) -> None:
    """Move a callback from some events of one layer, if any, to those of another."""
    for name in events if old is not new else ():
        if old is not None:
            getattr(old.events, name).disconnect(callback)
        if new is not None:
            getattr(new.events, name).connect(callback)


class Panel(Container):
    """A scrolling dock widget with a task bar, and choosers for a layer and its reference."""

    def __init__(self, viewer: Any) -> None:
        super().__init__(labels=False)
        self.margins = (0, 0, 0, 0)
        self.viewer = unwrap(viewer)
        self.bar = TaskBar()
        self._offered_for: Image | None = None
        self.layer = ComboBox(label="Image", choices=self._images, tooltip="The layer to work on.")
        self.reference = ComboBox(
            label="Reference",
            choices=lambda _: [("none", None), *self._images(_)],
            tooltip="Optional: a clean picture of the same field, such as an average of many "
            "frames. It is used only to score the result.",
        )

    def lay_out(self, *widgets: Widget) -> None:
        """Stack the widgets, and start following the viewer."""
        self._body = Container(widgets=widgets, labels=False)
        self._body.margins = (6, 6, 6, 6)
        self._body.native.layout().addStretch()
        scroll = QScrollArea()
        scroll.setWidgetResizable(True)
        scroll.setFrameShape(QFrame.Shape.NoFrame)
        scroll.setWidget(self._body.native)
        scroll.setMinimumSize(330, min(self._body.native.sizeHint().height() + 30, 280))
        self.native.layout().addWidget(scroll)
        layers = self.viewer.layers
        self.listen(
            self._list_layers, layers.events.inserted, layers.events.removed, layers.events.renamed
        )
        self.listen(self._follow_selection, layers.selection.events.active)
        self.layer.changed.connect(self._offer_reference)
        self._follow_selection()
        self._offer_reference()

    def listen(self, callback: Callable[[], object], *events: Any) -> None:
        """Call back on the viewer's events, for as long as this widget exists."""

        def relay(_event: object) -> None:
            callback()

        for event in events:
            event.connect(relay)
        self.native.destroyed.connect(lambda: [event.disconnect(relay) for event in events])

    def button(
        self, text: str, tooltip: str, action: Callable[[], object], starts_task: bool = True
    ) -> PushButton:
        """Return a button whose errors become notifications."""

        def press() -> None:
            try:
                action()
            except (ValueError, TypeError, OSError, MemoryError) as error:
                notify(error)

        button = PushButton(text=text, tooltip=tooltip)
        button.clicked.connect(press)
        if starts_task:
            self.bar.buttons.append(button)
        return button

    def chosen_layer(self) -> Image:
        """Return the chosen layer, or say that there is none."""
        if self.layer.value is None:
            raise ValueError("There is no image layer. Open an image first.")
        return self.layer.value

    def _images(self, _widget: object) -> list[tuple[str, Image]]:
        images = [layer for layer in self.viewer.layers if isinstance(layer, Image)]
        return [(layer.name, layer) for layer in images if role_of(layer) != "preview"]

    def _list_layers(self) -> None:
        self.layer.reset_choices()
        self.reference.reset_choices()

    def _follow_selection(self) -> None:
        active = self.viewer.layers.selection.active
        if (
            isinstance(active, Image)
            and active in self.viewer.layers
            and role_of(active) in (None, "noisy")
        ):
            self._list_layers()
            self.layer.value = active

    def _offer_reference(self) -> None:
        layer = self.layer.value
        if layer is not self._offered_for:
            self._offered_for = layer
            self.reference.reset_choices()
            self.reference.value = None if layer is None else linked(self.viewer, layer, "clean")
