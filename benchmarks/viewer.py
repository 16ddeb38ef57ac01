"""Costs inside a real window: xvfb-run python benchmarks/viewer.py [FUNCTION...]"""

import sys
from functools import partial
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import dask.array as da
import napari
import numpy as np
from common import line, medians, noisy_image
from napari.settings import get_settings
from qtpy.QtCore import QEventLoop, QTimer

import napari_fractional_tv as ftv
from napari_fractional_tv.plugin.results.lazy_view import lazy_view_of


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
        source = viewer.layers[0]
        source.data = source.data.view()  # or the next click would reuse this one's measurements
        pause()

    line("shape", "script (ms)", "viewer (ms)", "ratio", "of which napari adding a layer (ms)")
    for shape in ((512, 512), (2048, 2048), (4096, 4096), (64, 256, 256)):
        show(viewer, image := noisy_image(*shape))
        add = partial(viewer.add_image, image, contrast_limits=(0, 1))
        script, inside, _, adding, _ = medians(
            partial(ftv.solve, image), click, tidy, add, tidy, repeats=5
        )
        line(shape, 1e3 * script, 1e3 * inside, inside / script, 1e3 * adding)


def lazy_stack(viewer, widget):
    """How long the window stands still, with a lazy result selected."""
    show(viewer, da.from_array(noisy_image(96, 256, 256), (1, -1, -1)))
    solving, planes, ticks = lazy_view_of(viewer).task, cycle((47, 48)), []

    def step():
        viewer.dims.set_current_step(0, next(planes))

    def finished():
        ticks.append(perf_counter())
        return not (widget.bar.task.running or solving.running)

    widget.run.native.click()
    run_until(finished)
    with_metrics, _ = medians(step, pause)
    widget.results.metrics.value = False
    without, _ = medians(step, pause)
    widget.results.metrics.value = True
    ticks[:] = [perf_counter()]
    viewer.dims.ndisplay = 3
    run_until(finished)
    viewer.dims.ndisplay = 2
    line(
        "lazy step along Z (ms)", "without metrics (ms)", "3-D: solved in (s)", "longest freeze (s)"
    )
    line(1e3 * with_metrics, 1e3 * without, ticks[-1] - ticks[0], np.diff(ticks).max())


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        get_settings(Path(folder) / "settings.yaml")  # the defaults, and nobody's own preferences
        window = napari.Viewer()
        _, denoise = window.window.add_plugin_dock_widget("napari-fractional-tv", "Denoise")
        for measure in (previews, solves, lazy_stack):
            if measure.__name__ in (sys.argv[1:] or [measure.__name__]):
                measure(window, denoise)
        window.close()
