"""Raw and denoised intensity over time."""

import csv
import threading

import dask.array as da
import numpy as np
import pytest
from qtpy.QtCore import Qt

from napari_fractional_tv.plugin.compute import slabs


@pytest.fixture
def movie(noisy):
    return noisy[:192].reshape(12, 64, 64).copy()


@pytest.fixture
def tracing(viewer, quick, press, until):
    """Denoise a movie and tick Trace. Return the widget, and what waits for its curves."""

    def start(data, labels="tyx", **place):
        viewer.add_image(data, axis_labels=tuple(labels), name="a", **place)
        widget = quick()
        press(widget, "Denoise")
        widget.trace.box.native.click()

        def curves():
            until(lambda: not widget.trace.busy)
            canvas = widget.trace.figure.canvas
            return canvas and [line.get_ydata() for line in canvas.figure.axes[0].lines]

        return widget, curves

    return start


def test_under_the_cursor_held_and_saved(viewer, tracing, press, answer, qtbot, movie, tmp_path):
    place = {"scale": (0.5, 2, 2), "translate": (0, 10, -4), "units": ("s", "um", "um")}
    widget, curves = tracing(movie, **place)
    assert not curves() and not widget.trace.save.enabled
    for viewer.cursor.position in ((0, 20.4, 9.8), (0, -50, 0)):  # the second is off the image
        np.testing.assert_array_equal(curves(), [x.data[:, 5, 7] for x in viewer.layers])
    suggested = answer(tmp_path / "trace")
    press(widget, "Save CSV...")
    rows = list(csv.reader((tmp_path / "trace.csv").read_text("utf-8-sig").splitlines()))
    assert rows[0] == ["Frame", "Time (s)", "Y 5 X 7 raw", "Y 5 X 7 denoised"]
    columns = [range(12), np.arange(12) / 2, *curves()]
    np.testing.assert_array_equal(np.array(rows[1:], float).T, columns)
    assert suggested[0].endswith("a_denoised_trace.csv")

    canvas = viewer.window._qt_viewer.canvas.native
    viewer.reset_view()
    qtbot.mouseClick(canvas, Qt.MouseButton.LeftButton)
    held = curves()
    _, y, x = np.rint(viewer.layers[0].world_to_data(viewer.cursor.position)).astype(int)
    np.testing.assert_array_equal(held[0], movie[:, y, x])
    viewer.cursor.position = (0, 20, 10)
    np.testing.assert_array_equal(curves(), held)
    widget.form.strength.value = 3
    press(widget, "Denoise")
    np.testing.assert_array_equal(curves()[1], viewer.layers[1].data[:, y, x])
    viewer.window.remove_dock_widget(widget.native)
    assert widget.trace._on_press not in viewer.mouse_drag_callbacks


def test_a_layers_name_is_no_formula_in_the_table(viewer, tracing, press, answer, movie, tmp_path):
    widget, curves = tracing(movie)
    viewer.add_shapes([[(2, 2), (9, 9)]], shape_type="rectangle", name="=1+1").selected_data = {0}
    assert curves()
    answer(path := tmp_path / "trace.csv")
    press(widget, "Save CSV...")
    header = next(csv.reader(path.read_text("utf-8-sig").splitlines()))
    assert [cell[:5] for cell in header] == ["Frame", "'=1+1", "'=1+1"]


def test_in_the_selected_shapes(viewer, tracing, movie):
    movie[3, 12, 22] = np.nan
    widget, curves = tracing(movie.reshape(6, 2, 64, 64), "tzyx", scale=(1, 1, 2, 2))
    viewer.dims.set_current_step(1, 1)
    drawn = {
        "rectangle": [(19, 39), (29, 49)],
        "ellipse": [(60, 60), (21, 21)],
        "line": [(4, -10), (4, 10)],
        "polygon": [(900, 900), (900, 990), (990, 900)],
    }
    shapes = viewer.add_shapes(list(map(np.array, drawn.values())), shape_type=list(drawn))
    shapes.selected_data = {0, 1, 2, 3}
    y, x = np.indices((64, 64))
    plane, result = movie[1::2], viewer.layers[1].data[:, 1]
    box, cleaned, disc, _, line, _ = curves()
    np.testing.assert_allclose(box, np.nanmean(plane[:, 10:15, 20:25], axis=(1, 2)), 1e-5)
    np.testing.assert_allclose(cleaned, np.nanmean(result[:, 10:15, 20:25], axis=(1, 2)), 1e-5)
    np.testing.assert_allclose(disc, plane[:, np.hypot(y - 30, x - 30) < 10.5].mean(axis=1), 1e-5)
    np.testing.assert_allclose(line, plane[:, 2, :6].mean(axis=1), 1e-5)
    shapes.selected_data = {3}
    assert not curves() and "outside" in widget.trace.state.value
    viewer.dims.ndisplay = 3
    assert not curves() and "2-D view" in widget.trace.state.value


def test_a_lazy_result_is_traced_in_the_background(
    viewer, tracing, until, on_canvas, noisy, monkeypatch
):
    movie = np.tile(noisy.reshape(16, 64, 64), (70, 1, 1))
    widget, curves = tracing(da.from_array(movie, (40, -1, -1)))
    on_canvas()
    go = threading.Event()

    def only_when_let(array, _plan, region):
        assert threading.current_thread() is not threading.main_thread()
        while not go.wait(0.01):
            yield 0.0
        return np.array(array[region])

    monkeypatch.setattr(slabs, "compute_region", only_when_let)
    viewer.cursor.position = (0, 3, 3)
    until(lambda: "Working" in widget.trace.state.value)
    assert not widget.trace.save.enabled
    viewer.cursor.position = (0, 9, 20)
    go.set()
    np.testing.assert_array_equal(curves(), [movie[:, 9, 20], viewer.layers[1].data[:, 9, 20]])


def test_it_is_offered_only_for_a_movies_result(viewer, tracing, movie):
    widget, curves = tracing(np.stack([movie] * 3, -1) + np.arange(0, 9, 3), rgb=True)
    viewer.cursor.position = (0, 1, 2)
    np.testing.assert_allclose(curves()[0], movie[:, 1, 2] + 3, 1e-5)
    viewer.layers.remove("a")
    assert not curves() and "removed or changed" in widget.trace.state.value
    viewer.add_image(movie[0])
    assert widget.trace.widgets.native.isHidden()


def test_in_labels_with_the_frame_marked(viewer, tracing, press, answer, movie, tmp_path):
    widget, curves = tracing(movie)
    labels = np.zeros(movie.shape, int)
    labels[3, 2:6, 2:6], labels[3, 20:30, 40:44] = 1, 9
    viewer.dims.set_current_step(0, 3)
    layer = viewer.add_labels(labels)
    means = [movie[:, 2:6, 2:6].mean(axis=(1, 2)), movie[:, 20:30, 40:44].mean(axis=(1, 2))]
    for frame in (3, 7):  # the labels are in only one of them
        viewer.dims.set_current_step(0, frame)
        np.testing.assert_allclose(curves()[::2], means, 1e-5)
        (mark,) = widget.trace.figure.canvas.figure.axes[0].collections
        assert mark.get_segments()[0][0, 0] == frame

    layer.selected_label, layer.show_selected_label = 9, True
    raw, denoised = curves()
    widget.trace.relative.native.click()
    baseline = np.percentile(denoised, 20)
    np.testing.assert_allclose(curves(), [raw / baseline - 1, denoised / baseline - 1])
    answer(path := tmp_path / "trace.csv")
    press(widget, "Save CSV...")
    rows = csv.DictReader(path.read_text("utf-8-sig").splitlines())
    np.testing.assert_allclose([float(row["labels 9 raw dF/F"]) for row in rows], curves()[0])


def test_in_points_and_without_a_baseline(viewer, tracing, movie):
    widget, curves = tracing(movie - 1000)
    viewer.add_points([(5, 6)], size=1).selected_data = {0}
    np.testing.assert_array_equal(curves()[0], movie[:, 5, 6] - 1000)
    widget.trace.relative.value = True
    assert np.isnan(curves()).all() and "not above 0" in widget.trace.state.value
