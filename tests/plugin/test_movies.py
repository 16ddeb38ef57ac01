"""Use neighbouring frames."""

import numpy as np
import pytest

import napari_fractional_tv as ftv


@pytest.fixture
def still(picture):
    return ftv.add_noise(np.tile(picture[64:112, 64:112], (8, 1, 1)), 20, seed=0)


def test_the_box_sets_the_coupling_for_preview_and_result(viewer, dock, press, until, still):
    viewer.add_image(still, axis_labels=tuple("tyx"))
    widget = dock("Denoise")
    told = widget.results.on_time
    widget.form.frames.native.click()
    assert widget.form.read() == ftv.Settings(t_coupling="auto") and not widget.form.summary.value
    widget.preview.box.value = True
    until(lambda: not widget.preview.busy)
    expected, frame = ftv.solve(still, axes="TYX", t_coupling="auto"), viewer.dims.current_step[0]
    np.testing.assert_allclose(viewer.layers[1].data[0], expected.image[frame], atol=2)
    assert told.native.isVisible() and "less noise than frame by frame in a trial" in told.value
    press(widget, "Denoise")
    np.testing.assert_array_equal(viewer.layers[1].data, expected.image)
    assert told.native.isVisible() and told.value == "\n".join(expected.plan.on_time)
    widget.form.frames.native.click()
    press(widget, "Denoise")
    assert widget.form.read() == ftv.Settings() and told.native.isHidden()


def test_the_box_appears_with_time_and_acts_only_then(viewer, dock, still):
    viewer.add_image(still)
    widget = dock("Denoise")
    form = widget.form
    assert form.frames.native.isHidden()
    widget.axes.buttons[0, "T"].click()
    assert form.frames.native.isVisible()
    form.update({"t_coupling": 0.5})
    assert form.frames.value and "Time coupling 0.5" in form.summary.value
    form.update({"t_coupling": "auto"})
    viewer.add_image(still[0])
    assert form.frames.native.isHidden() and not form.summary.value


def test_axes_shows_a_guess_that_was_taken_for_time(viewer, dock, press, still):
    source = viewer.add_image(still)
    widget = dock("Denoise")
    letters, buttons = widget.axes.letters.native, widget.axes.buttons
    assert buttons[0, "Z"].text() == "Depth?"
    press(widget, "Denoise")
    assert viewer.layers[1].metadata["settings"].axes == "TYX"
    assert (buttons[0, "Z"].text(), buttons[0, "T"].text()) == ("Depth", "Time?")
    assert letters.placeholderText() == "TYX, a guess from the pixels"
    assert widget.form.frames.native.isVisible()
    source.data = still[::-1]
    assert letters.placeholderText() == "ZYX, a guess from the shape"
