"""Exact values for every channel, and words that belong to the image on show."""

import numpy as np
import pytest
import tifffile

import napari_fractional_tv as ftv
from napari_fractional_tv.plugin.layers.ties import current_result
from napari_fractional_tv.plugin.widgets.settings_files import EXACT


@pytest.fixture
def unlike_channels(picture, rng, tmp_path):
    """A file whose second channel has five times the noise of its first."""
    pixels = picture[:64, :64] + 300 + rng.normal(size=(2, 64, 64)) * [[[6]], [[30]]]
    path = tmp_path / "raw" / "cells.tif"
    path.parent.mkdir()
    tifffile.imwrite(path, pixels.astype(np.uint16), imagej=True, metadata={"axes": "CYX"})
    return path


def test_exact_values_hold_every_channel(
    viewer, dock, opened, press, answer, unlike_channels, tmp_path, notices, cells_file
):
    widget, layers = dock("Denoise"), opened(unlike_channels)
    press(widget, "Denoise 2 layers")
    widget.all_channels.value, widget.form.strength.value = False, 1.5
    press(widget, "Denoise")  # the second channel alone, and more strongly
    approved = [current_result(viewer, layer).data for layer in layers]
    widget.files.mode.value = EXACT
    answer(tmp_path / "exact.json")
    press(widget, "Save settings...")
    assert "all 2 channels" in widget.status.value
    settings = ftv.load_settings(tmp_path / "exact.json")
    first, second = (choice.noise.typical(approved[0]) for choice in settings.choices)
    assert second > 3 * first

    viewer.layers.clear()
    press(widget, "Reset")
    layers = opened(unlike_channels)
    press(widget, "Load settings...")
    press(widget, "Denoise 2 layers")
    np.testing.assert_allclose([current_result(viewer, x).data for x in layers], approved, atol=0.1)
    scripted = ftv.denoise_layer(viewer, layers[1], **settings)
    np.testing.assert_allclose(scripted.data, approved[1], atol=0.1)

    batch = dock("Batch")
    batch.input.value, batch.output.value = unlike_channels.parent, tmp_path / "out"
    press(batch, "Run batch")
    np.testing.assert_allclose(tifffile.imread(tmp_path / "out" / "cells.tif"), approved, atol=0.6)
    assert not notices


def test_exact_values_say_what_they_lack(quick, opened, press, answer, notices, rng, tmp_path):
    pixels = rng.integers(100, 200, (4, 3, 24, 24), np.uint16)
    tifffile.imwrite(tmp_path / "three.tif", pixels, imagej=True, metadata={"axes": "ZCYX"})
    widget, layers = quick(), opened(tmp_path / "three.tif")
    widget.all_channels.value, widget.files.mode.value = False, EXACT
    answer(tmp_path / "exact.json")
    for layer in layers[:2]:
        widget.work_on(layer)
        press(widget, "Denoise")
    press(widget, "Save settings...")
    assert "Only 2 of the 3 channels" in notices[-1]
    widget.work_on(layers[2])
    widget.form.update({"weight": 5})
    press(widget, "Denoise")
    press(widget, "Save settings...")
    assert "one file cannot hold" in notices[-1]

    widget.all_channels.value, widget.axes.letters.value = True, "TYX"
    press(widget, "Denoise 3 layers")
    press(widget, "Save settings...")
    assert ftv.load_settings(tmp_path / "exact.json").axes == "TCYX"  # as a batch needs them
    widget.axes.letters.value = "ZYX"
    press(widget, "Load settings...")
    assert widget.axes.letters.value == "TYX"


def test_saved_names_the_type_and_goes_with_its_layer(
    viewer, quick, opened, press, answer, cells_file, tmp_path
):
    widget, layers = quick(), opened(cells_file)
    answer(tmp_path / "result.tif")
    press(widget, "Denoise 2 layers")
    press(widget, "Save result...")
    assert "Its pixels are float32. To keep uint16" in widget.status.value
    viewer.layers.remove(current_result(viewer, widget.source))
    assert not widget.status.value
    widget.form.update({"dtype": "same"})
    press(widget, "Denoise 2 layers")
    press(widget, "Save result...")
    assert widget.status.value.endswith("as result.tif.")
    widget.work_on(next(x for x in layers if x is not widget.source))
    assert not widget.status.value


def test_a_study_is_shown_only_under_its_own_image(viewer, quick, dock, press, small):
    quick()
    first, compare = viewer.add_image(small, name="first"), dock("Compare")
    compare.study.value = "alpha"
    press(compare, "Run")
    parts = (compare.send.native, compare.figure, compare.status.native)
    assert all(part.isVisible() for part in parts)
    viewer.add_image(small.T, name="second")
    assert not any(part.isVisible() for part in parts)
    compare.work_on(first)
    assert all(part.isVisible() for part in parts)
    viewer.layers.remove(first)
    assert compare.sweep is None and not any(part.isVisible() for part in parts)


def test_three_channels_are_told_briefly_and_in_order(quick, opened, press, rng, tmp_path):
    pixels = rng.normal(500, [[[5]], [[10]], [[20]]], (3, 3, 24, 24)).astype(np.uint16)
    tifffile.imwrite(tmp_path / "z.tif", pixels, imagej=True, metadata={"axes": "ZCYX"})
    widget, layers = quick(), opened(tmp_path / "z.tif")
    widget.work_on(layers[2])
    widget.form.update({"z_coupling": 0})
    press(widget, "Denoise 3 layers")
    (line,) = widget.results.found.value.splitlines()
    assert line.startswith("Channel 2")
    assert "ZYX, but one plane at a time" in widget.results.chosen.value
    for k, layer in enumerate(layers):
        current_result(widget.viewer, layer).metadata["notes"] = (f"Note {k}.",)
    widget.refresh()
    assert [x[-2] for x in widget.results.cautions.value.splitlines()] == ["0", "1", "2"]


def test_neighbouring_frames_leave_a_later_still_alone(viewer, quick, press, small):
    widget = quick()
    movie = viewer.add_image(np.stack([small] * 2), axis_labels=("T", "Y", "X"))
    widget.form.frames.value = True
    still = viewer.add_image(small)
    assert "Time coupling" not in widget.form.summary.value
    press(widget, "Denoise")
    assert current_result(viewer, still).metadata["settings"].t_coupling == 0
    widget.work_on(movie)
    assert widget.form.frames.value
