"""Long work: progress, cancelling, reuse, and lazy results."""

import threading
import warnings
from itertools import count
from time import sleep

import dask.array as da
import napari
import numpy as np
import pytest
from napari.qt.threading import FunctionWorker
from qtpy.QtCore import QThreadPool
from qtpy.QtGui import QMovie
from qtpy.QtWidgets import QApplication, QLabel, QPushButton

import napari_fractional_tv as ftv
from napari_fractional_tv.plugin.compat import overlays_of
from napari_fractional_tv.plugin.compute import plans, slabs
from napari_fractional_tv.plugin.compute.background import Task, time_left
from napari_fractional_tv.plugin.overlay import captions
from napari_fractional_tv.plugin.overlay.text import OVERLAY
from napari_fractional_tv.plugin.results import lazy_view
from napari_fractional_tv.support.work import finish, in_turn


def idle():
    return not FunctionWorker._worker_set


def activities(text):
    """Return the bars in napari's activity dock that have a label with this text."""
    labels = [x for x in QApplication.allWidgets() if isinstance(x, QLabel) and text in x.text()]
    return [x.parent() for x in labels if type(x.parent()).__name__ == "QtLabeledProgressBar"]


def creeping(*_):
    """Work that advances and never ends."""
    for step in count():
        sleep(0.01)
        yield 1 - 0.999**step


@pytest.fixture
def endless(monkeypatch):
    monkeypatch.setattr(plans, "make_plan", creeping)


@pytest.fixture
def solved(monkeypatch):
    """The first plane of each slab that is solved for a lazy result."""
    starts, compute = [], slabs.compute_region

    def record(array, plan, region):
        starts.append(region[0].start)
        return (yield from compute(array, plan, region))

    monkeypatch.setattr(slabs, "compute_region", record)
    return starts


@pytest.fixture
def deep(viewer, noisy):
    """A lazy z-stack of several slabs."""
    stack = np.tile(noisy.reshape(64, 32, 32), (3, 1, 1))
    return viewer.add_image(da.from_array(stack, (1, -1, -1)), name="a", axis_labels=tuple("zyx"))


@pytest.mark.parametrize("how", ["button", "activity dock", "closing the dock"])
def test_stopping(how, endless, viewer, dock, press, until, small):
    viewer.add_image(small)
    widget = dock("Denoise")
    press(widget, "Denoise", wait=False)
    assert widget.bar.native.isVisible() and not widget.run.enabled and not idle()
    if how == "button":
        press(widget, "Cancel")
    else:
        until(lambda: activities("Denoise: "))
        icon = viewer.window._qt_window._activity_dialog._toggleButton._inProgressIndicator
        assert icon.movie().state() == QMovie.MovieState.NotRunning  # it would slow the work
        if how == "activity dock":
            activities("Denoise: ")[0].findChild(QPushButton).click()
        else:
            widget.native.parent().destroyOnClose()
    until(lambda: idle() and not activities("Denoise: "))
    assert len(viewer.layers) == 1 and widget.run.enabled == (how != "closing the dock")


def test_closing_the_viewer_mid_run(window, endless, press, until, notices, small):
    viewer = napari.Viewer()
    viewer.add_image(small)
    _, widget = viewer.window.add_plugin_dock_widget("napari-fractional-tv", "Denoise")
    press(widget, "Denoise", wait=False)
    widget.preview.box.value = True
    until(lambda: activities("Preview: "))
    viewer.close()
    until(lambda: idle() and not activities("Preview: "))
    assert notices == []


def test_renaming_and_deleting_mid_run(viewer, quick, press, until, notices, names, small):
    source, widget = viewer.add_image(small), quick()
    press(widget, "Denoise", wait=False)
    source.name = "renamed"
    viewer.layers.remove(source)
    until(lambda: not widget.bar.task.running)
    assert (names(only_visible=True), notices) == (["renamed denoised"], [])


def test_progress_and_time_left_are_shown(endless, viewer, dock, press, until, small):
    viewer.add_image(small)
    widget = dock("Denoise")
    widget.preview.box.value = True
    until(lambda: "working" in widget.preview.state.value and activities("Preview: "))
    press(widget, "Denoise", wait=False)
    until(lambda: "s left" in widget.bar.progress.native.text() and activities("s left"))
    until(lambda: activities("s left") == activities("Denoise: "))
    assert widget.bar.progress.value > 0 and widget.preview.state.value == ""


def test_no_job_waits_for_long_ones(until, qapp):
    long = [Task() for _ in range(QThreadPool.globalInstance().maxThreadCount() + 1)]
    for task in long:
        task.start(creeping(), print)
    short, results = Task(), []
    short.start(in_turn([]), results.append)
    until(lambda: results == [[]])
    assert all(task.running for task in long)
    for task in long:
        task.cancel()
    until(idle)


def test_time_left_goes_by_the_recent_rate():
    assert time_left([(0, 0), (1, 0.5), (11, 0.6)]) == "40 s left"
    assert time_left([(0, 0), (1, 0), (7, 0.01)]) == "10 min left"
    assert time_left([(0, 0)]) == time_left([(0, 0), (1, 0.2), (2, 0.2)]) == ""


def test_denoise_reuses_what_the_preview_measured(viewer, dock, press, until, small, monkeypatch):
    earlier, make_plan = [], plans.make_plan
    monkeypatch.setattr(plans, "make_plan", lambda *a: earlier.append(a[2]) or make_plan(*a))
    source, widget = viewer.add_image(small), dock("Denoise")
    widget.preview.box.value = True
    until(lambda: not widget.preview.busy)
    previewed = widget.preview.model.plan
    press(widget, "Denoise")
    assert earlier[0] is None and earlier[-1] is previewed
    np.testing.assert_array_equal(viewer.layers[1].data, ftv.denoise(small))
    source.data[...] *= 3
    press(widget, "Denoise")
    assert earlier[-1] is None


def test_a_lazy_result_solves_only_the_slab_in_view(
    viewer, deep, quick, press, on_canvas, solved, monkeypatch
):
    threads, measure = set(), captions.measure
    monkeypatch.setattr(
        captions, "measure", lambda *a: threads.add(threading.current_thread()) or measure(*a)
    )
    viewer.dims.set_current_step(0, 191)
    press(quick(), "Denoise")
    for plane in (190, 189, 191):
        viewer.dims.set_current_step(0, plane)
        assert f"(slice {plane})" in on_canvas()
    result = viewer.layers[1].data
    assert len(result.chunks[0]) > 2 and solved == [192 - result.chunks[0][-1]]
    assert threads and threading.main_thread() not in threads
    np.testing.assert_array_equal(result, ftv.denoise(np.asarray(deep.data), weight=20, axes="ZYX"))
    assert len(solved) == len(result.chunks[0])


@pytest.mark.parametrize("change", ["3-D", "rolled", "step", "after in 3-D"])
def test_a_long_solve_leaves_the_window_alive(
    change, viewer, deep, quick, press, names, on_canvas, monkeypatch
):
    widget = quick()
    press(widget, "Denoise")
    on_canvas()
    go, compute = threading.Event(), slabs.compute_region

    def only_when_let(*arguments):
        assert threading.current_thread() is not threading.main_thread()
        while not go.wait(0.01):
            yield 0.0
        return (yield from compute(*arguments))

    monkeypatch.setattr(slabs, "compute_region", only_when_let)
    monkeypatch.setattr(lazy_view, "PATIENCE", 0)
    if change == "after in 3-D":
        press(widget, "Show before (N)")
    if change == "rolled":
        viewer.dims.order = (1, 0, 2)
    elif change == "step":
        viewer.dims.set_current_step(0, 0)
    else:
        viewer.dims.ndisplay = 3
    if change == "after in 3-D":
        press(widget, "Show after (N)")
    assert names(only_visible=True) == ["a"]
    assert "Showing the original" in overlays_of(viewer)[OVERLAY].text
    go.set()
    assert on_canvas().startswith("a denoised") and viewer.layers[1].visible


def test_a_lazy_pyramid_steps_without_waiting(viewer, deep, quick, press, on_canvas, monkeypatch):
    viewer.add_image([deep.data, deep.data[:, ::2, ::2]], name="p", axis_labels=tuple("zyx"))
    press(quick(), "Denoise")
    monkeypatch.setattr(lazy_view, "PATIENCE", 0)
    viewer.dims.set_current_step(0, 0)
    assert not viewer.layers["p denoised"].visible
    assert on_canvas().startswith("p denoised (slice 0)")


def test_deleting_a_result_solves_no_other(viewer, deep, names, solved):
    deep.blending = "additive"
    _, last = (ftv.denoise_layer(viewer, deep, weight=weight) for weight in (10, 20))
    viewer.dims.set_current_step(0, 0)
    solved.clear()
    viewer.layers.remove(last)
    assert (names(only_visible=True), solved) == (["a"], [])


def test_a_volume_too_large_to_keep_gives_way(viewer, deep, names, on_canvas, monkeypatch):
    result = ftv.denoise_layer(viewer, deep, weight=20)
    monkeypatch.setattr(lazy_view, "PATIENCE", 0)
    monkeypatch.setattr(slabs.CACHE, "limit", result.data.nbytes - 1)
    viewer.dims.ndisplay = 3
    assert "too large" in on_canvas() and names(only_visible=True) == ["a"]
    viewer.dims.ndisplay = 2
    assert on_canvas().startswith("a denoised") and result.visible


def test_the_cache_is_bounded_and_drops_the_oldest():
    def making():
        yield 0.0
        return np.zeros(100, np.uint8)

    cache = slabs.SlabCache(limit=250)
    first = finish(cache.fetch(("a", 0), making()))
    for key in (("a", 1), ("a", 0), ("b", 0)):
        finish(cache.fetch(key, making()))
    assert cache.held == 200 and cache.get(("a", 0)) is first and cache.get(("a", 1)) is None
    cache.forget("a")
    assert cache.held == 100


def test_overlapping_jobs_leave_the_warning_filters_alone(viewer, until):
    def waiting(started, released):
        started.set()
        released.wait(60)
        yield 1.0

    until(idle)
    before, jobs = (list(warnings.filters), warnings.showwarning), []
    for task in (Task(), Task()):
        started, released = threading.Event(), threading.Event()
        task.start(waiting(started, released), lambda _: None)
        until(started.is_set)
        jobs.append((task, released))
    for task, released in jobs:  # the first to start is the first to end
        released.set()
        until(lambda task=task: not task.running)
    assert (warnings.filters, warnings.showwarning) == before
