"""Denoising only the slice, the view, or the box round shapes."""

import numpy as np
import pytest

import napari_fractional_tv as ftv
from napari_fractional_tv.formats.dispatch import read
from napari_fractional_tv.plugin.compat import camera_of


@pytest.fixture
def source(viewer, noisy):
    return viewer.add_image(
        noisy[:96].reshape(6, 64, 64),
        name="a",
        axis_labels=tuple("zyx"),
        scale=(2, 0.5, 0.5),
        translate=(4, 30, -9),
    )


def corner_and_truth(source, result):
    """Return where the result lies on the canvas, and what a whole run gives there."""
    corner = np.round(source.world_to_data(result.data_to_world((0, 0, 0))), 6)
    whole = ftv.denoise(source.data, weight=20, axes="ZYX", spacing=tuple(source.scale))
    region = tuple(
        slice(int(a), int(a) + n) for a, n in zip(corner, result.data.shape, strict=True)
    )
    return corner.tolist(), whole[region]


@pytest.mark.parametrize("output", ["auto", "lazy"])
def test_the_slice(output, viewer, source, quick, press, on_canvas):
    viewer.dims.set_current_step(0, 4)
    widget = quick()
    widget.part.value, widget.output.value = "Slice in view", output
    press(widget, "Denoise")
    result = viewer.layers[1]
    corner, expected = corner_and_truth(source, result)
    assert (result.name, corner, expected.shape) == ("a denoised [4, :, :]", [4, 0, 0], (1, 64, 64))
    np.testing.assert_array_equal(result.data, expected)
    assert "(slice 4)" in on_canvas() and source.visible
    viewer.dims.set_current_step(0, 1)
    assert on_canvas() == ""


def test_the_view_of_a_rotated_layer(viewer, source, quick, press):
    source.rotate = 30
    widget = quick()
    viewer.reset_view()
    camera_of(viewer).zoom *= 6
    widget.part.value, widget.reference.value = "Region in view", None
    press(widget, "Denoise")
    result = viewer.layers[1]
    (_, y, x), expected = corner_and_truth(source, result)
    assert 0 < y < 32 < y + result.data.shape[1] < 64 and 0 < x < 32
    np.testing.assert_array_equal(result.data, expected)
    press(widget, "Residual")
    np.testing.assert_allclose(viewer.layers[2].extent.world, result.extent.world)


def test_a_part_follows_its_source(viewer, source, quick, press, answer, tmp_path):
    viewer.dims.set_current_step(0, 4)
    widget = quick()
    widget.part.value = "Slice in view"
    press(widget, "Denoise")
    press(widget, "Residual")
    source.scale, source.units = (3, 0.25, 0.25), ("um",) * 3
    for layer in viewer.layers[1:]:
        assert layer.data_to_world((0, 5, 7)) == source.data_to_world((4, 5, 7))
    answer(tmp_path / "a.tif")
    press(widget, "Save result...")
    assert read(tmp_path / "a.tif")[0].steps["X"] == 0.25


def test_the_box_round_the_selected_shapes(viewer, source, quick, press, notices):
    source.blending = "additive"
    widget = quick()
    widget.part.value = "Box round shapes"
    press(widget, "Denoise")
    boxes = [[(35, -4), (45, 6)], [(50, 10), (99, 99)], [(900, 900), (910, 910)]]
    shapes = viewer.add_shapes(boxes, shape_type="rectangle")
    for selected, corner, shape in (
        ({0}, [0, 10, 10], (6, 21, 21)),
        ({1}, [0, 40, 38], (6, 24, 26)),
    ):
        shapes.selected_data = selected
        press(widget, "Denoise")
        result = viewer.layers[1]
        found, expected = corner_and_truth(source, result)
        assert (found, result.data.shape) == (corner, shape)
        np.testing.assert_array_equal(result.data, expected)
        assert viewer.layers.selection.active is shapes and set(shapes.selected_data) == selected
    assert "Only the denoised part" in widget.results.cautions.value
    shapes.selected_data = {2}
    press(widget, "Denoise")
    assert "No shape" in notices[0] and "outside a" in notices[1]
