"""Retake the picture of docs/experiment.md, by walking through that page with the real buttons.

xvfb-run -s "-screen 0 1600x1100x24" python scripts/screenshot_experiment.py [FOLDER]

The experiment is made up: eight fields of nuclei with foci, of which one is out of focus.
"""

import tempfile
from contextlib import chdir
from pathlib import Path
from unittest.mock import patch

import napari
import numpy as np
import tifffile
from napari.settings import get_settings
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QFileDialog, QPushButton
from scipy.ndimage import gaussian_filter
from screenshots import LAPTOP, grab, press, save, settle

from napari_fractional_tv.plugin.results.pairs import pairing_of
from napari_fractional_tv.plugin.widgets.docks import open_dock
from napari_fractional_tv.plugin.widgets.settings_files import EXACT

SIDE, FIELDS, OUT_OF_FOCUS = 192, 8, 6


def photons(rng, blur):
    """Return two channels: nuclei, and foci within them."""
    y, x = np.mgrid[:SIDE, :SIDE]
    nuclei = np.zeros((SIDE, SIDE))
    for row, column in rng.uniform(15, SIDE - 15, (12, 2)):
        nuclei[np.hypot(y - row, x - column) < rng.uniform(10, 17)] = rng.uniform(30, 60)
    foci = 700 * (nuclei > 0) * (rng.random(nuclei.shape) < 0.01)
    return 5 + gaussian_filter([nuclei, foci], (0, blur, blur))


def make_experiment(folder):
    rng = np.random.default_rng(0)
    folder.mkdir()
    for number in range(1, FIELDS + 1):
        light = photons(rng, blur=4.5 if number == OUT_OF_FOCUS else 1.3)
        pixels = rng.normal(100 + 2 * rng.poisson(light), 3).round().astype(np.uint16)
        metadata = {"axes": "CYX", "Labels": ["DAPI", "GFP"]}
        tifffile.imwrite(folder / f"field{number}.tif", pixels, imagej=True, metadata=metadata)


def approve(viewer, image, settings):
    widget = open_dock(viewer, "Denoise")
    viewer.open(image, plugin="napari-fractional-tv")
    settle(widget)
    press(widget, widget.run)
    widget.files.mode.value = EXACT
    with patch.object(QFileDialog, "getSaveFileName", return_value=(str(settings), "")):
        buttons = widget.native.findChildren(QPushButton)
        next(button for button in buttons if button.text() == "Save settings...").click()
    viewer.layers.clear()


def run_batch(viewer, raw, settings):
    widget = open_dock(viewer, "Batch")
    for box, path in (
        (widget.input, raw),
        (widget.output, "denoised"),
        (widget.settings, settings),
    ):
        box.line_edit.value = str(path)
    press(widget, widget.run)
    return widget


def open_first_row(viewer, widget):
    table = widget.table.native
    place = table.visualItemRect(table.item(0, 0)).center()
    for click in (QTest.mouseClick, QTest.mouseDClick):
        click(table.viewport(), Qt.MouseButton.LeftButton, pos=place)
    while pairing_of(viewer).busy:
        settle(widget)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        get_settings(Path(scratch, "settings.yaml"))  # the defaults, and nobody's own preferences
        make_experiment(Path("raw"))
        window = napari.Viewer()
        window.window.resize(*LAPTOP)
        approve(window, Path("raw", "field1.tif").absolute(), "approved.json")
        batch = run_batch(window, "raw", "approved.json")
        open_first_row(window, batch)
        picture = grab(window, batch)
        window.close()
    save(picture, "experiment.png")
