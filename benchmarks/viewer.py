"""Costs inside a real window: xvfb-run python benchmarks/viewer.py"""

from functools import partial
from itertools import cycle

import napari
import numpy as np
from common import line, medians, noisy_image
from qtpy.QtCore import QEventLoop, QTimer

import napari_fractional_tv as ftv


def run_until(finished):
    loop, timer = QEventLoop(), QTimer()
    timer.timeout.connect(lambda: finished() and loop.quit())
    timer.start(5)
    loop.exec()


def open_on(image):
    viewer = napari.Viewer()
    viewer.add_image(image, contrast_limits=(0, 1))
    return viewer, viewer.window.add_plugin_dock_widget("napari-fractional-tv", "Denoise")[1]


def previews():
    """From a move of the slider to the new picture, with the whole layer in view."""

    def update(widget, strengths):
        widget.form.strength.value = next(strengths)
        run_until(lambda: not widget.preview.busy)

    image = noisy_image(1024, 1024)
    opened = [open_on(x) for x in (image, np.tile(image, (8, 8)))]
    for viewer, widget in opened:
        widget.preview.box.value = True
        viewer.reset_view()
    small, large = medians(*(partial(update, w, cycle((0.9, 1.1))) for _, w in opened))
    line("preview update: 1024^2 (ms)", "8192^2 (ms)", "ratio")
    line(1e3 * small, 1e3 * large, large / small)
    for viewer, _ in opened:
        viewer.close()


def solves():
    """From the click to the new layer, against `solve` in a script."""
    line("shape", "script (ms)", "viewer (ms)", "ratio")
    for shape in ((512, 512), (2048, 2048), (64, 256, 256)):
        image = noisy_image(*shape)
        viewer, widget = open_on(image)

        def click(widget=widget):
            widget.run.native.click()
            run_until(lambda: not widget.bar.task.running)

        def tidy(viewer=viewer):
            viewer.layers.pop()
            loop = QEventLoop()
            QTimer.singleShot(500, loop.quit)
            loop.exec()

        script, inside, _ = medians(partial(ftv.solve, image), click, tidy, repeats=5)
        line(shape, 1e3 * script, 1e3 * inside, inside / script)
        viewer.close()


if __name__ == "__main__":
    previews()
    solves()
