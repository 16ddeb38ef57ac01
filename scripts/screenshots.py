"""Retake the pictures of the widgets in docs/images, by pressing the real buttons.

xvfb-run -s "-screen 0 1600x1100x24" python scripts/screenshots.py [FOLDER]

Two micrographs of the NEUBIAS training resources (CC BY 4.0) must be in ../shared/data, which is
no part of the project.
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path

import napari
import numpy as np
from napari.settings import get_settings
from PIL import Image
from qtpy.QtCore import QEvent, QPoint
from qtpy.QtWidgets import QApplication
from skimage import data

import napari_fractional_tv as ftv
from napari_fractional_tv.plugin.overlay.text import overlay_of
from napari_fractional_tv.plugin.results.gauge import gauge_of
from napari_fractional_tv.plugin.widgets.docks import open_dock

ROOT = Path(__file__).resolve().parents[1]
FOLDER = Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT / "docs" / "images"
DIM_FRAME = ROOT.parent / "shared" / "data" / "hard" / "raw" / "nuclear_pores.tif"
TWO_CHANNELS = ROOT.parent / "shared" / "data" / "formats" / "imagej_cyx_hot_pixel.tif"
LAPTOP = (1366, 768)


def settle(widget):
    calm_since = time.monotonic()
    while time.monotonic() - calm_since < 0.6:
        QApplication.processEvents()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        time.sleep(0.01)
        if is_busy(widget):
            calm_since = time.monotonic()


def is_busy(widget):
    parts = [getattr(widget, name, None) for name in ("profile", "regions", "trace", "forecast")]
    parts += [gauge_of(widget.viewer), overlay_of(widget.viewer)]
    return widget.bar.task.running or any(part.busy for part in parts if part)


def press(widget, button):
    button.native.click()
    settle(widget)


def grab(viewer, widget):
    settle(widget)
    return Image.fromarray(viewer.screenshot(canvas_only=False, flash=False)).convert("RGB")


def box_of(first, last):
    """Return the part of the window from one Qt widget's top left to another's bottom right."""
    start = first.mapTo(first.window(), QPoint(0, 0))
    end = last.mapTo(last.window(), QPoint(last.width(), last.height()))
    return start.x(), start.y(), end.x(), end.y()


def save(picture, name):
    picture.save(FOLDER / name, optimize=True)


def one_click(viewer):
    """The README's picture."""
    widget = open_dock(viewer, "Denoise")
    (frame,) = viewer.open(DIM_FRAME, plugin="napari")
    frame.contrast_limits = np.percentile(frame.data, (5, 99.9))
    press(widget, widget.run)
    viewer.canvas.grid.update({"enabled": True, "shape": (1, 2), "stride": 1, "spacing": 6})
    settle(widget)
    viewer.scene.camera.update({"center": (0, 365, 250), "zoom": 2.9})
    save(grab(viewer, widget), "denoise.png")
    viewer.canvas.grid.enabled = False
    viewer.layers.clear()


def two_channels(viewer, scratch):
    """The walk through docs/widgets.md."""
    widget = open_dock(viewer, "Denoise")
    copy = shutil.copy(TWO_CHANNELS, scratch / "cells.tif")
    for channel in viewer.open(copy, plugin="napari-fractional-tv"):
        channel.contrast_limits = np.percentile(channel.data, (0.5, 99.5))
    viewer.layers[0].colormap = "magenta"
    settle(widget)
    viewer.reset_view()
    viewer.scene.camera.zoom *= 3.2
    press(widget, widget.run)
    after = grab(viewer, widget)
    press(widget, widget.results.flip)
    before = grab(viewer, widget)
    press(widget, widget.results.flip)

    canvas = widget.native.window().centralWidget()
    left, top, right, bottom = box_of(canvas, canvas)
    side = 440
    corner = ((left + right - side) // 2, (top + bottom - side) // 2)
    square = (*corner, corner[0] + side, corner[1] + side)
    pair = Image.new("RGB", (2 * side + 8, side), "white")
    for k, picture in enumerate((before, after)):
        pair.paste(picture.crop(square), (k * (side + 8), 0))
    save(pair, "before-after.png")

    widget.keep_earlier.value = True
    for widget.form.strength.value in (0.5, 2):
        press(widget, widget.run)
    save(grab(viewer, widget), "three-strengths.png")
    viewer.layers.clear()

    viewer.add_image(np.zeros((48, 64, 64)), name="movie")
    picture = grab(viewer, widget)
    left, top, right, bottom = box_of(widget.native, widget.axes.meanings.native)
    save(picture.crop((left, top, right + 6, bottom + 4)), "axes.png")
    widget.form.strength.value = 1
    viewer.layers.clear()
    viewer.window.remove_dock_widget(widget.native)


def movie(viewer):
    """The sample movie, with the trace of one cell."""
    widget = open_dock(viewer, "Denoise")
    (source,) = viewer.open_sample("napari-fractional-tv", "movie")
    widget.form.frames.value = True
    press(widget, widget.run)
    viewer.reset_view()
    widget.trace.box.value = True
    brightest = np.unravel_index(viewer.layers[1].data.argmax(), source.data.shape)
    viewer.dims.set_current_step(0, brightest[0])
    viewer.cursor.position = source.data_to_world(brightest)
    save(grab(viewer, widget), "trace.png")
    widget.trace.box.value = widget.form.frames.value = False
    viewer.layers.clear()


def repairs(viewer):
    """Column stripes and hot pixels, made up on a sample image."""
    rng = np.random.default_rng(0)
    image = ftv.add_noise(data.cell()[280:472, 320:512], 6, seed=0) + rng.normal(0, 4, 192)
    image[*rng.integers(0, 192, (2, 30))] += 150
    viewer.add_image(image, name="cell", contrast_limits=(0, 255))
    widget = open_dock(viewer, "Denoise")
    press(widget, widget.run)
    press(widget, widget.results.maps["repairs"])
    viewer.canvas.grid.update({"enabled": True, "shape": (2, 2), "stride": 1, "spacing": 6})
    settle(widget)
    viewer.reset_view()
    save(grab(viewer, widget), "repairs.png")
    viewer.canvas.grid.enabled = False
    viewer.layers.clear()


def is_it_real(viewer):
    """Simulated spots of rising height, with their outlines and their table."""
    y, x = np.indices((128, 128))
    centres = [(row, column) for row in (34, 70, 106) for column in (24, 64, 104)]
    photons = 10.0
    for height, (row, column) in zip((0, 3, 5, 7, 9, 12, 16, 22, 30), centres, strict=True):
        photons = photons + height * np.exp(-((y - row) ** 2 + (x - column) ** 2) / (2 * 1.3**2))
    viewer.add_image(ftv.add_noise(photons, gain=1, seed=0), name="spots", contrast_limits=(4, 28))
    widget = open_dock(viewer, "Denoise")
    press(widget, widget.run)
    press(widget, widget.results.maps["supported"])
    viewer.add_points(centres, size=4, face_color="transparent", border_color="magenta")
    widget.regions.box.value = True
    viewer.reset_view()
    save(grab(viewer, widget), "is-it-real.png")
    widget.regions.box.value = False
    viewer.layers.clear()


def compare(viewer):
    clean = viewer.add_image(data.camera()[60:260, 150:350], name="camera")
    viewer.add_image(ftv.add_noise(clean.data, 20, seed=0), name="noisy", contrast_limits=(0, 255))
    widget = open_dock(viewer, "Compare")
    widget.reference.value = clean
    settle(widget)
    viewer.reset_view()
    press(widget, widget.run)
    save(grab(viewer, widget), "compare-dark.png")
    press(widget, widget.actions[0])
    widget.line.add_lines([[[120, 20], [90, 150]]])
    viewer.theme = "light"
    save(grab(viewer, widget), "compare-light.png")


if __name__ == "__main__":
    if absent := [path for path in (DIM_FRAME, TWO_CHANNELS) if not path.is_file()]:
        sys.exit(f"{absent[0]} is absent, and the pictures need it.")
    with tempfile.TemporaryDirectory() as folder:
        get_settings(Path(folder) / "settings.yaml")  # the defaults, and nobody's own preferences
        window = napari.Viewer()
        window.window.resize(*LAPTOP)
        one_click(window)
        repairs(window)
        is_it_real(window)
        movie(window)
        two_channels(window, Path(folder))
        compare(window)
        window.close()
