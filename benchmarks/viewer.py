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


def pause():
    loop = QEventLoop()
    QTimer.singleShot(500, loop.quit)
    loop.exec()


def show(viewer, image):
    viewer.layers.clear()
    pause()
    viewer.add_image(image, contrast_limits=(0, 1))
    pause()


def previews(viewer, widget):
    """From a move of the slider to the new picture, with the whole layer in view."""
    strengths, times = cycle((0.9, 1.1)), []

    def update():
        widget.form.strength.value = next(strengths)
        run_until(lambda: not widget.preview.busy)

    for repeats in (1, 8):
        show(viewer, np.tile(noisy_image(1024, 1024), (repeats, repeats)))
        widget.preview.box.value = True
        times += list(medians(update))
    widget.form.strength.value = 1
    line("preview update: 1024^2 (ms)", "8192^2 (ms)", "ratio")
    line(1e3 * times[0], 1e3 * times[1], times[1] / times[0])


def solves(viewer, widget):
    """From the click until the new layer is there, against `solve` in a script."""

    def click():
        widget.run.native.click()
        run_until(lambda: not widget.bar.task.running)

    def tidy():
        viewer.layers.pop()
        pause()

    line("shape", "script (ms)", "viewer (ms)", "ratio", "of which napari adding a layer (ms)")
    for shape in ((512, 512), (2048, 2048), (4096, 4096), (64, 256, 256)):
        show(viewer, image := noisy_image(*shape))
        add = partial(viewer.add_image, image, contrast_limits=(0, 1))
        script, inside, _, adding, _ = medians(
            partial(ftv.solve, image), click, tidy, add, tidy, repeats=5
        )
        line(shape, 1e3 * script, 1e3 * inside, inside / script, 1e3 * adding)


if __name__ == "__main__":
    window = napari.Viewer()
    _, denoise = window.window.add_plugin_dock_widget("napari-fractional-tv", "Denoise")
    previews(window, denoise)
    solves(window, denoise)
    window.close()
