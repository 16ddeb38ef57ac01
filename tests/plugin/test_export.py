"""What reaches a file is what is on show."""

import dask.array as da
import numpy as np
import pytest
import tifffile

import napari_fractional_tv as ftv
from napari_fractional_tv.formats.dispatch import read
from napari_fractional_tv.plugin.compat import camera_of


def test_two_channels_from_opening_to_saving(viewer, shared, split, dock, press, answer, tmp_path):
    path = shared / "formats" / "imagej_cyx_u16_be.tif"
    widget = dock("Denoise")
    split(*viewer.open(path, plugin="napari"))
    widget.all_selected.value = True
    for widget.form.strength.value in (0.5, 2, 1):
        press(widget, "Denoise 2 layers")
    suggested = answer(tmp_path / "both.tif")
    press(widget, "Save all channels...")
    (saved,), (given,) = read(tmp_path / "both.tif"), read(path)
    assert len(viewer.layers) == 4
    assert suggested == [str(path.with_name("imagej_cyx_u16_be_denoised.tif"))]
    assert (saved.axes, saved.steps["X"]) == ("CYX", pytest.approx(given.steps["X"]))
    np.testing.assert_array_equal(saved.data, [layer.data for layer in viewer.layers[1::2]])


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif"])
def test_all_channels_in_the_files_order(name, viewer, dock, press, answer, split, cells_file, rms):
    widget = dock("Denoise")
    first, second = split(*viewer.open(cells_file, plugin="napari"))
    second.name = "Golgi"
    viewer.layers.move(1, 0)
    results = []
    for widget.layer.value, widget.form.strength.value in ((first, 0.5), (second, 2)):
        press(widget, "Denoise")
        results.append(widget.results.result.value.data)
    answer(path := cells_file.with_name(name))
    press(widget, "Save all channels...")
    (saved,) = read(path)
    assert (saved.axes, saved.channel_names, saved.steps["X"]) == ("CYX", ("DAPI", "Golgi"), 0.25)
    np.testing.assert_array_equal(saved.data, results)
    assert [lut[:, -1].tolist() for lut in saved.luts] == [[255, 0, 255], [0, 255, 0]]
    again = ftv.denoise(tifffile.imread(cells_file), **ftv.load_settings(path))
    assert rms(again, saved.data) < 0.02  # the noise is 20
    press(widget, "Load settings...")
    for widget.layer.value, result in zip((first, second), results, strict=True):
        press(widget, "Denoise")
        assert rms(widget.results.result.value.data, result) < 0.02


@pytest.mark.parametrize("known_by", ["file", "labels"])
def test_split_time_points_are_no_channels(
    known_by, viewer, opened, quick, press, answer, split, noisy, tmp_path
):
    movie, widget = noisy[:48, :16].reshape(3, 16, 16), quick()
    if known_by == "file":
        metadata = {"axes": "TYX", "unit": "um"}
        tifffile.imwrite(
            tmp_path / "a.tif", movie, imagej=True, resolution=(4, 4), metadata=metadata
        )
        split(*opened(tmp_path / "a.tif"))
    else:
        split(viewer.add_image(movie, axis_labels=tuple("tyx")))
    widget.form.update({"max_iter": 1})
    widget.all_selected.value = True
    press(widget, "Denoise 3 layers")
    answer(tmp_path / "out.tif")
    press(widget, "Save all time points...")
    (saved,) = read(tmp_path / "out.tif")
    assert saved.axes == "TYX" and widget.status.value == "Saved 3 time points as out.tif."
    assert saved.record["notes"][0].startswith("Time points 0, 1, 2: ")
    assert saved.units.get("X") == ("micrometer" if known_by == "file" else None)


def test_the_record_says_what_its_settings_cannot_repeat(channels, quick, press, answer, tmp_path):
    widget = quick()
    for widget.layer.value, widget.form.strength.value in zip(channels, (1, 2), strict=True):
        press(widget, "Denoise")
    answer(tmp_path / "out.tif")
    press(widget, "Save all channels...")
    assert "channels differ in strength" in read(tmp_path / "out.tif")[0].record["notes"][0]


def test_channels_of_different_parts_are_refused(channels, quick, press, viewer, notices):
    widget = quick()
    press(widget, "Denoise")
    camera_of(viewer).zoom *= 5
    widget.layer.value, widget.part.value = channels[1], "Region in view"
    press(widget, "Denoise")
    press(widget, "Save all channels...")
    assert "denoise all channels alike" in notices[0]


def test_the_suggested_name_is_free_and_the_folder_is_kept(
    viewer, quick, press, answer, cells_file
):
    (source,) = viewer.open(cells_file, plugin="napari")
    widget = quick()
    press(widget, "Denoise")
    assert widget.results.save_all.native.isHidden()
    suggested = answer(elsewhere := cells_file.parent / "results" / "cells_denoised.tif")
    press(widget, "Save result...")
    press(widget, "Save result...")
    source.name = "../a/b: c"
    press(widget, "Denoise")
    press(widget, "Save result...")
    assert suggested == [
        str(cells_file.with_name("cells_denoised.tif")),
        str(elsewhere.with_name("cells_denoised_2.tif")),
        str(elsewhere.with_name("a_b-_c_denoised.tif")),
    ]


def test_lazy_channels(viewer, quick, press, answer, split, noisy, tmp_path):
    stack = da.from_array(noisy.reshape(2, 4, 64, 128))
    split(viewer.add_image(stack, scale=(1, 2, 0.25, 0.25)))
    widget = quick()
    widget.axes.letters.value, widget.all_selected.value = "TYX", True
    for layer in viewer.layers:
        layer.units = ("s", "um", "um")
    press(widget, "Denoise 2 layers")
    answer(tmp_path / "a.zarr")
    press(widget, "Save all channels...")
    (saved,) = read(tmp_path / "a.zarr")
    assert (saved.axes, saved.steps["T"], saved.steps["X"]) == ("TCYX", 2, 0.25)
    assert saved.units["X"] == "micrometer"
    np.testing.assert_array_equal(saved.data, np.stack([x.data for x in viewer.layers[1::2]], 1))


@pytest.mark.parametrize("parts", [False, True])
def test_the_source_file_is_never_replaced(
    parts, viewer, quick, press, answer, split, notices, cells_file
):
    widget, before = quick(), cells_file.read_bytes()
    (source,) = viewer.open(cells_file, plugin="napari")
    source = split(source)[0] if parts else source
    widget.layer.value = source
    press(widget, "Denoise")
    viewer.layers.remove(source)
    answer(cells_file)
    press(widget, "Save result...")
    assert "would change an input" in notices[0] and cells_file.read_bytes() == before
