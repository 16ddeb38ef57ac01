import gc
from types import SimpleNamespace

import napari
import numpy as np
import pytest
import tifffile
from napari._vispy import canvas
from napari.components import ViewerModel
from napari.layers._layer_actions import _duplicate_layer, _split_stack
from napari.utils.notifications import notification_manager
from npe2 import PluginManager
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog, QPushButton
from superqt import QCollapsible

import napari_fractional_tv as ftv
from napari_fractional_tv.plugin.compat import grid_of, overlays_of
from napari_fractional_tv.plugin.overlay.text import OVERLAY, overlay_of
from napari_fractional_tv.plugin.results.lazy_view import lazy_view_of
from napari_fractional_tv.plugin.session import session_of

LONG = 60_000  # milliseconds: a limit that only a hang reaches


@pytest.fixture(scope="session")
def window(qapp):
    """One real viewer, because each takes seconds to open."""
    viewer = napari.Viewer()
    # Building napari's own controls for each layer would take a third of these tests' time.
    controls, events = viewer.window._qt_viewer.controls, viewer.layers.events
    selection = viewer.layers.selection.events
    for event in (events.inserted, events.removed, selection.changed, selection.active):
        event.disconnect(controls)
    gc.freeze()  # the collector need not look through napari and the libraries again and again
    yield viewer
    viewer.close()


@pytest.fixture
def shortcuts():
    """The patches that spare napari work which nobody sees."""
    with pytest.MonkeyPatch.context() as patch:
        # napari collects all garbage whenever a layer goes, for the sake of drivers on Windows.
        patch.setattr(canvas, "gc", SimpleNamespace(collect=lambda: 0))
        # 0.6.6 builds every overlay's visual anew, hidden or not, whenever a layer comes or goes.
        for name in ("_add_layer_overlay", "_add_viewer_overlay"):
            patch.setattr(canvas.VispyCanvas, name, lambda *_, **__: None, raising=False)
        yield patch


@pytest.fixture
def viewer(window, qtbot, shortcuts):
    window.window.resize(1366, 700)  # what a laptop's screen leaves
    window.window._qt_window.setUpdatesEnabled(False)  # emulated OpenGL paints slowly
    yield window
    for widget in list(window.window.dock_widgets.values()):
        if type(widget).__module__.startswith("napari_fractional_tv"):
            window.window.remove_dock_widget(widget.native)
            widget.native.deleteLater()
    window.layers.clear()
    window.dims.ndisplay, grid_of(window).enabled = 2, False
    if window.theme != "dark":
        window.theme = "dark"
    session = session_of(window)
    session.settings, session.switches, session.folder = ftv.Settings(), {}, None
    qtbot.wait(10)


@pytest.fixture
def model():
    """A viewer without a window, as scripts use."""
    PluginManager.instance().discover()
    return ViewerModel()


@pytest.fixture
def painted(viewer, shortcuts):
    """For the tests that need the window to be drawn, as it is for a user."""
    shortcuts.undo()
    viewer.window._qt_window.setUpdatesEnabled(True)


@pytest.fixture
def dock(viewer, qtbot):
    def open_it(name):
        _, widget = viewer.window.add_plugin_dock_widget("napari-fractional-tv", name)
        qtbot.waitUntil(widget.native.isVisible, timeout=LONG)
        return widget

    return open_it


@pytest.fixture
def quick(dock):
    """Open Denoise with a numeric weight, for tests in which the denoising is not the point."""

    def open_it():
        widget = dock("Denoise")
        widget.form.update({"weight": 20})
        return widget

    return open_it


@pytest.fixture
def small(noisy):
    return noisy[64:128, 64:128].copy()


@pytest.fixture
def notices(monkeypatch):
    """What the user is told. A notification that carries a traceback fails the test."""
    told = []

    def receive(notification):
        assert not hasattr(notification, "exception")
        told.append(notification.message)

    monkeypatch.setattr(
        type(notification_manager), "dispatch", lambda _, notification: receive(notification)
    )
    return told


@pytest.fixture
def until(qtbot):
    return lambda condition: qtbot.waitUntil(lambda: bool(condition()), timeout=LONG)


@pytest.fixture
def press(qtbot, notices, until):
    """Click the real button with this text, and wait for the work that it starts."""

    def click(widget, text, wait=True):
        (button,) = (b for b in widget.native.findChildren(QPushButton) if b.text() == text)
        for section in widget.native.findChildren(QCollapsible):
            if section.isAncestorOf(button) and not section.isExpanded():
                section.expand(animate=False)
        assert button.isEnabled() and button.isVisibleTo(widget.native), button.toolTip()
        until(lambda: not button.rect().isEmpty())  # it has been laid out
        qtbot.mouseClick(button, Qt.MouseButton.LeftButton)
        if wait:
            until(lambda: not widget.bar.task.running)

    return click


@pytest.fixture
def answer(monkeypatch):
    """Answer the next file dialogs with a path. Return the list of what they then suggest."""

    def choose(path):
        suggested = []

        def dialog(_parent, _title, start="", *_):
            suggested.append(start)
            return str(path), ""

        for name in ("getSaveFileName", "getOpenFileName"):
            monkeypatch.setattr(QFileDialog, name, dialog)
        return suggested

    return choose


@pytest.fixture
def on_canvas(viewer, until):
    """Return the plugin's text on the canvas, once it has caught up."""

    def read():
        until(lambda: not lazy_view_of(viewer).task.running and not overlay_of(viewer).busy)
        overlay = overlays_of(viewer)[OVERLAY]
        return overlay.text if overlay.visible else ""

    return read


@pytest.fixture
def opened(viewer, notices):
    """Open a file with this plugin's reader."""
    return lambda path: viewer.open(path, plugin="napari-fractional-tv")


@pytest.fixture
def names(viewer):
    return lambda only_visible=False: [
        layer.name for layer in viewer.layers if layer.visible or not only_visible
    ]


@pytest.fixture
def split(viewer):
    """What Split Stack in the layer list's menu does."""

    def act(layer):
        viewer.layers.selection.active = layer
        _split_stack(viewer.layers)
        return [part for part in viewer.layers if part in viewer.layers.selection]

    return act


@pytest.fixture
def duplicate(viewer):
    """What Duplicate Layer in the layer list's menu does."""

    def act(layer):
        viewer.layers.selection.active = layer
        _duplicate_layer(viewer.layers)
        return viewer.layers.selection.active

    return act


@pytest.fixture
def cells_file(noisy, tmp_path):
    """A calibrated ImageJ file of two named channels."""
    pixels = np.stack([noisy[:64, :64], noisy[-64:, -64:]]).clip(0).astype(np.uint16)
    metadata = {"axes": "CYX", "unit": "um", "Labels": ["DAPI", "GFP"]}
    path = tmp_path / "cells.tif"
    tifffile.imwrite(path, pixels, imagej=True, resolution=(4, 4), metadata=metadata)
    return path


@pytest.fixture
def channels(viewer, split, cells_file):
    """That file after Split Stack: magenta, and green added to it. Both are selected."""
    return split(*viewer.open(cells_file, plugin="napari"))
