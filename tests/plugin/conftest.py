import napari
import pytest
from napari.settings import get_settings
from napari.utils.notifications import notification_manager
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog, QPushButton
from superqt import QCollapsible


@pytest.fixture(scope="session")
def window(qapp):
    """One real viewer, because each takes seconds to open."""
    get_settings()._config_path = None  # leave the user's preferences alone
    viewer = napari.Viewer()
    viewer.window.resize(1200, 800)
    yield viewer
    viewer.close()


@pytest.fixture
def viewer(window, qtbot):
    yield window
    for widget in list(window.window.dock_widgets.values()):
        if type(widget).__module__.startswith("napari_fractional_tv"):
            window.window.remove_dock_widget(widget.native)
            widget.native.deleteLater()
    window.layers.clear()
    window.theme = "dark"
    qtbot.wait(10)


@pytest.fixture
def dock(viewer):
    return lambda name: viewer.window.add_plugin_dock_widget("napari-fractional-tv", name)[1]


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
def press(qtbot, notices):
    """Click the real button with this text, and wait for the work that it starts."""

    def click(widget, text, wait=True):
        (button,) = (b for b in widget.native.findChildren(QPushButton) if b.text() == text)
        for section in widget.native.findChildren(QCollapsible):
            if section.isAncestorOf(button) and not section.isExpanded():
                section.toggleButton().click()
                qtbot.wait(400)  # it slides open
        qtbot.mouseClick(button, Qt.MouseButton.LeftButton)
        if wait:
            qtbot.waitUntil(lambda: not widget.bar.task.running, timeout=120_000)

    return click


@pytest.fixture
def answer(monkeypatch):
    """Answer the next file dialogs with a path."""

    def choose(path):
        for name in ("getSaveFileName", "getOpenFileName"):
            monkeypatch.setattr(QFileDialog, name, lambda *_: (str(path), ""))

    return choose
