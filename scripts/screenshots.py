"""Retake the pictures in docs/images by pressing the real buttons.

xvfb-run -s "-screen 0 1600x1100x24" python scripts/screenshots.py [FOLDER]
"""

import sys
import time
from pathlib import Path

import napari
from PIL import Image
from qtpy.QtWidgets import QApplication
from skimage import data

import napari_fractional_tv as ftv

PLUGIN = "napari-fractional-tv"
FOLDER = Path(sys.argv[1] if len(sys.argv) > 1 else "docs/images")


def settle(widget):
    calm_since = time.monotonic()
    while time.monotonic() - calm_since < 0.6:
        QApplication.processEvents()
        time.sleep(0.01)
        if widget.bar.task.running:
            calm_since = time.monotonic()


def press(widget, button):
    button.native.click()
    settle(widget)


def shoot(viewer, widget, name):
    settle(widget)
    picture = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False)).convert("RGB")
    picture.save(FOLDER / name, optimize=True)


def denoise():
    viewer = napari.Viewer()
    viewer.window.resize(1280, 760)
    viewer.open_sample(PLUGIN, "stack")
    _, widget = viewer.window.add_plugin_dock_widget(PLUGIN, "Denoise")
    press(widget, widget.run)
    viewer.canvas.grid.update({"enabled": True, "shape": (1, 2), "stride": 1})
    viewer.canvas.overlays.text.gridded = False
    viewer.reset_view()
    shoot(viewer, widget, "denoise.png")
    viewer.close()


def compare():
    viewer = napari.Viewer()
    viewer.window.resize(1280, 1000)
    clean = viewer.add_image(data.camera()[60:260, 150:350], name="camera")
    viewer.add_image(ftv.add_noise(clean.data, 20, seed=0), name="noisy", contrast_limits=(0, 255))
    _, widget = viewer.window.add_plugin_dock_widget(PLUGIN, "Compare")
    widget.reference.value = clean
    settle(widget)
    viewer.reset_view()
    press(widget, widget.run)
    press(widget, widget.actions[0])
    widget.line.add_lines([[[120, 20], [90, 150]]])
    viewer.theme = "dark"
    shoot(viewer, widget, "compare-dark.png")
    viewer.theme = "light"
    shoot(viewer, widget, "compare-light.png")
    viewer.close()


if __name__ == "__main__":
    denoise()
    compare()
