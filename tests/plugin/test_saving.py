"""A save either happens or raises, spares the inputs, and keeps what the file said."""

import errno
import os

import numpy as np
import ome_types
import pytest
import tifffile
from napari.components import ViewerModel

import napari_fractional_tv as ftv
from napari_fractional_tv.formats import dispatch
from napari_fractional_tv.formats.series import Series
from napari_fractional_tv.support.work import finish

OURS = "napari-fractional-tv"


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.zarr"])
@pytest.mark.parametrize("denoised", [False, True])
def test_a_full_disk_reaches_the_caller(name, denoised, model, small, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    layer = model.add_image(small)
    layer = ftv.denoise_layer(model, layer, weight=9, max_iter=1) if denoised else layer
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"was not saved\. No space left") as caught:
        layer.save(str(tmp_path / name), plugin=OURS)
    assert caught.value.errno == errno.ENOSPC and not list(tmp_path.iterdir())


def test_unlike_layers_are_refused(model, small, tmp_path):
    for image in (small, small[:9]):
        model.add_image(image)
    with pytest.raises(OSError, match="one at a time"):
        model.layers.save(str(tmp_path / "a.tif"))
    assert not list(tmp_path.iterdir())


def test_a_result_never_replaces_the_file_of_an_open_layer(model, small, cells_file, tmp_path):
    paths = [tmp_path / f"{name}.ome.tif" for name in ("other", "labels", "t0", "t1", "elsewhere")]
    for path in paths:
        tifffile.imwrite(path, small.astype(np.int32))
    channel, _ = model.open(cells_file, plugin=OURS)
    model.open(paths[0], layer_type="image")
    model.open(paths[1], layer_type="labels")
    model.open(paths[2:4], stack=True)
    elsewhere = ViewerModel()
    elsewhere.open(paths[4])
    result = ftv.denoise_layer(model, channel, weight=9, max_iter=1)
    for layer, path in [(channel, cells_file), *((result, x) for x in (cells_file, *paths))]:
        before = path.read_bytes()
        with pytest.raises(OSError, match="would change an input"):
            layer.save(str(path), plugin=OURS)
        assert path.read_bytes() == before
    del elsewhere
    result.save(str(paths[4]))
    (reopened,) = ViewerModel().open(paths[4], plugin=OURS)
    with pytest.raises(OSError, match="would change an input"):
        reopened.save(str(paths[0]))


@pytest.mark.parametrize("name", ["in.ome.zarr", "in.ome.tif"])
def test_a_source_that_is_gone_fails_by_name(name, model, noisy, tmp_path, monkeypatch):
    movie, path, other = noisy.reshape(16, 64, 64), tmp_path / name, tmp_path / f"other-{name}"
    finish(dispatch.write(path, [Series(data=movie, axes="TYX")]))
    monkeypatch.setattr(dispatch, "STREAM_ABOVE", 1000)
    (layer,) = model.open(path, plugin=OURS)
    if path.is_dir():
        path.rename(other)
    else:
        finish(dispatch.write(other, [Series(data=movie[::-1], axes="TYX")]))
        other.replace(path)
    with pytest.raises(ValueError, match=f"{name} was (moved|changed)"):
        ftv.denoise_layer(model, layer, output="memory")
    with pytest.raises(OSError, match=f"{name} was (moved|changed)"):
        layer.save(str(tmp_path / "out.ome.tif"))
    assert len(list(tmp_path.iterdir())) == 1


@pytest.fixture
def acquired(noisy, tmp_path):
    """An OME-TIFF of 3 frames and 2 channels. A plane's time is 10 x its frame + its channel."""
    channels = {"Name": ["DAPI", "GFP"], "EmissionWavelength": [460, 510]}
    times = [10.0 * frame + channel for frame in range(3) for channel in range(2)]
    metadata = {"axes": "TCYX", "Channel": channels, "Plane": {"DeltaT": times}}
    metadata |= {"Description": "Dish 4", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5}
    path = tmp_path / "in.ome.tif"
    tifffile.imwrite(path, noisy[:96, :16].reshape(3, 2, 16, 16), metadata=metadata)
    return path


def described(path):
    (image,) = ome_types.from_tiff(path, validate=True).images
    assert image.description.startswith("Dish 4")
    times = {(plane.the_t, plane.the_c): plane.delta_t for plane in image.pixels.planes}
    return [channel.emission_wavelength for channel in image.pixels.channels], times


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif"])
def test_saved_channels_keep_their_acquisition(name, model, acquired, tmp_path):
    sources = model.open(acquired, plugin=OURS)
    results = [ftv.denoise_layer(model, x, weight=9, max_iter=1) for x in reversed(sources)]
    model.layers.selection = results
    model.layers.save(str(path := tmp_path / name), selected=True, plugin=OURS)
    assert described(path) == described(acquired)
    results[0].save(str(path), plugin=OURS)
    assert described(path) == ([510], {(0, 0): 1, (1, 0): 11, (2, 0): 21})


def test_parts_keep_the_records_of_their_own_planes(viewer, opened, split, acquired, tmp_path):
    frames = split(opened(acquired)[1])
    viewer.layers.selection = [ftv.denoise_layer(viewer, x, weight=9) for x in frames[1:]]
    viewer.layers.save(str(path := tmp_path / "a.ome.tif"), selected=True)
    assert sorted(described(path)[1].values()) == [11, 21]


def test_a_frame_keeps_its_time(viewer, opened, quick, press, answer, acquired, tmp_path):
    opened(acquired)
    widget = quick()
    viewer.dims.set_current_step(0, 2)
    widget.part.value = "Slice in view"
    press(widget, "Denoise 2 layers")
    answer(path := tmp_path / "a.ome.tif")
    press(widget, "Save all channels...")
    assert described(path) == ([460, 510], {(0, 0): 20, (0, 1): 21})


def test_new_axes_and_a_new_scale_overrule_the_files(model, acquired, tmp_path):
    _, layer = model.open(acquired, plugin=OURS)
    layer.units, layer.scale = ("pixel",) * 3, (1, 3, 3)
    ftv.denoise_layer(model, layer, weight=9, axes="ZYX").save(str(path := tmp_path / "a.ome.tif"))
    pixels = ome_types.from_tiff(path, validate=True).images[0].pixels
    assert [(plane.the_z, plane.delta_t) for plane in pixels.planes] == [(0, 1), (1, 11), (2, 21)]
    assert model.open(path, plugin=OURS)[0].scale[-1] == 3


def test_a_file_that_was_replaced_since_lends_no_metadata(model, acquired, tmp_path):
    layer, _ = model.open(acquired, plugin=OURS)
    other = {"axes": "TCYX", "Description": "Dish 5"}
    tifffile.imwrite(acquired, np.zeros((3, 2, 16, 16), np.float32), metadata=other)
    os.utime(acquired, (1, 1))
    layer.save(str(path := tmp_path / "a.ome.tif"))
    (image,) = ome_types.from_tiff(path).images
    assert "Dish" not in image.description and image.pixels.physical_size_x == 0.5


def test_save_all_channels_keeps_what_the_command_keeps(
    opened, quick, press, answer, shared, tmp_path
):
    opened(source := shared / "instruments" / "cluster.nd2")
    widget = quick()
    press(widget, "Denoise 2 layers")
    suggested = answer(path := tmp_path / "a.ome.tif")
    press(widget, "Save all channels...")
    (outcome,) = ftv.denoise_files(source, tmp_path / "out", weight=20)
    ours, theirs = (ome_types.from_tiff(x, validate=True) for x in (path, outcome.output))
    assert suggested[0].endswith(".ome.tif")
    assert ours.instruments == theirs.instruments and ours.instruments[0].objectives
    kept, expected = ours.images[0].pixels, theirs.images[0].pixels
    assert kept.planes == expected.planes and len(kept.planes) == 60
    for channel in (*kept.channels, *expected.channels):
        channel.color = "white"  # the viewer saves the colour that its layer has
    assert kept.channels == expected.channels and kept.channels[1].emission_wavelength == 700
