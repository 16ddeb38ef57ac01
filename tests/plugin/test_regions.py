"""The table of regions, and the profile along a line."""

import csv

import numpy as np
import pytest
from qtpy.QtCore import Qt

import napari_fractional_tv as ftv
from napari_fractional_tv.plugin.compat import camera_of
from napari_fractional_tv.plugin.layers.view import SLICE


@pytest.fixture
def stack(noisy):
    return noisy[:48].reshape(3, 64, 64).copy()


@pytest.fixture
def denoised(viewer, quick, press):
    def start(data, labels="yx", output="auto", name="a", **place):
        viewer.add_image(data, axis_labels=tuple(labels), name=name, **place)
        widget = quick()
        widget.output.value = output
        press(widget, "Denoise")
        return widget

    return start


@pytest.fixture
def table(until):
    """Tick Regions, and return the columns once they have caught up."""

    def read(widget):
        widget.regions.box.value = True
        until(lambda: not widget.regions.busy)
        return widget.regions.table and widget.regions.table.columns

    return read


@pytest.fixture
def click_row(qtbot, until):
    def click(widget, row):
        view = widget.regions.view
        place = view.visualRect(view.model().index(row, 0)).center()
        qtbot.mouseClick(view.viewport(), Qt.MouseButton.LeftButton, pos=place)
        until(lambda: not widget.regions.busy)

    return click


def cells(widget, title):
    rows = widget.regions.rows
    titles = [rows.headerData(k, Qt.Orientation.Horizontal) for k in range(rows.columnCount())]
    return [rows.index(k, titles.index(title)).data() for k in range(rows.rowCount())]


@pytest.mark.parametrize("output", ["memory", "lazy"])
def test_labels_give_the_table_of_measure(
    output, viewer, denoised, table, click_row, press, answer, stack, tmp_path
):
    place = {"scale": (1, 0.5, 0.5), "translate": (0, 7, -3)}
    widget = denoised(stack, "tyx", output, name="=a", **place)
    assert table(widget) is None and "Add a Points" in widget.regions.state.value
    labels = np.zeros(stack.shape, np.uint8)
    labels[0, 5:10, 5:10], labels[2, 40:51, 20:27] = 3, 200
    layer = viewer.add_labels(labels.copy(), **place)
    columns, expected = table(widget), ftv.measure(stack, labels, weight=20, axes="TYX")
    for name in expected.keys() - {"channel"}:
        np.testing.assert_allclose(columns[name], expected[name], rtol=1e-5)
    assert (cells(widget, "No."), cells(widget, "Frame")) == (["3", "200"], ["0", "2"])

    click_row(widget, 1)
    assert table(widget) is columns  # a step of a slider is no edit
    assert viewer.dims.current_step[0] == 2 and layer.selected_label == 200
    assert camera_of(viewer).center[-2:] == pytest.approx((7 + 45 / 2, -3 + 23 / 2))
    answer(path := tmp_path / "table.csv")
    press(widget, "Save table...")
    _, row = csv.DictReader(path.read_text("utf-8-sig").splitlines())
    assert (row["channel"], float(row["contrast"])) == ("'=a", columns["contrast"][1])
    layer.paint((2, 10, 50), 4)
    assert list(table(widget)["label"]) == [3, 4, 200]
    layer.undo()
    assert list(table(widget)["label"]) == [3, 200]


def test_labels_are_measured_where_they_are_drawn(viewer, denoised, table, click_row, stack):
    widget = denoised(stack, "zyx", scale=(1, 2, 2), units=["um"] * 3)
    labels = np.zeros((10, 10), int)
    labels[2:4, 3:6] = 1
    viewer.add_labels(labels, scale=(4, 4), translate=(21, 1), units=["um"] * 2)
    means = stack[:, 14:18, 6:12].mean(axis=(1, 2))
    np.testing.assert_allclose(table(widget)["raw_mean"], means, rtol=1e-5)
    viewer.dims.set_current_step(0, 2)
    table(widget)
    (shown,) = cells(widget, "Raw mean")
    assert float(shown.split()[0]) == pytest.approx(means[2], abs=0.06)
    click_row(widget, 0)
    assert viewer.dims.current_step[0] == 2


def test_shapes_may_overlap_and_cover_all_channels(viewer, opened, cells_file, quick, press, table):
    raw = opened(cells_file)
    widget = quick()
    press(widget, "Denoise 2 layers")
    boxes = [[(9.5, 9.5), (19.5, 19.5)], [(900, 900), (910, 910)], [(14.5, 14.5), (29.5, 29.5)]]
    viewer.add_shapes(np.array(boxes), scale=raw[0].scale, units=raw[0].units)
    means = [x.data[a:b, a:b].mean() for a, b in ((10, 20), (15, 30)) for x in raw]
    np.testing.assert_allclose(table(widget)["raw_mean"], means)
    assert cells(widget, "Channel") == ["DAPI", "GFP"] * 2 and cells(widget, "No.") == list("1133")
    widget.regions.view.sortByColumn(3, Qt.SortOrder.DescendingOrder)
    shown = [float(cell.split()[0]) for cell in cells(widget, "Raw mean")]
    assert shown == pytest.approx(sorted(means, reverse=True), abs=0.06)


def test_points_are_discs_beside_a_part(viewer, quick, press, table, click_row, stack):
    viewer.add_image(np.stack([stack] * 3, -1), rgb=True, axis_labels=tuple("zyx"))
    widget = quick()
    widget.part.value = SLICE
    press(widget, "Denoise")
    points = viewer.add_points([(0, 20, 30), (2, 40.2, 10)], size=[5, 0.1])
    columns = table(widget)
    assert list(columns["area"]) == [21] * 3 + [1] * 3
    assert columns["raw_mean"][3] == pytest.approx(stack[2, 40, 10])
    click_row(widget, 3)
    assert viewer.dims.current_step[0] == 2 and set(points.selected_data) == {1}
    points.data = np.zeros((0, 3))
    assert table(widget) is None and "marks no part" in widget.regions.state.value


@pytest.mark.parametrize("output", ["memory", "lazy"])
def test_a_profile_has_the_band_of_the_error(output, viewer, denoised, until, names, stack):
    widget = denoised(stack, "tyx", output, scale=(1, 0.5, 0.5), units=("s", "um", "um"))
    tool = widget.profile
    tool.box.native.click()
    shapes = viewer.layers.selection.active
    assert shapes.mode == "add_line"
    shapes.add_lines([[(10, -5), (10, 30)]])
    viewer.dims.set_current_step(0, 2)
    until(lambda: not tool.busy)
    axes = tool.figure.canvas.figure.axes[0]
    raw, result = (line.get_ydata() for line in axes.lines)
    np.testing.assert_array_equal(raw, stack[2, 10, :31])
    np.testing.assert_array_equal(result, viewer.layers[1].data[2, 10, :31])
    assert axes.lines[0].get_xdata()[-1] == 15 and "m)" in axes.get_xlabel()
    error = ftv.assess(stack, weight=20, axes="TYX").error[2, 10, :31]
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx((result + 2 * error).max(), rel=1e-4)

    shapes.data = []
    until(lambda: not tool.busy)
    assert tool.figure.canvas is None and "Drag a line" in tool.state.value
    widget.trace.box.native.click()
    assert not tool.box.value and names() == ["a", "a denoised"]
