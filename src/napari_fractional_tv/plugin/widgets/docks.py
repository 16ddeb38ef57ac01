"""How the widgets behave as docks: one of each, in tabs, and safe to scroll."""

import re
from typing import Any

from npe2 import PluginManager
from psygnal import Signal
from qtpy.QtCore import QEvent, QObject, Qt, QTimer
from qtpy.QtWidgets import QAbstractSpinBox, QApplication, QComboBox, QDockWidget, QSlider, QTabBar

from ..compute.background import Task

_PLUGIN = "napari-fractional-tv"
_PLUGIN_IN_TITLE = re.compile(rf" \((Fractional TV|{_PLUGIN})\)$")


def open_dock(viewer: Any, name: str) -> Any:
    """Bring a widget to the front, docking it first if need be, and return it.

    The dock gets the title that napari's menus give it, or they would open a second one.
    """
    manifest: Any = PluginManager.instance().get_manifest(_PLUGIN)
    kind = next(x for x in manifest.contributions.widgets if x.display_name == name).get_callable()
    widget = next((x for x in viewer.window.dock_widgets.values() if isinstance(x, kind)), None)
    if widget is None:
        widget = kind(viewer)
        viewer.window.add_dock_widget(widget, name=f"{name} ({manifest.display_name})")
    widget.native.parent().show()
    widget.native.parent().raise_()
    return widget


class DockWatcher(QObject):
    """Follows a widget into its dock and out of it, which stops its task."""

    opened = Signal()
    #: napari does not delete a widget whose dock is closed, so Qt never says that it has ended.
    closed = Signal()
    hidden = Signal()

    def __init__(self, viewer: Any, native: Any, task: Task) -> None:
        super().__init__(native)
        self._viewer = viewer
        self.is_open = True
        self._settle = QTimer(self)  # the dock has yet to join the window
        self._settle.setSingleShot(True)
        self._settle.timeout.connect(self._arrange)
        self._task = task
        self._front = QTimer(self)
        self._front.setSingleShot(True)
        self._front.timeout.connect(self._come_to_front)
        native.installEventFilter(self)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        """Note a new parent, or none, and what the menu does to the dock."""
        if isinstance(watched, QDockWidget):
            # napari's menu item takes a dock behind another tab for one on show, and hides it.
            hides = event.type() == QEvent.Type.HideToParent
            mistaken = hides and watched.geometry().right() < 0 and not watched.isFloating()
            if mistaken or event.type() == QEvent.Type.ShowToParent:
                self._front.start(0)
        elif event.type() == QEvent.Type.ParentChange:
            self.is_open = watched.parent() is not None
            if self.is_open:
                self._settle.start(0)
            else:
                self._task.cancel()
                self.closed.emit()
        elif event.type() == QEvent.Type.Hide and not event.spontaneous():
            self.hidden.emit()
        return False

    def _come_to_front(self) -> None:
        if self.is_open:
            dock = self.parent().parent()
            dock.show()
            dock.raise_()
            self._front.stop()

    def _arrange(self) -> None:
        """Take the place of an idle twin, and share the others' room: a laptop has no more."""
        window, dock = self._viewer.window, self.parent().parent()
        ours = [
            x
            for x in window.dock_widgets.values()
            if isinstance(getattr(x, "dock", 0), DockWatcher)
        ]
        place = next((k for k, widget in enumerate(ours) if widget.dock is self), 0)
        for earlier in ours[:place]:
            other = earlier.native.parent()
            if type(earlier) is type(ours[place]) and not earlier.dock._task.running:
                window.remove_dock_widget(other)
            elif _beside(other, dock):
                dock.parent().tabifyDockWidget(other, dock)
                dock.show()
                dock.raise_()
        if self.is_open:
            if isinstance(dock, QDockWidget):
                _shorten_tab(dock)
                dock.installEventFilter(self)
            self.opened.emit()


def _shorten_tab(dock: Any) -> None:
    """Five titles that each name the plugin would be cut to a letter or two."""
    title = _PLUGIN_IN_TITLE.sub("", dock.windowTitle())
    dock.setWindowTitle(title.removesuffix(" regularization"))
    for bar in dock.parent().findChildren(QTabBar):
        if dock.windowTitle() in map(bar.tabText, range(bar.count())):
            bar.setElideMode(Qt.TextElideMode.ElideNone)
            bar.setUsesScrollButtons(True)


def _beside(other: Any, dock: Any) -> bool:
    window = dock.parent()
    same_side = window.dockWidgetArea(other) == window.dockWidgetArea(dock)
    return bool(same_side and not other.isHidden() and not other.isFloating())


class ControlGuard(QObject):
    """Keeps the wheel, and letters meant for the viewer, from changing a control."""

    def guard(self, control: Any) -> None:
        """Guard a control inside the scroll area that is this object's parent."""
        control.installEventFilter(self)
        if control.focusPolicy() == Qt.FocusPolicy.WheelFocus:
            control.setFocusPolicy(Qt.FocusPolicy.StrongFocus)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        """Hand the wheel to the scroll bar, and let a letter pass a list or a number by."""
        if event.type() == QEvent.Type.Wheel:
            QApplication.sendEvent(self.parent().verticalScrollBar(), event)
            event.accept()
            return True
        typed = event.type() == QEvent.Type.KeyPress and event.text().isalpha()
        if typed and isinstance(watched, QComboBox | QAbstractSpinBox | QSlider):
            event.ignore()
            return True
        return False
